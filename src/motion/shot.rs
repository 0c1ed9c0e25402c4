//! Aiming: the speed that takes a launch of a given elevation to a target.

use super::Dynamics;

/// The launch at a given elevation that comes down on a target, and how its range answers to errors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shot {
    pub speed_mps: f64,
    /// Metres of range for each m/s of speed, at the target's height.
    pub range_by_speed_s: f64,
    /// Metres of range for each radian of elevation, at the target's height.
    pub range_by_angle_m: f64,
}

/// The speeds that launches of one elevation need to clear points. It is in single precision, for whole maps.
#[derive(Clone, Copy)]
pub struct Clearance {
    /// The tangent of the elevation.
    climb: f32,
    /// The fall from the line of launch after a level metre at 1 m/s.
    fall_mps2: f32,
}

impl Dynamics {
    /// `None` if no speed reaches the target, or only while still climbing.
    #[inline]
    pub fn shot(&self, distance_m: f64, rise_m: f64, elevation_rad: f64) -> Option<Shot> {
        let (sin, cos) = elevation_rad.sin_cos();
        // By the time it arrives, the hopper has fallen from the line of launch down to the target.
        let time_s = self.fall_time_s(distance_m * sin / cos - rise_m);
        let speed_mps = distance_m / (cos * time_s);
        let sink_mps = self.gravity_mps2 * time_s - speed_mps * sin;
        (sink_mps > 0.0).then(|| Shot {
            speed_mps,
            range_by_speed_s: time_s * cos * (1.0 + speed_mps * sin / sink_mps),
            range_by_angle_m: time_s * speed_mps * (speed_mps * cos * cos / sink_mps - sin),
        })
    }

    /// The speed that passes through a point, climbing or falling. `None` if the point is above the line of launch.
    pub fn speed_through_mps(&self, distance_m: f64, rise_m: f64, elevation_rad: f64) -> Option<f64> {
        let fall_m = distance_m * elevation_rad.tan() - rise_m;
        (fall_m > 0.0).then(|| distance_m / elevation_rad.cos() * (self.gravity_mps2 / (2.0 * fall_m)).sqrt())
    }

    pub fn clearance(&self, elevation_rad: f64) -> Clearance {
        let fall_mps2 = self.gravity_mps2 / 2.0 / elevation_rad.cos().powi(2);
        Clearance { climb: elevation_rad.tan() as f32, fall_mps2: fall_mps2 as f32 }
    }
}

impl Clearance {
    /// It is infinite for a point above the line of launch.
    #[inline]
    pub fn speed_mps(&self, distance_m: f32, rise_m: f32) -> f32 {
        distance_m * (self.fall_mps2 / (distance_m * self.climb - rise_m).max(0.0)).sqrt()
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
                let shot = Dynamics::uniform(1.62).shot(6.0, rise_m, angle).unwrap();
                let through_mps = Dynamics::uniform(1.62).speed_through_mps(6.0, rise_m, angle).unwrap();
                let clearing_mps = Dynamics::uniform(1.62).clearance(angle).speed_mps(6.0, rise_m as f32);
                assert!((through_mps - shot.speed_mps).abs() + (f64::from(clearing_mps) - shot.speed_mps).abs() < 1e-5);
                let range = |faster, higher| flown_range_m(shot.speed_mps + faster, angle + higher, rise_m, 1.62);
                assert!((range(0.0, 0.0) - 6.0).abs() < 1e-6);
                assert!(((range(1e-4, 0.0) - range(-1e-4, 0.0)) / 2e-4 - shot.range_by_speed_s).abs() < 1e-2);
                assert!(((range(0.0, 1e-4) - range(0.0, -1e-4)) / 2e-4 - shot.range_by_angle_m).abs() < 1e-2);
            }
        }
    }

    #[test]
    fn a_target_that_is_too_high_to_come_down_on_has_no_shot() {
        let reaches = |rise_m| Dynamics::uniform(1.62).shot(2.0, rise_m, 45_f64.to_radians()).is_some();
        assert_eq!([0.99, 1.01, 2.5, f64::NAN].map(reaches), [true, false, false, false]);
    }
}
