//! The bright level of a hop: the grey level of its bright ground, which thresholds are shares of.

use hopmap_base::stats::quantile;

/// The quantile within a frame lies under the few pixels of glare.
const WITHIN_FRAME_QUANTILE: f64 = 0.97;
/// The quantile among the frames lies over those that show only sky or shadow.
const AMONG_FRAMES_QUANTILE: f64 = 0.75;

/// The bright level of frames that are each given as a sample of their grey levels; zero if there are no samples.
pub fn bright_level(frames: impl Iterator<Item = impl Iterator<Item = f32>>) -> f32 {
    let levels = frames.filter_map(|samples| quantile(samples.map(f64::from), WITHIN_FRAME_QUANTILE));
    quantile(levels, AMONG_FRAMES_QUANTILE).unwrap_or(0.0) as f32
}
