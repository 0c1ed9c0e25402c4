//! Frames against closed forms.

use hopmap_geometry::camera::Lens;
use nalgebra::{Isometry3, Point2, UnitQuaternion};

use super::*;
use crate::flight::tests::eastward;
use crate::scene::LensModel;
use crate::scene::tests::small_scene;
use crate::world::tests::plain_world;

fn slope_m(x: f64, y: f64) -> f64 {
    0.1 * x - 0.05 * y - 0.12
}

/// Where a pixel's ray meets the plane of `slope_m`.
fn place_seen_m(camera: &Camera, flight: &Flight, time_s: f64, x: f64, y: f64) -> Option<Point2<f64>> {
    let pose = flight.pose(time_s + camera.row_delay_s(y));
    let (from, way) = (pose.centre(), pose.world_from_camera * camera.bearing(&Vector2::new(x, y))?);
    let range_m = (from.z - slope_m(from.x, from.y)) / (0.1 * way.x - 0.05 * way.y - way.z);
    (0.0..5.0).contains(&range_m).then(|| (from + way * range_m).xy())
}

fn looking_down() -> Scene {
    let mut scene = small_scene();
    scene.ground.photometry = Photometry::Lambert;
    (scene.motion.look_down_deg, scene.motion.spin_degps, scene.motion.spin_axis) = (50.0, 0.0, Some([0.0, 1.0, 0.0]));
    scene
}

/// On ground whose albedo is a ramp, a pixel's brightness tells which place it shows.
#[test]
fn every_lens_shows_the_right_place_within_a_hundredth_of_a_pixel() {
    let lenses = [
        (LensModel::Pinhole, vec![]),
        (LensModel::OpenCv, vec![-0.12, 0.02, 0.001, -0.002]),
        (LensModel::Fisheye, vec![0.01, -0.004, 0.0, 0.0]),
    ];
    let level = plain_world(slope_m, |_, _| 1.0);
    for axis in 0..2 {
        let ramp = plain_world(slope_m, |x, y| 1.0 + 0.1 * [x, y][axis]);
        for (model, distortion) in lenses.clone() {
            let mut scene = looking_down();
            (scene.camera.model, scene.camera.distortion, scene.camera.shift_px) = (model, distortion, [1.3, -0.8]);
            (scene.camera.readout_s, scene.camera.offset_m) = (0.05, [0.02, -0.04, 0.09]);
            (scene.motion.spin_degps, scene.motion.precession_degps) = (30.0, 20.0);
            let (camera, flight) = (scene.camera.camera(), eastward(&scene, &level));
            let [plain, coded] =
                [&level, &ramp].map(|world| Renderer::new(&scene, world).render(&flight, 0.6).brightness);
            let mut compared = 0;
            for (x, y) in (0..120).flat_map(|x| (0..90).map(move |y| (x, y))) {
                let place = |dx, dy| place_seen_m(&camera, &flight, 0.6, x as f64 + dx, y as f64 + dy).map(|p| p[axis]);
                let (Some(here), Some(right), Some(below)) = (place(0.0, 0.0), place(1.0, 0.0), place(0.0, 1.0)) else {
                    continue;
                };
                // The hopper's shadow hides the ramp.
                if plain[(x, y)] > 0.49 {
                    let shown = (f64::from(coded[(x, y)] / plain[(x, y)]) - 1.0) / 0.1;
                    let error_px = (shown - here).abs() / (right - here).hypot(below - here);
                    assert!(error_px < 0.01, "{model:?} is off by {error_px} px at {x}, {y}");
                    compared += 1;
                }
            }
            assert!(compared > 5000);
        }
    }
}

#[test]
fn blur_is_the_mean_of_sharp_frames_over_the_exposure() {
    let world = plain_world(slope_m, |x, y| 1.0 + 0.5 * (12.0 * x).sin() * (12.0 * y).sin());
    let mut scene = looking_down();
    (scene.motion.spin_degps, scene.hopper.radius_m) = (40.0, 0.001);
    let flight = eastward(&scene, &world);
    let sharp = Renderer::new(&scene, &world);
    let instants: Vec<_> =
        (-7..=7).map(|i| sharp.render(&flight, 0.7 + 0.08 * f64::from(i) / 15.0).brightness).collect();
    scene.sensor.exposure_s = 0.08;
    let blurred = Renderer::new(&scene, &world).render(&flight, 0.7).brightness;
    let error = |image: &Raster<f32>| -> f32 {
        let mean = |pixel| instants.iter().map(|instant| instant[pixel]).sum::<f32>() / 15.0;
        (10..110).flat_map(|x| (30..80).map(move |y| (x, y))).map(|pixel| (image[pixel] - mean(pixel)).abs()).sum()
    };
    assert!(error(&blurred) < 0.2 * error(&instants[7]), "{} {}", error(&blurred), error(&instants[7]));
}

#[test]
fn the_hopper_shades_the_ground_beneath_an_overhead_sun_and_the_sky_is_black() {
    let world = plain_world(|_, _| -0.12, |_, _| 1.0);
    let mut scene = looking_down();
    scene.motion.look_down_deg = 90.0;
    let view = Renderer::new(&scene, &world).render(&eastward(&scene, &world), 0.2);
    let area_px: f32 = view.brightness.values.iter().map(|value| (0.5 - value) / (0.5 - SHADOWED)).sum();
    let radius_px = 70.0 * 0.12 / (0.12 + 3.0 * 0.2 - 0.81 * 0.04);
    assert!((area_px / (std::f32::consts::PI * radius_px * radius_px) - 1.0).abs() < 0.01);
    assert_eq!(view.ground_share, 1.0);

    scene.motion.look_down_deg = -60.0;
    let view = Renderer::new(&scene, &world).render(&eastward(&scene, &world), 0.2);
    assert!(view.ground_share == 0.0 && view.brightness.values.iter().all(|&value| value == 0.0));
}

fn camera_above(height_m: f64) -> Isometry3<f64> {
    let turn = UnitQuaternion::from_scaled_axis(Vector3::x() * std::f64::consts::PI);
    Isometry3::from_parts(Vector3::new(2.0, 0.0, height_m).into(), turn)
}

#[test]
fn under_a_lamp_level_ground_dims_with_the_cube_of_the_cosine_and_with_the_beam_at_any_height() {
    let (world, lamp) = (plain_world(|_, _| 0.0, |_, _| 1.0), Lamp { offset_m: [0.0; 3], ..Lamp::default() });
    let renderer = Renderer::bare(Camera::centred(Lens::Pinhole, 101, 101, 50.0), &world).by_lamp(Some(lamp));
    for height_m in [0.5, 1.5] {
        let brightness = renderer.render_still(&camera_above(height_m)).brightness;
        let (middle, at_45_deg) = (brightness[(50, 50)], brightness[(100, 50)]);
        assert!((at_45_deg / middle - 0.5 * 0.5_f32.powf(1.5)).abs() < 1e-3, "{}", at_45_deg / middle);
        assert!((0.8..0.9).contains(&middle));
    }
}

#[test]
fn a_wall_casts_a_shadow_as_long_as_the_lamp_is_low() {
    let world = plain_world(|x, _| if (3.0..3.2).contains(&x) { 0.5 } else { 0.0 }, |_, _| 1.0);
    let is_lit = |x_m: f64| {
        Lamp::default().beam_at(&Point3::new(x_m, 0.0, 0.0), &camera_above(1.0), &world.ground).irradiance > 0.0
    };
    assert_eq!([2.9, 3.4, 4.2, 4.6].map(is_lit), [true, false, false, true]);
}
