//! Scale from an altimeter.

use nalgebra::Vector3;

use super::Evidence;
use crate::data::flight::Flight;
use crate::data::model::Model;
use crate::stats::median;

/// Readings further off than this many sigmas are glitches.
const MAX_SIGMAS: f64 = 4.0;

/// What a model's scale should be multiplied by.
#[derive(Clone, Copy)]
pub struct Correction {
    pub factor: f64,
    pub relative_sigma: f64,
}

impl Correction {
    /// Whether it is too large for the two sigmas, so that a mean would be wrong and sure of itself.
    pub fn contradicts(self, present_sigma: f64) -> bool {
        self.factor.ln().abs() > MAX_SIGMAS * present_sigma.hypot(self.relative_sigma)
    }

    /// The weighted mean of this correction and none, where the present scale has the given relative sigma.
    pub fn weighed_with(self, present_sigma: f64) -> Self {
        let share = present_sigma.powi(2) / (present_sigma.powi(2) + self.relative_sigma.powi(2));
        Self { factor: 1.0 + share * (self.factor - 1.0), relative_sigma: present_sigma * (1.0 - share).sqrt() }
    }
}

/// One scale for all readings: the slope of reading over height. The model's z must be up.
pub fn fit_scale(model: &Model, evidence: &Evidence) -> Option<Correction> {
    let all: Vec<(f64, f64)> =
        model.posed().filter_map(|(frame, pose)| Some((pose.centre().z, evidence.altitudes_m[frame]?))).collect();
    let (mut kept, mut found) = (all.clone(), None);
    for _ in 0..4 {
        let count = kept.len() as f64;
        let (height, reading) =
            kept.iter().fold((0.0, 0.0), |sum, pair| (sum.0 + pair.0 / count, sum.1 + pair.1 / count));
        let spread: f64 = kept.iter().map(|pair| (pair.0 - height).powi(2)).sum();
        let factor = kept.iter().map(|pair| (pair.0 - height) * (pair.1 - reading)).sum::<f64>() / spread;
        let miss_m = |pair: &(f64, f64)| (pair.1 - reading - factor * (pair.0 - height)).abs();
        let scatter_m = (kept.iter().map(|pair| miss_m(pair).powi(2)).sum::<f64>() / (count - 2.0)).sqrt();
        let sigma_m = scatter_m.max(evidence.altimeter_sigma_m.unwrap_or(0.0));
        found = (kept.len() >= 3).then(|| Correction { factor, relative_sigma: sigma_m / spread.sqrt() / factor });
        let limit_m =
            MAX_SIGMAS * (1.5 * median(all.iter().map(miss_m))?).max(evidence.altimeter_sigma_m.unwrap_or(1e-9));
        kept = all.iter().filter(|pair| miss_m(pair) <= limit_m).copied().collect();
    }
    found.filter(|found| (0.0..0.5).contains(&found.relative_sigma) && found.factor > 0.0)
}

/// Paudel's odometry: each step is scaled by its change of reading over its change of height, and the steps are added
/// up. A step that is nearly level, or lacks a reading, keeps the scale of the one before.
pub fn chain_steps(model: &mut Model, flight: &mut Flight, evidence: &Evidence) {
    let path: Vec<(usize, Vector3<f64>)> = model.posed().map(|(frame, pose)| (frame, pose.centre().coords)).collect();
    let (mut place, mut factor, mut squares) = (path[0].1, 1.0, 0.0);
    for pair in path.windows(2) {
        let ((before, from), (frame, to)) = (pair[0], pair[1]);
        let step = to - from;
        if let (Some(low_m), Some(high_m), true) =
            (evidence.altitudes_m[before], evidence.altitudes_m[frame], step.z.abs() > 0.1 * step.norm())
        {
            factor = (high_m - low_m) / step.z;
        }
        place += step * factor;
        squares += (place - to).norm_squared() / path.len() as f64;
        if let Some(pose) = &mut model.poses[frame] {
            pose.world_from_camera.translation.vector = place;
        }
    }
    // The chain's departure from the rigid model shows its error.
    let reach_m = (path[path.len() - 1].1 - path[0].1).norm();
    flight.sigmas.touchdown_m = flight.sigmas.touchdown_m.hypot(squares.sqrt());
    flight.sigmas.scale_pct = flight.sigmas.scale_pct.hypot(100.0 * squares.sqrt() / reach_m);
}
