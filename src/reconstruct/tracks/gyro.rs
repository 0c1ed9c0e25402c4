//! The turns between frames by a gyro. They only steer the search, so a wrong log costs time and nothing else.

use hopmap_motion::InertialLog;
use nalgebra::UnitQuaternion;
use serde::Serialize;

/// Each frame's attitude against the first's, where the log has it. The default is no log.
#[derive(Default, Serialize)]
pub struct GyroAttitudes(Vec<Option<UnitQuaternion<f64>>>);

impl GyroAttitudes {
    pub fn new(log: &InertialLog, times_s: &[Option<f64>]) -> Self {
        Self(log.attitudes(times_s))
    }

    /// What takes bearings of the frame `from` to those of the frame `to`.
    pub(super) fn turn(&self, to: usize, from: usize) -> Option<UnitQuaternion<f64>> {
        Some((*self.0.get(to)?)?.inverse() * (*self.0.get(from)?)?)
    }
}
