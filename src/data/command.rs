//! A command that was sent, and how it was flown.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

/// A launch in the site frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Command {
    pub heading_deg: f64,
    pub launch_angle_deg: f64,
    pub speed_mps: f64,
}

/// A hop's command beside the flight that followed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Commanded {
    pub command: Command,
    pub flown: Command,
}

impl Command {
    pub fn of_velocity(velocity_mps: &Vector3<f64>) -> Self {
        Self {
            heading_deg: velocity_mps.y.atan2(velocity_mps.x).to_degrees(),
            launch_angle_deg: velocity_mps.z.atan2(velocity_mps.xy().norm()).to_degrees(),
            speed_mps: velocity_mps.norm(),
        }
    }
}
