//! The `[rover]` table, which missions and scenes may hold.

use serde::{Deserialize, Serialize};

/// What a wheeled rover can cross.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rover {
    pub max_step_m: f64,
    pub max_slope_deg: f64,
    pub track_m: f64,
    pub min_turn_radius_m: f64,
}

impl Default for Rover {
    fn default() -> Self {
        Self { max_step_m: 0.15, max_slope_deg: 25.0, track_m: 0.4, min_turn_radius_m: 0.5 }
    }
}
