use hopmap_data::calibration::{StatedSigmas, Verdict};
use hopmap_data::model::Landmark;
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_testing::hop::{SyntheticHop, synthetic_hop};
use nalgebra::{Point3, Similarity3, UnitQuaternion, Vector3};

use super::*;

pub fn hop() -> SyntheticHop {
    let camera = Camera::centred(Lens::Pinhole, 640, 480, 400.0);
    let camera = Camera { offset_m: Vector3::new(0.0, -0.05, 0.1), readout_s: 0.02, ..camera };
    let mut hop = synthetic_hop(camera.clone(), 0.2, 0.0);
    // The camera goes on falling while its rows are read.
    let steady = hop.model.clone();
    for Landmark { position, sightings } in &mut hop.model.landmarks {
        for seen in sightings {
            let fall_m = 1.62 * camera.row_delay_s(seen.at().y).powi(2) / 2.0;
            seen.pixel += steady.residual_px(&(*position + Vector3::z() * fall_m), seen).unwrap().cast();
        }
    }
    hop
}

pub fn evidence(times_s: &[Option<f64>]) -> Evidence<'_> {
    Evidence {
        gravity_mps2: Some(1.62),
        times_s,
        is_launch_known: true,
        flight_time_s: Some(3.6),
        altitudes_m: &[None; 16],
        altimeter_sigma_m: None,
        lens: CameraPrior::stated(hop().model.camera, &StatedSigmas::default()),
        gravity_sigma_pct: 0.0,
        clock_sigma_pct: 0.0,
        drag_per_m: None,
        turning: None,
        heading_deg: None,
        inertial: None,
        recording: None,
        mounted: &[],
    }
}

/// Scales the hop after hiding its frame and unit. Returns the flight and the largest error of a camera's centre.
fn scaled(hop: &SyntheticHop, evidence: &Evidence, source: Source) -> Result<(Flight, f64), Failure> {
    let mut model = hop.model.clone();
    model.transform(&Similarity3::new(Vector3::new(3.0, -1.0, 2.0), Vector3::new(0.5, 1.0, -0.7), 0.37));
    let Scaled { model, flight, .. } = scale_hop(model, evidence, &Settings { source, ..Settings::default() })?;
    let errors_m = model.posed().zip(hop.model.posed()).map(|(a, b)| (a.1.centre() - b.1.centre()).norm());
    Ok((flight.unwrap(), errors_m.fold(0.0, f64::max)))
}

#[test]
fn recovers_scale_vertical_and_launch_velocity() {
    let hop = hop();
    let (flight, error_m) = scaled(&hop, &evidence(&hop.times_s), Source::Both).unwrap();
    assert!(error_m < 1e-4 && (flight.trajectory.velocity_mps - hop.trajectory.velocity_mps).norm() < 1e-4);
    assert!((flight.scale * 0.37 - 1.0).abs() < 1e-6 && flight.misfits.is_empty());
}

#[test]
fn wrong_and_shifted_timestamps_are_found_and_do_not_change_the_scale() {
    let hop = hop();
    for wrong in [vec![6], vec![11, 12, 13, 14, 15]] {
        let mut times_s = hop.times_s.clone();
        wrong.iter().for_each(|&frame| times_s[frame] = times_s[frame].map(|time_s| time_s - 0.15));
        let (flight, error_m) = scaled(&hop, &evidence(&times_s), Source::Both).unwrap();
        assert!(error_m < 1e-4);
        assert_eq!(flight.misfits.iter().map(|misfit| misfit.0).collect::<Vec<_>>(), wrong);
        for (frame, misfit) in flight.misfits {
            assert!(
                matches!(misfit, Misfit::WrongTime { fits_at_s } if (fits_at_s - hop.times_s[frame].unwrap()).abs() < 1e-4)
            );
        }
    }
}

#[test]
fn a_bounce_is_left_out_with_or_without_a_flight_time() {
    let mut hop = hop();
    hop.model.landmarks.iter_mut().for_each(|landmark| landmark.sightings.retain(|seen| seen.frame < 14));
    hop.model.poses[14..].iter_mut().flatten().for_each(|pose| pose.world_from_camera.translation.z += 0.8);
    for flight_time_s in [Some(3.0), None] {
        let (flight, error_m) =
            scaled(&hop, &Evidence { flight_time_s, ..evidence(&hop.times_s) }, Source::Both).unwrap();
        assert!(error_m < 1e-3, "{flight_time_s:?}: {error_m}");
        assert_eq!(flight.misfits, [(14, Misfit::AfterTouchdown), (15, Misfit::AfterTouchdown)]);
    }
}

#[test]
fn other_motions_and_short_arcs_get_no_scale() {
    let paths: [fn(f64) -> Vector3<f64>; 2] =
        [|t| Vector3::new(t, 1e-4 * (40.0 * t).sin(), 0.0), |t| Vector3::new((2.0 * t).cos(), (2.0 * t).sin(), t)];
    for path in paths {
        let mut hop = hop();
        for (pose, time_s) in hop.model.poses.iter_mut().flatten().zip(hop.times_s.iter().flatten()) {
            pose.world_from_camera.translation.vector = path(*time_s);
        }
        assert!(matches!(scaled(&hop, &evidence(&hop.times_s), Source::Both), Err(Failure::NoParabola(_))));
    }
    let mut hop = hop();
    hop.model.poses[3..].fill(None);
    let without_contacts = Evidence { flight_time_s: None, ..evidence(&hop.times_s) };
    assert_eq!(scaled(&hop, &without_contacts, Source::Both), Err(Failure::TooFewFrames(3)));
}

#[test]
fn the_altimeter_alone_ignores_gravity_and_the_parabola_ignores_it() {
    let hop = hop();
    let read =
        |gain: f64| -> Vec<_> { hop.model.posed().map(|(_, pose)| Some(7.0 + gain * pose.centre().z)).collect() };
    let (exact_m, high_m) = (read(1.0), read(1.1));
    let wrong_gravity = Evidence { gravity_mps2: Some(9.8), altitudes_m: &exact_m, ..evidence(&hop.times_s) };
    for source in [Source::Altimeter, Source::Odometry] {
        assert!(scaled(&hop, &wrong_gravity, source).unwrap().1 < 2e-3);
    }
    let wrong_readings = Evidence { altitudes_m: &high_m, altimeter_sigma_m: Some(0.01), ..evidence(&hop.times_s) };
    let error_m = |source| scaled(&hop, &wrong_readings, source).unwrap().1;
    assert!(error_m(Source::Parabola) < 1e-4 && error_m(Source::Both) < 1e-4 && error_m(Source::Altimeter) > 0.3);
    let conflict_pct = |evidence| scaled(&hop, evidence, Source::Both).unwrap().0.altimeter_conflict_pct;
    assert!((conflict_pct(&wrong_readings).unwrap() - 10.0).abs() < 0.01);
    let coarse_readings = Evidence { altimeter_sigma_m: Some(0.2), altitudes_m: &high_m, ..evidence(&hop.times_s) };
    assert_eq!(conflict_pct(&coarse_readings), None);
    let sigma_pct = |source| scaled(&hop, &coarse_readings, source).unwrap().0.sigmas.scale_pct;
    assert!(sigma_pct(Source::Both) < sigma_pct(Source::Parabola));
    assert_eq!(scaled(&hop, &evidence(&hop.times_s), Source::Altimeter), Err(Failure::NoAltitudes));
}

#[test]
fn a_pose_that_lies_off_the_flight_is_dropped() {
    let mut hop = hop();
    hop.model.landmarks.iter_mut().for_each(|landmark| landmark.sightings.retain(|seen| seen.frame != 7));
    hop.model.poses[7].as_mut().unwrap().world_from_camera.translation.y += 2.0;
    let scaled = scale_hop(hop.model, &evidence(&hop.times_s), &Settings::default()).unwrap();
    assert_eq!(scaled.flight.unwrap().misfits, [(7, Misfit::OffParabola)]);
    assert!(scaled.model.poses[7].is_none() && scaled.model.posed().count() == 15);
}

#[test]
fn a_false_last_pose_is_not_taken_for_a_bounce() {
    let mut hop = hop();
    hop.model.landmarks.iter_mut().for_each(|landmark| landmark.sightings.retain(|seen| seen.frame != 15));
    hop.model.poses[15].as_mut().unwrap().world_from_camera.translation.y += 3.5;
    let evidence = Evidence { flight_time_s: None, ..evidence(&hop.times_s) };
    assert!(scale_hop(hop.model, &evidence, &Settings::default()).unwrap().model.poses[15].is_none());
}

#[test]
fn frames_that_fall_on_after_the_stated_touchdown_count_as_falling() {
    let hop = hop();
    let evidence = Evidence { flight_time_s: Some(2.4), ..evidence(&hop.times_s) };
    assert!((scaled(&hop, &evidence, Source::Both).unwrap().0.falling_s() - 3.0).abs() < 1e-9);
}

#[test]
fn the_sigmas_of_gravity_and_clock_join_the_scales() {
    // A camera that swings about the centre of mass would measure metres by its offset.
    let hop = synthetic_hop(Camera { offset_m: Vector3::zeros(), ..hop().model.camera }, 0.2, 0.0);
    let sigma_pct = |gravity_sigma_pct, clock_sigma_pct| {
        let lens = CameraPrior::stated(hop.model.camera.clone(), &StatedSigmas::default());
        let evidence = Evidence { gravity_sigma_pct, clock_sigma_pct, lens, ..evidence(&hop.times_s) };
        scaled(&hop, &evidence, Source::Both).unwrap().0.sigmas.scale_pct
    };
    assert!((sigma_pct(3.0, 2.0) - sigma_pct(0.0, 0.0).hypot(5.0)).abs() < 1e-2);
}

/// The hop's sightings by the true camera, with poses and landmarks adjusted to the stated one.
pub fn misstated(noise_px: f64, change: impl Fn(&mut Camera)) -> (SyntheticHop, Model, CameraPrior) {
    let truth = synthetic_hop(hop().model.camera, 0.5, noise_px);
    let mut stated = truth.model.camera.clone();
    change(&mut stated);
    let model = with_camera(truth.model.clone(), &stated);
    (truth, model, CameraPrior::stated(stated, &StatedSigmas::default()))
}

#[test]
fn a_misstated_lens_or_readout_is_corrected_and_a_true_one_is_kept() {
    let changes: [fn(&mut Camera); 5] = [
        |_| (),
        |camera| (camera.fx, camera.fy) = (412.0, 412.0),
        |camera| (camera.fx, camera.fy, camera.cx, camera.cy) = (450.0, 450.0, 360.0, 270.0),
        |camera| camera.lens = Lens::OpenCv([0.02, 0.0, 0.0, 0.0, 0.0]),
        |camera| camera.readout_s = 0.0,
    ];
    for (k, change) in changes.into_iter().enumerate() {
        let (truth, model, prior) = misstated(0.02, change);
        let evidence = Evidence { lens: prior, ..evidence(&truth.times_s) };
        let Scaled { model, flight, lens, .. } = scale_hop(model, &evidence, &Settings::default()).unwrap();
        assert_eq!(lens.verdict, if k == 0 { Verdict::Kept } else { Verdict::Corrected }, "case {k}");
        let errors = (model.camera.intrinsics() - truth.model.camera.intrinsics()).component_div(&lens.sigmas);
        assert!(errors.amax() < 4.0 && lens.sigmas[0] < 2e-3, "case {k}: {errors} of {}", lens.sigmas);
        let (flight, speed_mps) = (flight.unwrap(), truth.trajectory.velocity_mps.norm());
        let error_pct = 100.0 * (flight.trajectory.velocity_mps.norm() / speed_mps - 1.0);
        assert!(error_pct.abs() < 4.0 * flight.sigmas.scale_pct && flight.sigmas.scale_pct < 0.3, "case {k}");
    }
}

#[test]
fn a_held_lens_that_is_wrong_widens_the_sigmas_or_is_named_as_the_cause() {
    let held = Settings { refine_lens: false, ..Settings::default() };
    let (truth, model, prior) = misstated(0.02, |camera| (camera.fx, camera.fy) = (408.0, 408.0));
    let scaled = scale_hop(model, &Evidence { lens: prior, ..evidence(&truth.times_s) }, &held).unwrap();
    let error_pct = 100.0 * (scaled.model.extent() / truth.model.extent() - 1.0);
    assert!(scaled.lens.verdict == Verdict::Held && scaled.model.camera.fx == 408.0);
    assert!((0.3..2.0).contains(&(error_pct.abs() / scaled.flight.unwrap().sigmas.scale_pct)), "{error_pct}");

    let (truth, model, prior) = misstated(0.02, |camera| (camera.fx, camera.fy, camera.cy) = (450.0, 450.0, 290.0));
    let refusal = scale_hop(model, &Evidence { lens: prior, ..evidence(&truth.times_s) }, &held).err().unwrap();
    assert!(matches!(&refusal, Failure::WrongLens(changes) if changes.contains("focal length -11.")), "{refusal}");
}

#[test]
fn a_lens_that_the_frames_cannot_tell_is_named_as_the_cause() {
    // Straight down on level ground, a longer lens and a higher hop give the same frames.
    let mut truth = synthetic_hop(Camera::centred(Lens::Pinhole, 640, 480, 400.0), 0.0, 0.0);
    for pose in truth.model.poses.iter_mut().flatten() {
        pose.world_from_camera.rotation = UnitQuaternion::from_euler_angles(std::f64::consts::PI, 0.0, 0.0);
        pose.spin_radps = Vector3::zeros();
    }
    let Model { camera, poses, landmarks, .. } = &mut truth.model;
    for Landmark { position, sightings } in landmarks {
        position.z = -12.0;
        sightings
            .iter_mut()
            .for_each(|seen| seen.pixel = poses[seen.frame].unwrap().project(camera, position).unwrap().cast());
    }
    let unknown = CameraPrior::guessed(truth.model.camera.clone(), 70.0, &StatedSigmas::default());
    let refusal = scale_hop(truth.model, &Evidence { lens: unknown, ..evidence(&truth.times_s) }, &Settings::default());
    let cause = refusal.err();
    assert!(matches!(cause, Some(Failure::LensUnknown(_))), "{cause:?}");
}

#[test]
fn the_scales_sigma_does_not_depend_on_the_size_of_the_world() {
    let sigma_pct = |factor: f64| {
        let mut truth = synthetic_hop(Camera::centred(Lens::Pinhole, 640, 480, 400.0), 0.3, 0.1);
        truth.model.transform(&Similarity3::from_scaling(factor));
        let lens = CameraPrior::stated(truth.model.camera.clone(), &StatedSigmas::default());
        let evidence = Evidence { gravity_mps2: Some(1.62 * factor), lens, ..evidence(&truth.times_s) };
        scale_hop(truth.model, &evidence, &Settings::default()).unwrap().flight.unwrap().sigmas.scale_pct
    };
    assert!((sigma_pct(1e6) / sigma_pct(1.0) - 1.0).abs() < 0.05);
}

#[test]
fn two_like_hops_give_one_lens_with_a_smaller_sigma() {
    let (truth, model, prior) = misstated(0.05, |camera| (camera.fx, camera.fy) = (408.0, 408.0));
    let joint = |count: usize| {
        let hop = |_| (model.clone(), Evidence { lens: prior.clone(), ..evidence(&truth.times_s) });
        calibrate_hops(&(0..count).map(hop).collect::<Vec<_>>(), &Settings::default()).0.unwrap().0
    };
    let (one, two) = (joint(1), joint(2));
    assert!((two.estimate.fx / 400.0).ln().abs() < 3.0 * one.sigmas[0] && two.verdict == Verdict::Corrected);
    assert!((0.65..0.9).contains(&(two.sigmas[0] / one.sigmas[0])), "{} and {}", one.sigmas[0], two.sigmas[0]);
}

#[test]
fn touchdown_on_a_slope_is_the_closed_form() {
    let trajectory = hop().trajectory;
    let ground_m: Vec<_> = (0..10_000)
        .map(|i| (f64::from(i / 100) * 0.1, f64::from(i % 100) * 0.1 - 5.0))
        .map(|(x, y)| Point3::new(x, y, 0.1 * x - 0.12))
        .collect();
    let expected_s = 2.0 * (2.9 - 0.1 * 1.7) / 1.62;
    assert!((touchdown_time_s(&trajectory, &ground_m, 0.12).unwrap() - expected_s).abs() < 1e-4);
    assert_eq!(touchdown_time_s(&trajectory, &ground_m[..2000], 0.12), None);
}
