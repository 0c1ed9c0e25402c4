//! Flights on a turning body, under thrust and with few frames, against their truth.

use hopmap_data::doubt::Code;
use hopmap_data::inertial::InertialUnit;
use hopmap_geometry::pose::MovingPose;
use hopmap_motion::examples::asteroid;
use hopmap_motion::{InertialLog, Launch, Reading, STANDARD_GRAVITY_MPS2, Trajectory};
use hopmap_testing::hop::seen_from;
use nalgebra::{Isometry3, Matrix3, Point3, Similarity3, UnitQuaternion, Vector3};

use super::tests::{evidence, hop};
use super::*;

const STEP_S: f64 = 1e-4;
const FRAMES: usize = 16;

/// A camera that looks ahead and down, and swings about all its axes in `span_s`.
fn attitude(time_s: f64, span_s: f64) -> UnitQuaternion<f64> {
    let phase = time_s / span_s;
    let swing_rad = Vector3::new(0.15 * (7.0 * phase).sin(), 0.2 * (5.0 * phase).cos(), 0.25 * (11.0 * phase).sin());
    UnitQuaternion::face_towards(&Vector3::new(1.0, 0.0, -0.6), &-Vector3::z())
        * UnitQuaternion::from_scaled_axis(swing_rad)
}

fn spin_radps(time_s: f64, span_s: f64) -> Vector3<f64> {
    (attitude(time_s - STEP_S, span_s).inverse() * attitude(time_s + STEP_S, span_s)).scaled_axis() / (2.0 * STEP_S)
}

/// The true model of a flight of `span_s`, and its frames' times.
pub fn flown(position_m: impl Fn(f64) -> Point3<f64>, span_s: f64) -> (Model, Vec<Option<f64>>) {
    let camera = hop().model.camera;
    let centre_m = |time_s: f64| position_m(time_s) + attitude(time_s, span_s) * camera.offset_m;
    let pose = |&time_s: &f64| MovingPose {
        world_from_camera: Isometry3::from_parts(centre_m(time_s).into(), attitude(time_s, span_s)),
        velocity: (centre_m(time_s + STEP_S) - centre_m(time_s - STEP_S)) / (2.0 * STEP_S),
        spin_radps: spin_radps(time_s, span_s),
    };
    let times_s: Vec<f64> = (1..=FRAMES).map(|k| span_s * k as f64 / (FRAMES + 1) as f64).collect();
    let mut model = seen_from(camera.clone(), times_s.iter().map(pose).collect(), 0.4, 0.01);
    model.landmarks.truncate(150);
    (model, times_s.into_iter().map(Some).collect())
}

/// Scales the model after hiding its frame and unit. Also gives the largest error of a camera's centre.
pub fn scaled(truth: &Model, evidence: &Evidence) -> Result<(Scaled, f64), Failure> {
    let mut model = truth.clone();
    model.transform(&Similarity3::new(Vector3::new(3.0, -1.0, 2.0), Vector3::new(0.5, 1.0, -0.7), 0.37));
    let scaled = scale_hop(model, evidence, &Settings::default())?;
    let error_m = |(frame, pose): (usize, &MovingPose)| (pose.centre() - truth.poses[frame].unwrap().centre()).norm();
    let worst_m = scaled.model.posed().map(error_m).fold(0.0, f64::max);
    Ok((scaled, worst_m))
}

#[test]
fn a_turning_body_gives_the_scale_and_the_heading_and_contradicts_a_wrong_one() {
    for (latitude_deg, period_s) in [(-22.0, 27470.0), (35.0, -12000.0), (90.0, 27470.0)] {
        let (dynamics, heading_rad) = (asteroid(latitude_deg, period_s), 2.0);
        let launch = Launch { from_m: Point3::origin(), heading_rad: 0.0, elevation_rad: 1.05, speed_mps: 0.028 };
        let flight = Trajectory::new(&launch, dynamics.facing(heading_rad));
        let (truth, times_s) = flown(|time_s| flight.position_m(time_s), 380.0);
        let stated = |heading_deg| Evidence {
            gravity_mps2: Some(dynamics.gravity_mps2),
            turning: dynamics.turning,
            heading_deg,
            flight_time_s: Some(380.0),
            ..evidence(&times_s)
        };
        for heading_deg in [None, Some(20.0)] {
            let (found, error_m) = scaled(&truth, &stated(heading_deg)).unwrap();
            assert!(error_m < 4e-3, "{latitude_deg} {heading_deg:?}: {error_m}");
            let heading = found.flight.unwrap().heading.unwrap();
            let is_told = latitude_deg < 90.0;
            assert_eq!(heading.conflict_deg.is_some(), is_told && heading_deg.is_some());
            assert!(if is_told { (heading.launch_rad - heading_rad).abs() < 0.01 } else { heading.sigma_rad > 0.04 });
        }
    }
}

#[test]
fn four_frames_give_the_scale_unless_one_is_mistimed_and_three_need_the_contacts() {
    let only = |frames: &[usize]| {
        let mut hop = hop();
        (0..FRAMES).filter(|frame| !frames.contains(frame)).for_each(|frame| hop.model.poses[frame] = None);
        hop.model.drop_unposed_sightings();
        hop
    };
    let mut four = only(&[0, 5, 10, 15]);
    assert!(scaled(&four.model, &evidence(&four.times_s)).unwrap().1 < 1e-3);
    four.times_s[5] = four.times_s[5].map(|time_s| time_s + 0.1);
    assert!(scaled(&four.model, &evidence(&four.times_s)).is_err());

    let three = only(&[1, 7, 14]);
    let (found, error_m) = scaled(&three.model, &evidence(&three.times_s)).unwrap();
    assert!(error_m < 1e-3 && found.flight.unwrap().rests_on_three_frames());
}

pub const POWERED_S: f64 = 8.0;

pub fn powered_m(time_s: f64) -> Point3<f64> {
    let phase = std::f64::consts::PI * time_s / POWERED_S;
    Point3::new(2.5 * (1.0 - phase.cos()), 0.3 * (4.0 * phase).sin(), 2.5 * phase.sin())
}

/// A log with constant biases, after `spoil` has changed its readings.
pub fn powered_log(spoil: impl Fn(&mut Vec<Reading>)) -> InertialRecord {
    let reading = |k: i32| {
        let time_s = 0.01 * f64::from(k);
        let change_m = (powered_m(time_s + 1e-3) - powered_m(time_s)) - (powered_m(time_s) - powered_m(time_s - 1e-3));
        let force_mps2 = attitude(time_s, POWERED_S).inverse() * (change_m * 1e6 + Vector3::z() * 1.62);
        let rate_radps = spin_radps(time_s, POWERED_S) + Vector3::new(4e-4, -2e-4, 1e-4);
        Reading { time_s, force_mps2: force_mps2 + Vector3::new(2e-3, -1e-3, 1e-3), rate_radps }
    };
    let mut readings = (-100..=900).map(reading).collect();
    spoil(&mut readings);
    let unit = InertialUnit {
        accel_noise_mps2_rthz: 2e-4,
        accel_bias_mps2: 2e-3,
        gyro_bias_radps: 5e-4,
        ..InertialUnit::default()
    };
    InertialRecord { log: InertialLog::try_from(readings).unwrap(), unit }
}

fn scaled_under_thrust(record: Option<&InertialRecord>) -> Result<(Scaled, f64), Failure> {
    let (truth, times_s) = flown(powered_m, POWERED_S);
    scaled(&truth, &Evidence { inertial: record, flight_time_s: Some(POWERED_S), ..evidence(&times_s) })
}

#[test]
fn a_log_gives_the_scale_under_thrust_and_its_own_small_errors() {
    assert!(matches!(scaled_under_thrust(None), Err(Failure::NoParabola(_))));
    let imu_from_camera = UnitQuaternion::from_scaled_axis(Vector3::y() * -0.005);
    let record = powered_log(|readings| {
        for Reading { time_s, force_mps2, rate_radps } in readings {
            (*time_s, *force_mps2, *rate_radps) =
                (*time_s + 0.015, imu_from_camera * *force_mps2, imu_from_camera * *rate_radps);
        }
    });
    let (found, error_m) = scaled_under_thrust(Some(&record)).unwrap();
    let flight = found.flight.unwrap();
    assert!(error_m < 0.01 && found.doubts.is_empty(), "{error_m} {:?}", found.doubts);
    assert!((flight.position_m(POWERED_S) - powered_m(POWERED_S)).norm() < 0.01);
    let errors = flight.inertial.unwrap().errors;
    assert!((errors.clock_offset_s - 0.015).abs() < 2e-3 && (errors.mounting_rad.y - 0.005).abs() < 1e-3, "{errors:?}");
    assert!((errors.gyro_bias_radps.x - 4e-4).abs() < 1.5e-4, "{errors:?}");
}

#[test]
fn each_fault_of_a_log_is_named_and_mended() {
    fn in_axes(readings: &mut [Reading], log_from_camera: Matrix3<f64>) {
        readings.iter_mut().for_each(|it| {
            (it.force_mps2, it.rate_radps) = (log_from_camera * it.force_mps2, log_from_camera * it.rate_radps)
        });
    }
    type Spoil = fn(&mut Vec<Reading>);
    let faults: [(Code, Spoil); 8] = [
        (Code::ImuUnits, |all| all.iter_mut().for_each(|it| it.force_mps2 /= STANDARD_GRAVITY_MPS2)),
        (Code::ImuUnits, |all| all.iter_mut().for_each(|it| it.rate_radps *= 1_f64.to_degrees())),
        (Code::ImuAxes, |all| in_axes(all, Matrix3::new(0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0))),
        (Code::ImuAxes, |all| in_axes(all, nalgebra::Rotation3::new(Vector3::new(0.3, -0.2, 0.4)).into_inner())),
        (Code::ImuClock, |all| all.iter_mut().for_each(|it| it.time_s += 0.4)),
        (Code::ImuGap, |all| all.retain(|it| !(3.1..3.6).contains(&it.time_s))),
        (Code::ImuSaturated, |all| all.iter_mut().for_each(|it| it.rate_radps.z = it.rate_radps.z.max(-0.33))),
        (Code::ImuSaturated, |all| {
            all.iter_mut().filter(|it| (2.0..2.3).contains(&it.time_s)).for_each(|it| it.force_mps2.x = 9.0)
        }),
    ];
    for (k, (code, spoil)) in faults.into_iter().enumerate() {
        let (found, error_m) =
            scaled_under_thrust(Some(&powered_log(spoil))).unwrap_or_else(|cause| panic!("{k}: {cause}"));
        let codes: Vec<Code> = found.doubts.iter().map(|doubt| doubt.code).collect();
        let sigma_m = found.flight.unwrap().sigmas.touchdown_m;
        assert!(
            codes == [code] && error_m < 2.0 * sigma_m && sigma_m < 0.1,
            "{k}: {codes:?}, {error_m} of {sigma_m} m"
        );
    }
}

#[test]
fn a_weak_steady_thrust_is_not_taken_for_free_fall() {
    let (truth, times_s) = flown(|t| Point3::new(1.5 * t, 0.0, 2.8 * t - (1.62 - 0.05) * t * t / 2.0), 3.4);
    let reading = |time_s: f64| Reading {
        time_s,
        force_mps2: attitude(time_s, 3.4).inverse() * Vector3::z() * 0.05,
        rate_radps: spin_radps(time_s, 3.4),
    };
    let log = InertialLog::try_from((0..=340).map(|k| reading(0.01 * f64::from(k))).collect::<Vec<_>>()).unwrap();
    let record = InertialRecord { log, unit: InertialUnit { accel_bias_mps2: 2e-3, ..InertialUnit::default() } };
    let (found, error_m) =
        scaled(&truth, &Evidence { inertial: Some(&record), flight_time_s: Some(3.4), ..evidence(&times_s) }).unwrap();
    assert!(found.flight.unwrap().is_powered() && error_m < 0.03, "{error_m}");
}

#[test]
fn another_flights_log_is_refused_under_thrust_and_set_aside_in_free_fall() {
    let backwards = powered_log(|readings| {
        let rates: Vec<_> = readings.iter().map(|it| Vector3::new(0.3 * (5.0 * it.time_s).sin(), 0.0, 0.2)).collect();
        readings.iter_mut().zip(rates).for_each(|(reading, rate_radps)| reading.rate_radps = rate_radps);
    });
    assert!(matches!(scaled_under_thrust(Some(&backwards)), Err(Failure::WrongLog(_))));

    let falling = InertialRecord { log: backwards.log.in_axes(&Matrix3::identity(), &Matrix3::zeros()), ..backwards };
    let hop = hop();
    let (found, error_m) =
        scaled(&hop.model, &Evidence { inertial: Some(&falling), ..evidence(&hop.times_s) }).unwrap();
    assert!(error_m < 1e-4 && found.doubts.iter().any(|doubt| doubt.code == Code::ImuUnused));
}
