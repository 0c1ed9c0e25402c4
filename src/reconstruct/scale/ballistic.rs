//! The ballistic adjustment: poses and landmarks are adjusted again, with the centre of mass tied to the flight.

use super::Evidence;
use crate::data::flight::{Flight, Misfit};
use crate::data::model::Model;
use crate::motion::Trajectory;
use crate::reconstruct::bundle::{Bundle, FreeFall, ReliefShift, set_rates};
use crate::stats::median;

/// The median absolute value of a normal error, in sigmas.
const MEDIAN_SIGMAS: f64 = 0.6745;
/// Most of the free poses' scatter about the parabola is their own error. This share of it is allowed to the path.
const TIE_SHARE: f64 = 0.2;

/// The bundle's model must already be in the hop's frame, with `flight` fitted to it.
pub fn adjust_with_flight(mut bundle: Bundle, flight: &mut Flight, evidence: &Evidence) -> Bundle {
    let stated_s = flight_times_s(flight, evidence, false);
    let best_s = flight_times_s(flight, evidence, true);
    bundle.flight = Some(free_fall(&bundle.model, flight.trajectory, stated_s));
    let amounts_px = bundle.relief.as_ref().map(|relief| relief.amounts_px).unwrap_or_default();
    bundle.relief = Some(ReliefShift::new(&bundle.model, amounts_px));
    // The rates are held in each pass, so a second one follows with better ones. A free lens converges more slowly.
    let (steps_by_pass, tolerance) = if bundle.lens.is_some() { ([8, 20], 1e-5) } else { ([2, 5], 1e-4) };
    for max_steps in steps_by_pass {
        set_flight_rates(&mut bundle, &best_s);
        bundle.adjust(max_steps, tolerance);
    }
    flight.trajectory = bundle.flight.as_ref().map_or(flight.trajectory, |tied| tied.trajectory);
    bundle
}

/// Each frame's time on the parabola. One with a wrong timestamp gets the time that fits, or else none.
fn flight_times_s(flight: &Flight, evidence: &Evidence, trusts_fit: bool) -> Vec<Option<f64>> {
    let time_of = |frame: usize| match flight.misfit_of(frame) {
        None => evidence.times_s[frame],
        Some(Misfit::WrongTime { fits_at_s }) if trusts_fit => Some(fits_at_s),
        Some(_) => None,
    };
    (0..evidence.times_s.len()).map(|frame| Some(time_of(frame)? - flight.origin_time_s)).collect()
}

/// The tie follows the free poses' own scatter, so a jittery clock or a wrong offset bends nothing.
fn free_fall(model: &Model, trajectory: Trajectory, times_s: Vec<Option<f64>>) -> FreeFall {
    let (mut early_s, mut aside_m) = (Vec::new(), Vec::new());
    for (pose, time_s) in model.posed().filter_map(|(frame, pose)| Some((pose, times_s[frame]?))) {
        let miss_m =
            pose.world_from_camera * nalgebra::Point3::from(-model.camera.offset_m) - trajectory.position_m(time_s);
        let velocity_mps = trajectory.velocity_at_mps(time_s);
        early_s.push(miss_m.dot(&velocity_mps) / velocity_mps.norm_squared());
        aside_m.push(miss_m.cross(&velocity_mps).norm() / velocity_mps.norm());
    }
    // A clock's jitter changes from frame to frame; a bent model's error does not.
    let jitter_s =
        median(early_s.windows(2).map(|pair| (pair[1] - pair[0]).abs())).unwrap_or(0.0) / MEDIAN_SIGMAS / 2f64.sqrt();
    let path_sigma_m = (TIE_SHARE * median(aside_m).unwrap_or(0.0)).max(1e-6 * model.extent());
    let mut flight = FreeFall { trajectory, times_s, path_sigma_m, time_sigma_s: jitter_s, spin_sigma_radps2: 1.0 };
    flight.spin_sigma_radps2 = flight.measured_spin_sigma_radps2(model);
    flight
}

/// Takes each frame's spin from its neighbours, and its velocity from the flight.
fn set_flight_rates(bundle: &mut Bundle, times_s: &[Option<f64>]) {
    set_rates(&mut bundle.model, times_s);
    let (Some(flight), offset_m) = (&bundle.flight, bundle.model.camera.offset_m) else { return };
    for (pose, time_s) in
        bundle.model.poses.iter_mut().zip(times_s).filter_map(|(pose, time_s)| pose.as_mut().zip(*time_s))
    {
        pose.velocity = flight.trajectory.velocity_at_mps(time_s)
            + pose.world_from_camera.rotation * pose.spin_radps.cross(&offset_m);
    }
}
