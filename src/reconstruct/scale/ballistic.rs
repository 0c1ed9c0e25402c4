//! The ballistic adjustment: poses and landmarks are adjusted again, with the centre of mass tied to the flight.

use hopmap_base::stats::median;
use hopmap_data::flight::{Flight, Misfit};
use hopmap_data::model::Model;

use super::forces::Forces;
use super::recorded::bounces;
use super::trace::trace_path;
use super::{Evidence, offset};
use crate::bundle::{Bundle, FlightTie, ReliefShift, set_rates};

/// The median absolute value of a normal error, in sigmas.
const MEDIAN_SIGMAS: f64 = 0.6745;
/// Most of the free poses' scatter about the parabola is their own error. This share of it is allowed to the path.
const TIE_SHARE: f64 = 0.2;
/// Fewer frames than this cannot measure their clock's jitter. Each time then counts as uncertain by at least this share
/// of their span, which is a third of a millisecond in a lunar hop.
const FRAMES_TO_MEASURE_JITTER: usize = 5;
const LEAST_JITTER_SHARE: f64 = 1e-4;

/// The bundle's model must already be in the hop's frame, with `flight` fitted to it.
pub fn adjust_with_flight(mut bundle: Bundle, flight: &mut Flight, evidence: &Evidence, forces: &Forces) -> Bundle {
    let stated_s = flight_times_s(flight, evidence, false);
    let best_s = flight_times_s(flight, evidence, true);
    let mut tie = tie(&bundle.model, flight, stated_s);
    if evidence.recording.is_some() && !flight.is_powered() {
        let timed = |frames: Vec<usize>| {
            frames.into_iter().filter_map(|frame| Some((frame, evidence.times_s[frame]?))).collect()
        };
        tie.bounces = bounces(&bundle.model, flight, evidence).into_iter().map(timed).collect();
        tie.offset_sigma_m = bundle.lens.as_ref().and(offset::prior_sigma_m(&bundle.model, flight, evidence));
    }
    bundle.flight = Some(tie);
    let amounts_px = bundle.relief.as_ref().map(|relief| relief.amounts_px).unwrap_or_default();
    bundle.relief = Some(ReliefShift::new(&bundle.model, amounts_px));
    // The rates are held in each pass, so a second one follows with better ones. A free lens converges more slowly. If
    // it has no calibration to start from, it still moves when the cost has all but settled.
    let passes = match (bundle.lens.is_some(), evidence.lens.is_stated && evidence.recording.is_none()) {
        (true, true) => [(8, 1e-3), (20, 1e-4)],
        (true, false) => [(8, 1e-5), (20, 1e-5)],
        (false, true) => [(2, 1e-4), (5, 5e-4)],
        (false, false) => [(2, 1e-4), (5, 1e-4)],
    };
    for (max_steps, tolerance) in passes {
        if let (Some(tie), Some(log), Some(fit)) = (&mut bundle.flight, &forces.log, flight.inertial) {
            tie.tie_log(&bundle.model, log.clone(), fit, flight.origin_time_s);
        }
        set_flight_rates(&mut bundle, flight, &best_s);
        bundle.adjust(max_steps, tolerance);
        take_results(&mut bundle, flight, evidence);
    }
    bundle
}

/// Under thrust the path is traced anew through the adjusted poses.
fn take_results(bundle: &mut Bundle, flight: &mut Flight, evidence: &Evidence) {
    let Some(tie) = &bundle.flight else { return };
    flight.trajectory = tie.trajectory;
    flight.heading = tie.heading;
    flight.inertial = tie.inertial.as_ref().map(|inertial| inertial.fit);
    if let Some(inertial) = tie.inertial.as_ref().filter(|_| tie.is_powered()) {
        trace_path(&mut bundle.model, flight, evidence, &inertial.log);
    }
}

/// Each frame's time on the parabola. One with a wrong timestamp gets the time that fits, or else none.
fn flight_times_s(flight: &Flight, evidence: &Evidence, trusts_fit: bool) -> Vec<Option<f64>> {
    let time_of = |frame: usize| match flight.misfit_of(frame) {
        None => evidence.times_s[frame],
        Some(Misfit::WrongTime { fits_at_s }) if trusts_fit => Some(fits_at_s),
        // A recording's times are sound, so such a frame was misplaced by wrong rates.
        Some(Misfit::OffParabola) if trusts_fit && evidence.recording.is_some() => evidence.times_s[frame],
        Some(_) => None,
    };
    (0..evidence.times_s.len()).map(|frame| Some(time_of(frame)? - flight.origin_time_s)).collect()
}

/// The tie follows the free poses' own scatter, so a jittery clock or a wrong offset bends nothing.
fn tie(model: &Model, flight: &Flight, times_s: Vec<Option<f64>>) -> FlightTie {
    let (mut early_s, mut aside_m) = (Vec::new(), Vec::new());
    for (pose, time_s) in model.posed().filter_map(|(frame, pose)| Some((pose, times_s[frame]?))) {
        let miss_m =
            pose.world_from_camera * nalgebra::Point3::from(-model.camera.offset_m) - flight.position_m(time_s);
        let velocity_mps = flight.velocity_mps(time_s);
        early_s.push(miss_m.dot(&velocity_mps) / velocity_mps.norm_squared());
        aside_m.push(miss_m.cross(&velocity_mps).norm() / velocity_mps.norm());
    }
    // A clock's jitter changes from frame to frame; a bent model's error does not.
    let mut jitter_s =
        median(early_s.windows(2).map(|pair| (pair[1] - pair[0]).abs())).unwrap_or(0.0) / MEDIAN_SIGMAS / 2f64.sqrt();
    if early_s.len() < FRAMES_TO_MEASURE_JITTER {
        let tied_s = || times_s.iter().flatten().copied();
        let span_s = tied_s().fold(f64::MIN, f64::max) - tied_s().fold(f64::MAX, f64::min);
        jitter_s = jitter_s.max(LEAST_JITTER_SHARE * span_s);
    }
    let path_sigma_m = (TIE_SHARE * median(aside_m).unwrap_or(0.0)).max(1e-6 * model.extent());
    let mut tie = FlightTie {
        trajectory: flight.trajectory,
        times_s,
        path_sigma_m,
        time_sigma_s: jitter_s,
        spin_sigma_radps2: 1.0,
        heading: flight.heading,
        inertial: None,
        bounces: Vec::new(),
        offset_sigma_m: None,
    };
    tie.spin_sigma_radps2 = tie.measured_spin_sigma_radps2(model);
    tie
}

/// Takes each frame's spin from the gyro or else from its neighbours, and its velocity from the flight.
fn set_flight_rates(bundle: &mut Bundle, flight: &Flight, times_s: &[Option<f64>]) {
    set_rates(&mut bundle.model, times_s);
    let (Some(tie), offset_m) = (&bundle.flight, bundle.model.camera.offset_m) else { return };
    for (pose, time_s) in
        bundle.model.poses.iter_mut().zip(times_s).filter_map(|(pose, time_s)| pose.as_mut().zip(*time_s))
    {
        if let Some(rate_radps) = tie.inertial.as_ref().and_then(|inertial| inertial.rate_radps(time_s)) {
            let ground_radps = pose.world_from_camera.inverse_transform_vector(&tie.trajectory.dynamics.spin_radps());
            pose.spin_radps = rate_radps - ground_radps;
        }
        pose.velocity =
            flight.velocity_mps(time_s) + pose.world_from_camera.rotation * pose.spin_radps.cross(&offset_m);
    }
}
