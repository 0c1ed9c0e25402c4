//! The pits that the frames show, and those that could have been missed.
//!
//! From a grazing view stereo bridges a pit, since its near wall is hidden. So each is drawn on the base as a paraboloid,
//! and judged by its own slopes.

use hopmap_base::stats::normal_cdf;
use hopmap_data::rocks::Pit;
use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::Vector2;

use super::Limits;
use super::base::{Base, LEAST_SLOPE_SIGMA};

/// The relative sigma of the slope of a pit's wall.
const WALL_SIGMA: f32 = 0.25;
/// Stereo bridges a pit that is narrower than this many of its sigmas of height.
const BRIDGED_SIGMAS: f32 = 100.0;
/// Craters of each size cover the same share of old ground. This share is too steep, and missed by the search in the
/// frames, for each factor of e in their width.
const MISSED_WALL_SHARE: f32 = 6e-4;

/// The chance of standing on the wall of a bridged pit. One narrower than the vehicle does not tilt it.
pub fn missed_chance(sigma_m: f32, limits: &Limits) -> f32 {
    let widths = BRIDGED_SIGMAS * sigma_m / (2.0 * limits.radius_m) as f32;
    if limits.is_stereo && widths > 1.0 { (MISSED_WALL_SHARE * widths.ln()).min(1.0) } else { 0.0 }
}

/// Raises the `chances`, which lie on the cells of `grid`, to those of the pit's walls.
pub fn add(chances: &mut Raster<f32>, grid: &Grid<f32>, base: &Base, pit: &Pit, limits: &Limits) {
    let smoothing_m = base.smoothing_px() * grid.placement.cell_m;
    let reach_m = pit.radius_m + smoothing_m;
    let base_m = |step_m: Vector2<f64>| {
        let pixel = grid.placement.pixel_of(&(pit.centre_m.xy() + step_m)).cast::<f32>();
        f64::from(base.heights_m.sample(pixel.x, pixel.y))
    };
    let tilt = Vector2::from_fn(|axis, _| {
        (base_m(Vector2::ith(axis, reach_m)) - base_m(Vector2::ith(axis, -reach_m))) / (2.0 * reach_m)
    });
    let max_tangent = limits.max_slope_deg.to_radians().tan();
    for (cell, step_m) in grid.cells_around(&pit.centre_m.xy(), reach_m).filter(|(_, step_m)| step_m.norm() <= reach_m)
    {
        // The smoothing rounds off the wall at the rim.
        let inside = normal_cdf(((pit.radius_m - step_m.norm()) / smoothing_m) as f32);
        let wall = step_m * (2.0 * pit.depth_m / pit.radius_m.powi(2) * f64::from(inside));
        let excess = ((tilt + wall).norm() - max_tangent) as f32;
        chances[cell] = chances[cell].max(normal_cdf(excess / (WALL_SIGMA * wall.norm() as f32 + LEAST_SLOPE_SIGMA)));
    }
}
