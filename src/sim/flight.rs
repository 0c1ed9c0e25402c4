//! One hop's true motion, from any launch.

use nalgebra::{Isometry3, Matrix3, Point3, Rotation3, UnitQuaternion, Vector3};

use super::random::{Purpose, Random};
use super::scene::Scene;
use super::world::World;
use crate::data::hopper::Hopper;
use crate::geometry::pose::MovingPose;
use crate::motion::{Launch, Trajectory, direction};

#[derive(Clone, Debug, PartialEq)]
pub struct Flight {
    pub trajectory: Trajectory,
    pub duration_s: f64,
    site_from_camera_at_launch: UnitQuaternion<f64>,
    /// Both in camera axes. The spin turns about the precession's axis, as in a symmetric top that is free of torque.
    spin_at_launch_radps: Vector3<f64>,
    precession_radps: Vector3<f64>,
    offset_m: Vector3<f64>,
}

impl Flight {
    /// `hop` numbers the flight for its random spin. `None` if it leaves the ground's extent.
    pub fn new(scene: &Scene, world: &World, launch: &Launch, hop: usize) -> Option<Self> {
        let trajectory = Trajectory::new(launch, scene.dynamics());
        let (motion, mut random) = (&scene.motion, Random::new(scene.seed, Purpose::Spin, hop));
        let spin_axis = motion.spin_axis.map_or(random.direction(), |axis| Vector3::from(axis).normalize());
        Some(Self {
            trajectory,
            duration_s: touchdown_time_s(world, &trajectory, &scene.hopper)?,
            site_from_camera_at_launch: looking(
                launch.heading_rad + motion.look_left_deg.to_radians(),
                -motion.look_down_deg.to_radians(),
            ),
            spin_at_launch_radps: spin_axis * motion.spin_degps.to_radians(),
            precession_radps: random.direction() * motion.precession_degps.to_radians(),
            offset_m: scene.camera.offset_m.into(),
        })
    }

    pub fn touchdown_m(&self) -> Point3<f64> {
        self.trajectory.position_m(self.duration_s)
    }

    /// The camera's pose in the site frame.
    pub fn pose(&self, time_s: f64) -> MovingPose {
        let precessed = UnitQuaternion::from_scaled_axis(self.precession_radps * time_s);
        let coned = UnitQuaternion::from_scaled_axis((self.spin_at_launch_radps - self.precession_radps) * time_s);
        let site_from_camera = self.site_from_camera_at_launch * coned * precessed;
        let spin_radps = precessed.inverse() * self.spin_at_launch_radps;
        let centre_m = self.trajectory.position_m(time_s) + site_from_camera * self.offset_m;
        MovingPose {
            world_from_camera: Isometry3::from_parts(centre_m.into(), site_from_camera),
            velocity: self.trajectory.velocity_at_mps(time_s) + site_from_camera * spin_radps.cross(&self.offset_m),
            spin_radps,
        }
    }
}

/// `site_from_camera` with level rows.
fn looking(heading_rad: f64, elevation_rad: f64) -> UnitQuaternion<f64> {
    let (forward, right) =
        (direction(heading_rad, elevation_rad), Vector3::new(heading_rad.sin(), -heading_rad.cos(), 0.0));
    Rotation3::from_matrix_unchecked(Matrix3::from_columns(&[right, forward.cross(&right), forward])).into()
}

/// When the centre of mass is again `radius_m` above the ground beneath it.
fn touchdown_time_s(world: &World, trajectory: &Trajectory, hopper: &Hopper) -> Option<f64> {
    let airborne = |time_s: f64| {
        let centre_m = trajectory.position_m(time_s);
        Some(centre_m.z > world.rest_at(&centre_m.xy(), hopper.radius_m)?.z)
    };
    // An eighth of a cell at the launch speed, so that no rock is stepped over.
    let step_s = world.ground.heights.placement.cell_m / 8.0 / trajectory.velocity_mps.norm();
    let mut after_s =
        step_s + (hopper.lift_off_m() / trajectory.velocity_mps.xy().norm()).min(trajectory.apex_time_s().max(0.0));
    while airborne(after_s)? {
        after_s += step_s;
    }
    let mut before_s = after_s - step_s;
    for _ in 0..40 {
        let middle_s = (before_s + after_s) / 2.0;
        *(if airborne(middle_s)? { &mut before_s } else { &mut after_s }) = middle_s;
    }
    Some(after_s)
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::sim::scene::tests::small_scene;
    use crate::sim::world::tests::plain_world;

    /// From the origin along +x, at 2 m/s forward and 3 m/s up.
    pub fn eastward(scene: &Scene, world: &World) -> Flight {
        let (elevation_rad, speed_mps) = (3f64.atan2(2.0), 13f64.sqrt());
        Flight::new(scene, world, &Launch { from_m: Point3::origin(), heading_rad: 0.0, elevation_rad, speed_mps }, 0)
            .unwrap()
    }

    #[test]
    fn a_hop_up_a_slope_ends_when_the_closed_form_says() {
        let flight = eastward(&small_scene(), &plain_world(|x, _| 0.25 * x - 0.12, |_, _| 1.0));
        assert!((flight.duration_s - 2.0 * (3.0 - 0.25 * 2.0) / 1.62).abs() < 1e-6);
    }

    #[test]
    fn a_wall_under_the_arc_ends_the_hop() {
        let world = plain_world(|x, _| if (3.0..3.1).contains(&x) { 5.0 } else { -0.12 }, |_, _| 1.0);
        assert!((eastward(&small_scene(), &world).touchdown_m().x - 3.0).abs() < 0.02);
    }

    #[test]
    fn the_rates_of_a_precessing_tumble_match_finite_differences() {
        let mut scene = small_scene();
        (scene.motion.spin_degps, scene.motion.precession_degps, scene.camera.offset_m) =
            (90.0, 30.0, [0.02, 0.0, 0.1]);
        let flight = eastward(&scene, &plain_world(|_, _| -0.12, |_, _| 1.0));
        let (pose, [before, after]) = (flight.pose(1.0), [1.0 - 1e-5, 1.0 + 1e-5].map(|time_s| flight.pose(time_s)));
        let turn = before.world_from_camera.rotation.inverse() * after.world_from_camera.rotation;
        assert!((turn.scaled_axis() / 2e-5 - pose.spin_radps).norm() < 1e-6);
        assert!(((after.centre() - before.centre()) / 2e-5 - pose.velocity).norm() < 1e-6);
        assert!((pose.spin_radps - flight.pose(0.0).spin_radps).norm() > 0.1);
    }
}
