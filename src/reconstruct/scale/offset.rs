//! A recording's unknown offset of the camera from the centre of mass.
//!
//! A camera at r from the axis of a spin w is accelerated by w² r. Over a small turn that keeps its direction, and passes
//! for gravity. Only a large turn tells the two apart.

use hopmap_data::flight::{Flight, FlightSigmas};
use hopmap_data::model::Model;

use super::Evidence;
use super::samples::{Sample, samples};

/// One sigma of the offset, as a share of the flight's size: 4 cm in a throw of 4 m.
const SIGMA_SHARE: f64 = 0.01;
/// Under this turn an estimate follows the poses' own small errors more than the offset.
const MIN_TURN_RAD: f64 = 2.0;

/// The prior's sigma if the offset is to be estimated.
pub fn prior_sigma_m(model: &Model, flight: &Flight, evidence: &Evidence) -> Option<f64> {
    (turn_rad(model, flight, evidence)? >= MIN_TURN_RAD).then(|| SIGMA_SHARE * flight.size_m())
}

/// The flight's sigmas with what an offset adds that was taken as zero.
pub fn widened_sigmas(model: &Model, flight: &Flight, evidence: &Evidence) -> FlightSigmas {
    let Some(turn_rad) = turn_rad(model, flight, evidence).filter(|&turn_rad| turn_rad < MIN_TURN_RAD) else {
        return flight.sigmas;
    };
    let sigma_m = SIGMA_SHARE * flight.size_m();
    let share = (turn_rad / flight.falling_s()).powi(2) * sigma_m / flight.trajectory.dynamics.gravity_mps2;
    let sigmas = flight.sigmas.widened(100.0 * share, evidence.reach_m(flight));
    FlightSigmas {
        vertical_deg: sigmas.vertical_deg.hypot(share.to_degrees()),
        touchdown_m: sigmas.touchdown_m.hypot(sigma_m * turn_rad),
        ..sigmas
    }
}

/// How far the camera turns in flight; `None` unless its offset is unknown.
fn turn_rad(model: &Model, flight: &Flight, evidence: &Evidence) -> Option<f64> {
    evidence.recording.filter(|recording| recording.is_offset_unknown)?;
    let flying: Vec<Sample> =
        samples(model, evidence).into_iter().filter(|sample| flight.misfit_of(sample.frame).is_none()).collect();
    Some(flying.windows(2).map(|pair| pair[0].world_from_camera.angle_to(&pair[1].world_from_camera)).sum())
}
