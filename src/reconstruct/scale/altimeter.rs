//! Scale from an altimeter, after Paudel. One scale is fitted to all readings, since a single step has none at the apex.

use hopmap_base::stats::median;
use hopmap_data::flight::Flight;
use hopmap_data::model::Model;
use hopmap_geometry::pose::MovingPose;
use nalgebra::Vector3;

use super::Evidence;

/// Readings further off than this many sigmas are glitches.
const MAX_SIGMAS: f64 = 4.0;
const REFITS: usize = 4;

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

/// A frame's height in the model, and what the altimeter read then.
#[derive(Clone, Copy)]
struct Reading {
    height: f64,
    altitude_m: f64,
}

/// One scale for all readings: the slope of a line through altitude over height. The model's z must be up.
pub fn fit_scale(model: &Model, evidence: &Evidence) -> Option<Correction> {
    let reading = |(frame, pose): (usize, &MovingPose)| {
        Some(Reading { height: pose.centre().z, altitude_m: evidence.altitudes_m[frame]? })
    };
    let all: Vec<Reading> = model.posed().filter_map(reading).collect();
    let mut inliers = all.clone();
    let mut found = None;
    for _ in 0..REFITS {
        let count = inliers.len() as f64;
        let mean = |of: fn(&Reading) -> f64| inliers.iter().fold(0.0, |sum, reading| sum + of(reading) / count);
        let mean_height = mean(|reading| reading.height);
        let mean_altitude_m = mean(|reading| reading.altitude_m);
        let spread: f64 = inliers.iter().map(|reading| (reading.height - mean_height).powi(2)).sum();
        let products =
            inliers.iter().map(|reading| (reading.height - mean_height) * (reading.altitude_m - mean_altitude_m));
        let factor = products.sum::<f64>() / spread;
        let miss_m =
            |reading: &Reading| (reading.altitude_m - mean_altitude_m - factor * (reading.height - mean_height)).abs();
        let scatter_m = (inliers.iter().map(|reading| miss_m(reading).powi(2)).sum::<f64>() / (count - 2.0)).sqrt();
        let sigma_m = scatter_m.max(evidence.altimeter_sigma_m.unwrap_or(0.0));
        found = (inliers.len() >= 3).then(|| Correction { factor, relative_sigma: sigma_m / spread.sqrt() / factor });
        let robust_sigma_m = 1.5 * median(all.iter().map(miss_m))?;
        let limit_m = MAX_SIGMAS * robust_sigma_m.max(evidence.altimeter_sigma_m.unwrap_or(1e-9));
        inliers = all.iter().filter(|reading| miss_m(reading) <= limit_m).copied().collect();
    }
    found.filter(|found| (0.0..0.5).contains(&found.relative_sigma) && found.factor > 0.0)
}

/// Paudel's odometry: each step is scaled by its change of reading over its change of height, and the steps are added
/// up. A step that is nearly level, or lacks a reading, keeps the scale of the one before.
pub fn chain_steps(model: &mut Model, flight: &mut Flight, evidence: &Evidence) {
    let path: Vec<(usize, Vector3<f64>)> = model.posed().map(|(frame, pose)| (frame, pose.centre().coords)).collect();
    let (_, mut place) = path[0];
    let mut factor = 1.0;
    let mut mean_square_m2 = 0.0;
    for pair in path.windows(2) {
        let ((before, from), (frame, to)) = (pair[0], pair[1]);
        let step = to - from;
        if let (Some(low_m), Some(high_m), true) =
            (evidence.altitudes_m[before], evidence.altitudes_m[frame], step.z.abs() > 0.1 * step.norm())
        {
            factor = (high_m - low_m) / step.z;
        }
        place += step * factor;
        mean_square_m2 += (place - to).norm_squared() / path.len() as f64;
        if let Some(pose) = &mut model.poses[frame] {
            pose.world_from_camera.translation.vector = place;
        }
    }
    // The chain's departure from the rigid model shows its error.
    let reach_m = (path[path.len() - 1].1 - path[0].1).norm();
    flight.sigmas.touchdown_m = flight.sigmas.touchdown_m.hypot(mean_square_m2.sqrt());
    flight.sigmas.scale_pct = flight.sigmas.scale_pct.hypot(100.0 * mean_square_m2.sqrt() / reach_m);
}
