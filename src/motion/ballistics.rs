//! Flight in a vacuum under uniform gravity along -z.

use nalgebra::{Point3, Vector3};
use serde::{Deserialize, Serialize};

/// The path of the centre of mass, with time counted from the launch.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parabola {
    pub launch_m: Point3<f64>,
    pub velocity_mps: Vector3<f64>,
    pub gravity_mps2: f64,
}

impl Parabola {
    pub fn position_m(&self, time_s: f64) -> Point3<f64> {
        self.launch_m + self.velocity_mps * time_s - Vector3::z() * (self.gravity_mps2 * time_s * time_s / 2.0)
    }

    pub fn velocity_at_mps(&self, time_s: f64) -> Vector3<f64> {
        self.velocity_mps - Vector3::z() * (self.gravity_mps2 * time_s)
    }

    pub fn apex_time_s(&self) -> f64 {
        self.velocity_mps.z / self.gravity_mps2
    }
}

/// The launch at a given elevation that comes down on a target, and how its range answers to errors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shot {
    pub speed_mps: f64,
    /// Metres of range for each m/s of speed, at the target's height.
    pub range_by_speed_s: f64,
    /// Metres of range for each radian of elevation, at the target's height.
    pub range_by_angle_m: f64,
}

impl Shot {
    /// `None` if no speed reaches the target, or only while still climbing.
    #[inline]
    pub fn at(distance_m: f64, rise_m: f64, angle_rad: f64, gravity_mps2: f64) -> Option<Self> {
        let (sin, cos) = angle_rad.sin_cos();
        // By the time it arrives, the hopper has fallen from the line of launch down to the target.
        let time_s = (2.0 * (distance_m * sin / cos - rise_m) / gravity_mps2).sqrt();
        let speed_mps = distance_m / (cos * time_s);
        let sink_mps = gravity_mps2 * time_s - speed_mps * sin;
        (sink_mps > 0.0).then(|| Self {
            speed_mps,
            range_by_speed_s: time_s * cos * (1.0 + speed_mps * sin / sink_mps),
            range_by_angle_m: time_s * speed_mps * (speed_mps * cos * cos / sink_mps - sin),
        })
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// The range at which a flight, integrated in small steps, comes down through a height.
    pub fn flown_range_m(speed_mps: f64, angle_rad: f64, rise_m: f64, gravity_mps2: f64) -> f64 {
        const STEP_S: f64 = 1e-4;
        let (mut range_m, mut height_m, mut climb_mps) = (0.0, 0.0, speed_mps * angle_rad.sin());
        while climb_mps > 0.0 || height_m > rise_m {
            range_m += speed_mps * angle_rad.cos() * STEP_S;
            height_m += (climb_mps - gravity_mps2 * STEP_S / 2.0) * STEP_S;
            climb_mps -= gravity_mps2 * STEP_S;
        }
        range_m - (height_m - rise_m) / climb_mps * speed_mps * angle_rad.cos()
    }

    #[test]
    fn shots_and_their_derivatives_match_integrated_flights() {
        for angle in [30.0, 45.0, 70.0].map(f64::to_radians) {
            for rise_m in [-2.0, 0.0, 1.2] {
                let shot = Shot::at(6.0, rise_m, angle, 1.62).unwrap();
                let range = |faster, higher| flown_range_m(shot.speed_mps + faster, angle + higher, rise_m, 1.62);
                assert!((range(0.0, 0.0) - 6.0).abs() < 1e-6);
                assert!(((range(1e-4, 0.0) - range(-1e-4, 0.0)) / 2e-4 - shot.range_by_speed_s).abs() < 1e-2);
                assert!(((range(0.0, 1e-4) - range(0.0, -1e-4)) / 2e-4 - shot.range_by_angle_m).abs() < 1e-2);
            }
        }
    }

    #[test]
    fn a_target_that_is_too_high_to_come_down_on_has_no_shot() {
        let reaches = |rise_m| Shot::at(2.0, rise_m, 45_f64.to_radians(), 1.62).is_some();
        assert_eq!([0.99, 1.01, 2.5, f64::NAN].map(reaches), [true, false, false, false]);
    }
}
