//! The equation of motion.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

/// The forces on a body in free flight, in a frame with z up.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dynamics {
    pub gravity_mps2: f64,
}

impl Dynamics {
    pub fn uniform(gravity_mps2: f64) -> Self {
        Self { gravity_mps2 }
    }

    /// The velocity that a free body gains in `span_s`.
    pub fn gained_mps(&self, span_s: f64) -> Vector3<f64> {
        Vector3::z() * (-self.gravity_mps2 * span_s)
    }

    /// The height that a body gains in `span_s`, if it starts upward at `climb_mps`.
    pub fn rise_m(&self, climb_mps: f64, span_s: f64) -> f64 {
        span_s * (climb_mps - self.gravity_mps2 * span_s / 2.0)
    }

    /// The time that a body takes to fall this far from rest.
    pub fn fall_time_s(&self, fall_m: f64) -> f64 {
        (2.0 * fall_m / self.gravity_mps2).sqrt()
    }

    /// A speed that is typical of hops of this length.
    pub fn typical_speed_mps(&self, length_m: f64) -> f64 {
        (self.gravity_mps2 * length_m).sqrt()
    }

    /// The height of a flight of `span_s` above the chord between its ends.
    pub fn sag_m(&self, span_s: f64) -> f64 {
        self.gravity_mps2 * span_s.powi(2) / 8.0
    }

    /// The range of a launch over level ground.
    pub fn level_range_m(&self, speed_mps: f64, elevation_rad: f64) -> f64 {
        (2.0 * elevation_rad).sin() / self.gravity_mps2 * speed_mps.powi(2)
    }
}
