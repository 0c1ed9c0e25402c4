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
use super::phantoms::{real_chance, real_share, student};
use super::relief::Relief;

/// The relative sigma of the slope of a pit's wall.
const WALL_SIGMA: f32 = 0.25;
/// Stereo bridges a pit that is narrower than this many of its sigmas of height.
const BRIDGED_SIGMAS: f32 = 100.0;
/// The cloud's dip is measured between these two rings, in radii of the pit. Where nothing is bridged, it is about half
/// of the listed depth, with this sigma as a share of that and of the cloud's sigma.
const FLOOR_RADII: [f64; 2] = [0.0, 0.5];
const RIM_RADII: [f64; 2] = [0.9, 1.3];
const DIP_SIGMA: f32 = 0.6;
/// So large a share of the catalogue's pits is real as a rule.
const USUALLY_REAL: f32 = 0.3;
/// Craters of each size cover the same share of old ground. This share is too steep, and missed by the search in the
/// frames, for each factor of e in their width.
const MISSED_WALL_SHARE: f32 = 6e-4;

/// The chance of standing on the wall of a bridged pit. One narrower than the vehicle does not tilt it.
pub fn missed_chance(sigma_m: f32, limits: &Limits) -> f32 {
    let widths = BRIDGED_SIGMAS * sigma_m / (2.0 * limits.radius_m) as f32;
    if limits.is_stereo && widths > 1.0 { (MISSED_WALL_SHARE * widths.ln()).min(1.0) } else { 0.0 }
}

/// Raises the `chances`, which lie on the relief's cells, to those of the pits' walls.
pub fn add_all(chances: &mut Raster<f32>, relief: &Relief, base: &Base, pits: &[Pit], limits: &Limits) {
    let ratios: Vec<f32> = pits.iter().map(|pit| cloud_ratio(relief, pit).unwrap_or(1.0)).collect();
    let share = real_share(&ratios, USUALLY_REAL);
    for (pit, ratio) in pits.iter().zip(ratios) {
        add(chances, &relief.heights_m, base, (pit, real_chance(ratio, share)), limits);
    }
}

/// How many times as likely the cloud's dip is with this pit as without it; `None` if the cloud does not cover it.
fn cloud_ratio(relief: &Relief, pit: &Pit) -> Option<f32> {
    let mean = |values: &Raster<f32>, [least, most]: [f64; 2]| {
        let around = relief.heights_m.cells_around(&pit.centre_m.xy(), most * pit.radius_m);
        let ring = around.filter(|(_, step_m)| (least..most).contains(&(step_m.norm() / pit.radius_m)));
        let (sum, count) = ring
            .filter(|(cell, _)| relief.is_sampled[*cell])
            .fold((0.0, 0.0), |(sum, count), (cell, _)| (sum + values[cell], count + 1.0));
        (count > 0.0).then(|| sum / count)
    };
    let dip_m = mean(&relief.heights_m.cells, RIM_RADII)? - mean(&relief.heights_m.cells, FLOOR_RADII)?;
    let sigma_m = mean(&relief.sigmas_m, FLOOR_RADII)?;
    let bridged = BRIDGED_SIGMAS * sigma_m / (2.0 * pit.radius_m) as f32;
    let expected_m = pit.depth_m as f32 / 2.0 / (1.0 + bridged * bridged);
    let (without_m, with_m) = (DIP_SIGMA * sigma_m, DIP_SIGMA * sigma_m.hypot(expected_m));
    // A dip that is deeper than expected is no evidence against a pit, and a rise none for it.
    Some(student((dip_m - expected_m).min(0.0), with_m) / with_m / (student(dip_m.max(0.0), without_m) / without_m))
}

fn add(chances: &mut Raster<f32>, grid: &Grid<f32>, base: &Base, (pit, real_chance): (&Pit, f32), limits: &Limits) {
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
        chances[cell] =
            chances[cell].max(real_chance * normal_cdf(excess / (WALL_SIGMA * wall.norm() as f32 + LEAST_SLOPE_SIGMA)));
    }
}
