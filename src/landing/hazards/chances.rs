//! From heights and their sigmas to the chance of a hazard.
//!
//! A morphological opening gives the *base*: the lie of the land without its rocks. A cell is a hazard if a rock within
//! the vehicle's radius stands too high above the base, or if the base is too steep.

use super::Limits;
use super::relief::Relief;
use crate::data::surface::HazardMap;
use crate::raster::filter::gaussian_blur;
use crate::raster::grid::Grid;
use crate::raster::morphology::{dilated, opened};
use crate::raster::{Raster, gaps};
use crate::stats::normal_cdf;

/// Whatever is narrower than the opening's disc is a rock. The disc's radius is this many `max_rock_m`, or this many of
/// the vehicle's radii if that is more.
const BASE_ROCKS: f64 = 3.0;
const BASE_RADII: f64 = 2.5;
/// Slopes are smoothed over this share of that disc's radius.
const SMOOTHING_BASES: f64 = 1.0 / 3.0;
/// Without this blur the base would follow the lowest noise.
const DENOISING_PX: f32 = 0.7;
/// On coarse cells the disc and the smoothing grow to these sizes.
const LEAST_BASE_PX: f64 = 1.5;
const LEAST_SMOOTHING_PX: f64 = 0.8;
/// Discs are this much wider than their radius, since what a cell holds need not lie at its centre.
const RIM_PX: f64 = 0.5;

/// A map shows a small rock lower than it is. Gridding alone lowers it by this share.
const LEAST_LOSS: f32 = 0.1;
/// Stereo lowers it further as the surface's sigma grows, up to this share in all. `scripts/studies/rock_study.py`
/// measures these losses.
const MOST_LOSS: f32 = 0.5;
/// At this sigma, in units of `max_rock_m`, the loss is halfway between the two.
const HALFWAY_SIGMA: f32 = 0.08;
/// The scatter of a rock's mapped height that remains with exact points.
const LEAST_ROCK_SIGMA: f32 = 0.06;
/// Stereo also loses a few rocks almost wholly, which a normal error would rule out. So a bump's chance has a floor,
/// which with the poorest stereo is this times the cube of its height.
const MOSTLY_LOST: f32 = 0.6;

/// The sigma of a slope's tangent is this share of the height's sigma over the smoothing length, plus the floor below.
const SLOPE_NOISE: f32 = 0.25;
const LEAST_SLOPE_SIGMA: f32 = 0.02;

pub struct Judged {
    pub map: HazardMap,
    /// The slopes of the base.
    pub slope_tangents: Raster<f32>,
}

pub fn judge(relief: Relief, limits: &Limits) -> Judged {
    let placement = relief.heights_m.placement;
    let cell_m = placement.cell_m;
    let body_px = limits.radius_m / cell_m + RIM_PX;
    let is_seen = gaps::covered(&relief.is_sampled, limits.gap_m / cell_m);
    let touches_unseen = dilated(&is_seen.map(|&is_seen| u8::from(!is_seen)), body_px);

    let base = Base::under(&relief, limits);
    let rock_chances = dilated(&rock_chances(&relief, &base, &is_seen, limits.is_stereo), body_px);

    let smoothing_px = (SMOOTHING_BASES * base.radius_px).clamp(LEAST_SMOOTHING_PX, is_seen.width as f64) as f32;
    let smoothing_m = smoothing_px * cell_m as f32;
    let slope_tangents = slope_tangents(&gaussian_blur(&base.heights_m, smoothing_px), cell_m as f32);
    let max_tangent = limits.max_slope_deg.to_radians().tan() as f32;

    let chances = Raster::from_fn(is_seen.width, is_seen.height, |x, y| {
        let slope_sigma = SLOPE_NOISE * relief.sigmas_m[(x, y)] / smoothing_m + LEAST_SLOPE_SIGMA;
        let slope_chance = normal_cdf((slope_tangents[(x, y)] - max_tangent) / slope_sigma);
        let chance = 1.0 - (1.0 - rock_chances[(x, y)]) * (1.0 - slope_chance);
        // Beside unseen ground a cell can be known to be a hazard, but not to be safe.
        let is_known = is_seen[(x, y)] && (touches_unseen[(x, y)] == 0 || chance > HazardMap::LIKELY);
        if is_known { chance } else { f32::NAN }
    });
    let map = HazardMap { heights_m: relief.heights_m, chances: Grid { placement, cells: chances } };
    Judged { map, slope_tangents }
}

struct Base {
    heights_m: Raster<f32>,
    /// The radius of the opening's disc.
    radius_px: f64,
    /// How far a harmless rock may stand above these heights.
    max_rock_m: f32,
}

impl Base {
    fn under(relief: &Relief, limits: &Limits) -> Self {
        let wanted_m = (BASE_ROCKS * limits.max_rock_m).max(BASE_RADII * limits.radius_m);
        let wanted_px = wanted_m / relief.heights_m.placement.cell_m;
        let radius_px = wanted_px.max(LEAST_BASE_PX);
        let heights_m = opened(&gaussian_blur(&relief.heights_m.cells, DENOISING_PX), radius_px + RIM_PX);
        // Under a disc that had to grow, every ridge would be a rock unless the limit grew with it.
        let max_rock_m = (limits.max_rock_m * radius_px / wanted_px) as f32;
        Self { heights_m, radius_px, max_rock_m }
    }
}

/// The chance that each cell itself holds too high a rock; 0 where it was not seen.
fn rock_chances(relief: &Relief, base: &Base, is_seen: &Raster<bool>, is_stereo: bool) -> Raster<f32> {
    Raster::from_fn(is_seen.width, is_seen.height, |x, y| {
        if !is_seen[(x, y)] {
            return 0.0;
        }
        let height_m = relief.heights_m.cells[(x, y)] - base.heights_m[(x, y)];
        rock_chance(height_m / base.max_rock_m, relief.sigmas_m[(x, y)] / base.max_rock_m, is_stereo)
    })
}

/// The chance that a bump is a hazard, from its mapped height and the surface's sigma, both in units of the limit.
fn rock_chance(height: f32, sigma: f32, is_stereo: bool) -> f32 {
    let blur = if is_stereo { sigma / (sigma + HALFWAY_SIGMA) } else { 0.0 };
    let mapped_limit = 1.0 - LEAST_LOSS - (MOST_LOSS - LEAST_LOSS) * blur;
    let by_normal_error = normal_cdf((height - mapped_limit) / (sigma + LEAST_ROCK_SIGMA));
    let by_lost_rock = MOSTLY_LOST * blur * height.min(1.0).powi(3);
    by_normal_error.max(by_lost_rock)
}

/// The steepest slope at each cell, by central differences.
fn slope_tangents(heights_m: &Raster<f32>, cell_m: f32) -> Raster<f32> {
    Raster::from_fn(heights_m.width, heights_m.height, |x, y| {
        let (left, right) = (x.saturating_sub(1), (x + 1).min(heights_m.width - 1));
        let (top, bottom) = (y.saturating_sub(1), (y + 1).min(heights_m.height - 1));
        let east = (heights_m[(right, y)] - heights_m[(left, y)]) / (right - left) as f32;
        let south = (heights_m[(x, bottom)] - heights_m[(x, top)]) / (bottom - top) as f32;
        (east * east + south * south).sqrt() / cell_m
    })
}
