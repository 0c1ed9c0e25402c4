//! Hops whose poses and landmarks are known exactly.

use hopmap_data::model::{Landmark, Model};
use hopmap_data::tracks::Sighting;
use hopmap_geometry::camera::Camera;
use hopmap_geometry::pose::MovingPose;
use hopmap_motion::{Dynamics, Trajectory};
use nalgebra::{Isometry3, Point3, UnitQuaternion, Vector2, Vector3};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub struct SyntheticHop {
    pub model: Model,
    pub trajectory: Trajectory,
    pub times_s: Vec<Option<f64>>,
}

/// The truth of a 6 m lunar hop over points within `relief_m` of level ground, seen with `noise_px` of error.
pub fn synthetic_hop(camera: Camera, relief_m: f64, noise_px: f64) -> SyntheticHop {
    let trajectory = Trajectory {
        launch_m: Point3::origin(),
        velocity_mps: Vector3::new(1.7, 0.0, 2.9),
        dynamics: Dynamics::uniform(1.62),
    };
    let times_s: Vec<f64> = (0..16).map(|i| 0.3 + 0.2 * f64::from(i)).collect();
    let spin_radps = Vector3::new(-0.06, 0.05, 0.08);
    let pose = |&time_s: &f64| {
        let looking = UnitQuaternion::face_towards(&Vector3::new(1.0, 0.0, -0.6), &-Vector3::z());
        let turn = looking * UnitQuaternion::from_scaled_axis(spin_radps * time_s);
        let centre = trajectory.position_m(time_s) + turn * camera.offset_m;
        let velocity = trajectory.velocity_at_mps(time_s) + turn * spin_radps.cross(&camera.offset_m);
        MovingPose { world_from_camera: Isometry3::from_parts(centre.into(), turn), velocity, spin_radps }
    };
    let model = seen_from(camera.clone(), times_s.iter().map(pose).collect(), relief_m, noise_px);
    SyntheticHop { model, trajectory, times_s: times_s.into_iter().map(Some).collect() }
}

/// The same points from any poses.
pub fn seen_from(camera: Camera, poses: Vec<MovingPose>, relief_m: f64, noise_px: f64) -> Model {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mut landmark = || {
        let height_m = -0.6 + relief_m * rng.random_range(-1.0..1.0);
        let position = Point3::new(rng.random_range(1.0..13.0), rng.random_range(-5.0..5.0), height_m);
        let mut sighting = |(frame, pose): (usize, &MovingPose)| {
            let pixel = pose.project(&camera, &position).filter(|pixel| camera.contains(pixel, 0.0))?;
            let noise = Vector2::from_fn(|_, _| noise_px * rng.sample::<f64, _>(StandardNormal));
            Some(Sighting::new(frame, (pixel + noise).cast(), noise_px.max(0.1) as f32))
        };
        Landmark { position, sightings: poses.iter().enumerate().filter_map(&mut sighting).collect() }
    };
    let landmarks = (0..500).map(|_| landmark()).filter(|landmark| landmark.sightings.len() >= 3).collect();
    Model::new(camera, poses.into_iter().map(Some).collect(), landmarks)
}
