//! The flight that follows from a launch.

use nalgebra::{Matrix3, Point3, Vector3};
use serde::{Deserialize, Serialize};

use super::Dynamics;

/// A launch as a hopper makes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Launch {
    /// The place of the centre of mass.
    pub from_m: Point3<f64>,
    pub heading_rad: f64,
    pub elevation_rad: f64,
    pub speed_mps: f64,
}

/// The unit vector at a heading, anticlockwise from +x, and an elevation.
pub fn direction(heading_rad: f64, elevation_rad: f64) -> Vector3<f64> {
    Vector3::new(elevation_rad.cos() * heading_rad.cos(), elevation_rad.cos() * heading_rad.sin(), elevation_rad.sin())
}

/// The path of the centre of mass, with time counted from the launch.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trajectory {
    pub launch_m: Point3<f64>,
    pub velocity_mps: Vector3<f64>,
    #[serde(flatten)]
    pub dynamics: Dynamics,
}

impl Trajectory {
    pub fn new(launch: &Launch, dynamics: Dynamics) -> Self {
        let velocity_mps = direction(launch.heading_rad, launch.elevation_rad) * launch.speed_mps;
        Self { launch_m: launch.from_m, velocity_mps, dynamics }
    }

    pub fn position_m(&self, time_s: f64) -> Point3<f64> {
        let fall_m = self.dynamics.gravity_mps2 * time_s * time_s / 2.0;
        self.launch_m + self.velocity_mps * time_s - Vector3::z() * fall_m
    }

    pub fn velocity_at_mps(&self, time_s: f64) -> Vector3<f64> {
        self.velocity_mps - Vector3::z() * (self.dynamics.gravity_mps2 * time_s)
    }

    /// The derivatives of the position at a time: by the launch point, and by the launch velocity.
    pub fn position_by_launch(&self, time_s: f64) -> (Matrix3<f64>, Matrix3<f64>) {
        (Matrix3::identity(), Matrix3::identity() * time_s)
    }

    pub fn apex_time_s(&self) -> f64 {
        self.velocity_mps.z / self.dynamics.gravity_mps2
    }

    /// The time at which it falls through a height, or that of the apex if it never gets so high.
    pub fn time_falling_through_s(&self, height_m: f64) -> f64 {
        let apex_s = self.apex_time_s();
        apex_s + self.dynamics.fall_time_s((self.position_m(apex_s).z - height_m).max(0.0))
    }

    /// The level distance from the launch point at a time.
    pub fn range_at_m(&self, time_s: f64) -> f64 {
        time_s * self.velocity_mps.xy().norm()
    }

    /// The same flight in the same time, with all lengths from the launch point multiplied by `factor`.
    pub fn scaled(self, factor: f64) -> Self {
        let dynamics = Dynamics::uniform(self.dynamics.gravity_mps2 * factor);
        Self { velocity_mps: self.velocity_mps * factor, dynamics, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flight_falls_through_its_launch_height_at_the_level_range() {
        let launch =
            Launch { from_m: Point3::new(1.0, 2.0, 3.0), heading_rad: 2.0, elevation_rad: 0.6, speed_mps: 4.0 };
        let flight = Trajectory::new(&launch, Dynamics::uniform(1.62));
        let time_s = flight.time_falling_through_s(3.0);
        assert!((time_s - 2.0 * 4.0 * 0.6_f64.sin() / 1.62).abs() < 1e-12);
        let step_m = direction(2.0, 0.0) * flight.dynamics.level_range_m(4.0, 0.6);
        assert!((flight.position_m(time_s) - launch.from_m - step_m).norm() < 1e-12);
        assert_eq!(flight.time_falling_through_s(99.0), flight.apex_time_s());
    }
}
