//! The tables `[attitude]` and `[laser]`.

use hopmap_data::control::Laser;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::checks::Checker;
use super::checks::Rule::{Between, Positive};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AttitudeSettings {
    /// The sigma about each axis.
    pub sigma_deg: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LaserSettings {
    sigma_m: f64,
    axis: Option<Vec<f64>>,
    offset_m: Option<Vec<f64>>,
}

impl AttitudeSettings {
    pub(super) fn check(&self, checker: &mut Checker) {
        checker.numbers("attitude.sigma_deg", [self.sigma_deg], Between(0.0, 45.0));
    }
}

impl LaserSettings {
    pub(super) fn check(&self, checker: &mut Checker) {
        checker.numbers("laser.sigma_m", [self.sigma_m], Positive);
        checker.vector("laser.axis", self.axis.as_deref(), 3);
        checker.vector("laser.offset_m", self.offset_m.as_deref(), 3);
        if self.axis.as_ref().is_some_and(|axis| axis.iter().all(|part| *part == 0.0)) {
            checker.refuse("laser.axis", "must be a direction, not zero");
        }
    }

    /// Unless it is stated otherwise, the laser lies at the main camera and points along its axis.
    pub fn resolved(&self, camera_offset_m: Vector3<f64>) -> Laser {
        let vector = |list: &Option<Vec<f64>>| {
            list.as_deref().and_then(<[f64]>::first_chunk).map(|&xyz| Vector3::<f64>::from(xyz))
        };
        Laser {
            axis: vector(&self.axis).map_or(Vector3::z(), |axis| axis.normalize()),
            offset_m: vector(&self.offset_m).unwrap_or(camera_offset_m),
            sigma_m: self.sigma_m,
        }
    }
}
