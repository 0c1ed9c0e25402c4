//! Stated numbers that are wrong or uncertain, against the truth.

use hopmap_data::calibration::{StatedSigmas, Verdict};
use hopmap_data::flight::FlightSigmas;
use hopmap_data::inertial::InertialUnit;
use hopmap_data::stated::Number;
use hopmap_motion::examples::asteroid;
use hopmap_motion::{Dynamics, Launch, Reading, Trajectory};
use nalgebra::{Point3, Similarity3, Vector2, Vector3};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::flown_tests::{POWERED_S, flown, powered_log, powered_m, scaled};
use super::tests::{evidence, misstated};
use super::*;

fn thrown(dynamics: Dynamics, speed_mps: f64, span_s: f64) -> (Model, Vec<Option<f64>>) {
    let launch = Launch { from_m: Point3::origin(), heading_rad: 0.0, elevation_rad: 1.05, speed_mps };
    flown(|time_s| Trajectory::new(&launch, dynamics).position_m(time_s), span_s)
}

fn causes(flight: &Flight) -> Vec<Number> {
    flight.contradictions.iter().flatten().map(|cause| cause.number).collect()
}

fn scale_error_pct(found: &Scaled, truth: &Model) -> f64 {
    100.0 * (found.model.extent() / truth.extent() - 1.0).abs()
}

#[test]
fn drag_is_found_on_titan_and_a_wrong_one_is_contradicted() {
    let in_air = |true_per_m: f64, drag_per_m: Option<f64>| {
        let (truth, times_s) = thrown(Dynamics { drag_per_m: true_per_m, ..Dynamics::uniform(1.35) }, 3.1, 3.8);
        let stated = Evidence { gravity_mps2: Some(1.35), flight_time_s: Some(3.8), drag_per_m, ..evidence(&times_s) };
        let (found, error_m) = scaled(&truth, &stated).unwrap();
        assert!(error_m < 4e-3 && found.lens.verdict == Verdict::Kept, "{true_per_m} {drag_per_m:?}: {error_m}");
        let flight = found.flight.unwrap();
        assert!((flight.trajectory.dynamics.drag_per_m - true_per_m).abs() < 3.0 * flight.drag_sigma_per_m);
        flight
    };
    assert_eq!(in_air(0.0, None).trajectory.dynamics.drag_per_m, 0.0);
    assert!(in_air(0.03, None).drag_sigma_per_m < 2e-3);
    assert_eq!(
        [None, Some(0.028), Some(0.003)].map(|stated| causes(&in_air(0.03, stated))),
        [vec![], vec![], vec![Number::Drag]]
    );
}

#[test]
fn a_focal_length_that_drifts_or_jumps_is_found_and_spoils_no_pose() {
    type GrowthOfFrame = fn(usize) -> f64;
    let cases: [(Number, GrowthOfFrame); 2] = [
        (Number::FocalDrift, |frame| frame as f64 / 15.0 - 0.5),
        (Number::FocalStep, |frame| f64::from(frame > 7) - 0.5),
    ];
    for (number, phase) in cases {
        let (mut truth, times_s) = thrown(Dynamics::uniform(1.62), 3.4, 3.6);
        let centre = Vector2::new(truth.camera.cx, truth.camera.cy);
        for seen in truth.landmarks.iter_mut().flat_map(|landmark| &mut landmark.sightings) {
            seen.pixel = (centre + (seen.at() - centre) * (1.0 + 0.01 * phase(seen.frame))).cast();
        }
        let mut free = Bundle::new(truth.clone());
        free.improve(20, 1e-6);
        let found = scale_hop(free.model, &evidence(&times_s), &Settings::default()).unwrap();
        let (error_pct, flight) = (scale_error_pct(&found, &truth), found.flight.unwrap());
        assert!(
            error_pct < 2.0 * flight.sigmas.scale_pct && flight.sigmas.scale_pct < 0.25,
            "{error_pct} {:?}",
            flight.sigmas
        );
        let cause = flight.contradictions[0][0];
        assert!(cause.number == number && (cause.error - 0.01).abs() < 3e-4, "{cause:?}");
    }
}

#[test]
fn a_wrong_period_is_blamed_and_not_the_lens() {
    let (truth, times_s) = thrown(asteroid(-22.0, 27470.0), 0.028, 380.0);
    let wrong = asteroid(-22.0, 22470.0);
    let stated = Evidence {
        gravity_mps2: Some(wrong.gravity_mps2),
        turning: wrong.turning,
        flight_time_s: Some(380.0),
        ..evidence(&times_s)
    };
    let (found, _) = scaled(&truth, &stated).unwrap();
    let flight = found.flight.as_ref().unwrap();
    assert!(
        causes(flight).contains(&Number::Spin) && found.lens.verdict == Verdict::Kept,
        "{:?}",
        flight.contradictions
    );
    assert!(scale_error_pct(&found, &truth) < 3.0 * flight.sigmas.scale_pct);
}

fn under_thrust(record: &InertialRecord, gravity_mps2: f64) -> (Flight, f64) {
    let (truth, times_s) = flown(powered_m, POWERED_S);
    let stated = Evidence {
        inertial: Some(record),
        flight_time_s: Some(POWERED_S),
        gravity_mps2: Some(gravity_mps2),
        ..evidence(&times_s)
    };
    let (found, _) = scaled(&truth, &stated).unwrap();
    let error_pct = scale_error_pct(&found, &truth);
    (found.flight.unwrap(), error_pct)
}

#[test]
fn a_gravity_that_the_accelerometer_contradicts_is_named_beside_it_and_the_sigma_covers_both() {
    let (flight, error_pct) = under_thrust(&powered_log(|_| ()), 1.62 * 1.06);
    assert!([Number::Gravity, Number::AccelScale].iter().all(|number| causes(&flight).contains(number)));
    assert!(
        error_pct < 1.5 * flight.sigmas.scale_pct && flight.sigmas.scale_pct < 9.0,
        "{error_pct} of {:?}",
        flight.sigmas
    );
}

#[test]
fn a_log_that_is_noisier_than_stated_gets_the_noise_of_its_residuals() {
    let shake = |readings: &mut Vec<Reading>| {
        let mut rng = ChaCha8Rng::seed_from_u64(5);
        let mut draw = || Vector3::from_fn(|_, _| 3_f64.sqrt() * rng.random_range(-0.2..0.2));
        readings.iter_mut().for_each(|reading| reading.force_mps2 += draw());
    };
    let (flight, error_pct) = under_thrust(&powered_log(shake), 1.62);
    // Readings at 100 Hz with a sigma of 0.2 have a density of 0.02, which is 100 times the stated one.
    assert!((flight.inertial.unwrap().accel_noise_factor / 100.0 - 1.0).abs() < 0.35, "{:?}", flight.inertial);
    assert!(error_pct < 3.0 * flight.sigmas.scale_pct);
}

/// The sigmas of the lens, of gravity, of the clock, of the altimeter and of the inertial unit, as multiples of usual ones.
type Multiples = [f64; 14];

fn sigmas_under(multiples: Multiples, is_powered: bool) -> FlightSigmas {
    let [focal, centre, distortion, readout, gravity, clock, altimeter, of_unit @ ..] = multiples;
    let [accel_noise, gyro_noise, accel_bias, gyro_bias, scale, mounting, imu_clock] = of_unit;
    let (model, times_s) =
        if is_powered { flown(powered_m, POWERED_S) } else { thrown(Dynamics::uniform(1.62), 3.4, 3.6) };
    let unit = InertialUnit {
        accel_noise_mps2_rthz: 3e-4 * accel_noise,
        gyro_noise_radps_rthz: 1e-4 * gyro_noise,
        accel_bias_mps2: 2e-3 * accel_bias,
        gyro_bias_radps: 5e-4 * gyro_bias,
        scale_sigma_pct: 0.1 * scale,
        mounting_sigma_deg: 0.1 * mounting,
        clock_sigma_s: 2e-3 * imu_clock,
        ..InertialUnit::default()
    };
    let record = InertialRecord { unit, ..powered_log(|_| ()) };
    let given = StatedSigmas {
        focal_pct: Some(0.2 * focal),
        centre_px: Some(centre),
        distortion_pct: Some(0.2 * distortion),
        readout_s: Some(1e-3 * readout),
    };
    let altitudes_m: Vec<_> = model.posed().map(|(_, pose)| Some(pose.centre().z)).collect();
    let stated = Evidence {
        lens: CameraPrior::stated(model.camera.clone(), &given),
        gravity_sigma_pct: 0.05 * gravity,
        clock_sigma_pct: 0.02 * clock,
        altitudes_m: &altitudes_m,
        altimeter_sigma_m: Some(0.01 * altimeter),
        inertial: is_powered.then_some(&record),
        flight_time_s: Some(if is_powered { POWERED_S } else { 3.6 }),
        ..evidence(&times_s)
    };
    scaled(&model, &stated).unwrap().0.flight.unwrap().sigmas
}

#[test]
fn raising_a_stated_sigma_or_noise_never_lowers_a_sigma_of_the_result() {
    // The noises and the regions' scatter are estimated anew each time, and no closer than this.
    const ESTIMATED_SHARE: f64 = 0.03;
    let mut rng = ChaCha8Rng::seed_from_u64(27);
    for (is_powered, count) in [(false, 7), (true, 14)] {
        let multiples: Multiples = std::array::from_fn(|_| rng.random_range(1.0..3.0));
        let listed = |sigmas: FlightSigmas| [sigmas.scale_pct, sigmas.vertical_deg, sigmas.touchdown_m];
        let before = listed(sigmas_under(multiples, is_powered));
        let mut largest_rise: f64 = 0.0;
        for raised in 0..count {
            let mut multiples = multiples;
            multiples[raised] *= rng.random_range(2.0..10.0);
            for (after, before) in listed(sigmas_under(multiples, is_powered)).into_iter().zip(before) {
                assert!(after > (1.0 - ESTIMATED_SHARE) * before, "{is_powered} {raised}: {after} after {before}");
                largest_rise = largest_rise.max(after / before);
            }
        }
        assert!(largest_rise > 1.3);
    }
}

#[test]
fn the_lens_of_an_earlier_hop_corrects_the_poses_and_the_ground_of_one_that_could_not_tell_it() {
    let scaled_with = |noise_px: f64| {
        let (truth, model, lens) =
            misstated(noise_px, |camera| (camera.fx, camera.fy, camera.cy) = (403.0, 403.0, 242.0));
        let found = scale_hop(model, &Evidence { lens, ..evidence(&truth.times_s) }, &Settings::default()).unwrap();
        (truth.model, found.model, found.flight.unwrap().lens_response.unwrap())
    };
    let ((_, _, sharp), (truth, model, blurred)) = (scaled_with(0.01), scaled_with(1.5));
    assert!(lens_correction(&blurred, &[]).is_none());
    let correction = lens_correction(&blurred, &[&sharp]).unwrap();
    let error_m = |of_ground: Similarity3<f64>| {
        let errors_m =
            model.landmarks.iter().zip(&truth.landmarks).map(|(it, truth)| of_ground * it.position - truth.position);
        (errors_m.sum::<Vector3<f64>>() / truth.landmarks.len() as f64).norm()
    };
    let (before_m, after_m) = (error_m(Similarity3::identity()), error_m(correction.of_ground));
    assert!(before_m > 0.02 && after_m < before_m / 2.0, "{before_m} and {after_m}");
    let tilt_rad = |of_poses: Similarity3<f64>| {
        let [found, truth] = [&model, &truth].map(|model| model.poses[8].unwrap().world_from_camera.rotation);
        (of_poses.isometry.rotation * found * truth.inverse()).scaled_axis().xy().norm()
    };
    assert!(tilt_rad(correction.of_poses) < tilt_rad(Similarity3::identity()));
}
