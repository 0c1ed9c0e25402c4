//! The chance that a place is a hazard to something of the hopper's size, given the errors of the surface.

mod relief;
#[cfg(test)]
mod tests;

use nalgebra::Point2;

use self::relief::{Gathered, Relief};
use super::project::Settings;
use crate::data::cloud::Cloud;
use crate::data::hopper::Hopper;
use crate::data::site::Situation;
use crate::data::surface::HazardMap;
use crate::raster::filter::gaussian_blur;
use crate::raster::grid::{Grid, Placement};
use crate::raster::morphology::{dilated, opened};
use crate::raster::{Raster, gaps};
use crate::stats::normal_cdf;

/// A cell is this share of the widest gap that cannot hide a rock.
const CELL_GAPS: f64 = 0.2;
/// The map for looking ahead is this many times as coarse, or more if it would exceed the side below.
const WIDE_COARSENESS: f64 = 3.0;
const WIDE_SIDE_CELLS: f64 = 600.0;

/// What a vehicle bears, and how far the data may be trusted.
pub struct Limits {
    pub radius_m: f64,
    pub max_rock_m: f64,
    pub max_slope_deg: f64,
    /// The widest gap between points that is filled.
    pub gap_m: f64,
    pub is_stereo: bool,
}

impl Limits {
    fn of(hopper: &Hopper, settings: &Settings) -> Self {
        let Hopper { radius_m, max_rock_m, max_slope_deg, .. } = *hopper;
        Self { radius_m, max_rock_m, max_slope_deg, gap_m: settings.gap_m(hopper), is_stereo: settings.from_stereo }
    }
}

/// On any grid of at least two cells a side. Also gives the slopes, as tangents.
pub fn on_grid(cloud: &Cloud, placement: Placement, size: (usize, usize), limits: &Limits) -> (HazardMap, Raster<f32>) {
    let mut gathered = Gathered::over(placement, size, limits.max_rock_m);
    gathered.add(cloud);
    let relief = gathered.relief();
    drop(gathered);
    judge(relief, limits)
}

/// Of a square around the launch point that holds every aim point and its scatter.
pub fn within_reach(cloud: &Cloud, situation: &Situation, settings: &Settings) -> HazardMap {
    let hopper = &situation.hopper;
    let (half_side_m, cell_m) = (settings.half_side_m(hopper), fine_cell_m(hopper, settings));
    let mut gathered = Gathered::new(&situation.launch_m.xy(), half_side_m, cell_m, hopper.max_rock_m);
    gathered.add(cloud);
    judge(gathered.relief(), &Limits::of(hopper, settings)).0
}

/// The ground up to the horizon of the look ahead.
pub struct Horizon(Gathered);

impl Horizon {
    pub fn around(centre_m: &Point2<f64>, hopper: &Hopper, settings: &Settings) -> Self {
        let horizon_m = settings.horizon_m(hopper);
        let cell_m = (WIDE_COARSENESS * fine_cell_m(hopper, settings)).max(2.0 * horizon_m / WIDE_SIDE_CELLS);
        Self(Gathered::new(centre_m, horizon_m, cell_m, hopper.max_rock_m))
    }

    pub fn add(&mut self, cloud: &Cloud) {
        self.0.add(cloud);
    }

    pub fn hazards(&self, hopper: &Hopper, settings: &Settings) -> HazardMap {
        judge(self.0.cropped(hopper.max_hop_m).relief(), &Limits::of(hopper, settings)).0
    }
}

pub fn within_horizon(cloud: &Cloud, situation: &Situation, settings: &Settings) -> HazardMap {
    let mut horizon = Horizon::around(&situation.launch_m.xy(), &situation.hopper, settings);
    horizon.add(cloud);
    horizon.hazards(&situation.hopper, settings)
}

fn fine_cell_m(hopper: &Hopper, settings: &Settings) -> f64 {
    let side_m = 2.0 * settings.half_side_m(hopper);
    (CELL_GAPS * settings.gap_m(hopper)).clamp(side_m / settings.size_px as f64, side_m / 64.0)
}

/// Anything narrower than a disc of this many `max_rock_m`, or the vehicle's radii, is a rock and not the lie of the land.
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

fn judge(relief: Relief, limits: &Limits) -> (HazardMap, Raster<f32>) {
    let (placement, cell_m) = (relief.heights_m.placement, relief.heights_m.placement.cell_m);
    let is_seen = gaps::covered(&relief.is_sampled, limits.gap_m / cell_m);
    let wanted_px = (BASE_ROCKS * limits.max_rock_m).max(BASE_RADII * limits.radius_m) / cell_m;
    let (base_px, body_px) = (wanted_px.max(LEAST_BASE_PX), limits.radius_m / cell_m + RIM_PX);
    let base_m = opened(&gaussian_blur(&relief.heights_m.cells, DENOISING_PX), base_px + RIM_PX);

    // Under a disc that had to grow, every ridge would be a rock unless the limit grew with it.
    let max_rock_m = (limits.max_rock_m * base_px / wanted_px) as f32;
    let rocks = Raster::from_fn(base_m.width, base_m.height, |x, y| {
        let height_m = relief.heights_m.cells[(x, y)] - base_m[(x, y)];
        if is_seen[(x, y)] {
            rock_chance(height_m / max_rock_m, relief.sigmas_m[(x, y)] / max_rock_m, limits.is_stereo)
        } else {
            0.0
        }
    });
    let rocks = dilated(&rocks, body_px);
    let smoothing_px = (SMOOTHING_BASES * base_px).clamp(LEAST_SMOOTHING_PX, base_m.width as f64);
    let tangents = slopes(&gaussian_blur(&base_m, smoothing_px as f32), cell_m as f32);
    let (limit, length_m) = (limits.max_slope_deg.to_radians().tan() as f32, smoothing_px as f32 * cell_m as f32);
    let borders_unseen = dilated(&is_seen.map(|&is_seen| u8::from(!is_seen)), body_px);
    let chances = Raster::from_fn(rocks.width, rocks.height, |x, y| {
        let slope_sigma = SLOPE_NOISE * relief.sigmas_m[(x, y)] / length_m + LEAST_SLOPE_SIGMA;
        let chance = 1.0 - (1.0 - rocks[(x, y)]) * (1.0 - normal_cdf((tangents[(x, y)] - limit) / slope_sigma));
        let is_known = is_seen[(x, y)] && (borders_unseen[(x, y)] == 0 || chance > HazardMap::LIKELY);
        if is_known { chance } else { f32::NAN }
    });
    (HazardMap { heights_m: relief.heights_m, chances: Grid { placement, cells: chances } }, tangents)
}

/// A map shows a small rock lower than it is. Its cells lose the least share. With stereo the loss grows, and is
/// halfway to the most at the given sigma. `scripts/rock_study.py` measures it.
const LEAST_LOSS: f32 = 0.1;
const MOST_LOSS: f32 = 0.5;
const HALFWAY_SIGMA: f32 = 0.08;
/// The scatter of a rock's mapped height that remains with exact points.
const LEAST_ROCK_SIGMA: f32 = 0.06;
/// Stereo also loses a few rocks almost wholly, which a normal error would rule out: this times the height cubed.
const MOSTLY_LOST: f32 = 0.6;

/// That a bump is a hazard, from its mapped height and the surface's sigma, both in units of the limit.
fn rock_chance(height: f32, sigma: f32, is_stereo: bool) -> f32 {
    let blur = if is_stereo { sigma / (sigma + HALFWAY_SIGMA) } else { 0.0 };
    let shown = 1.0 - LEAST_LOSS - (MOST_LOSS - LEAST_LOSS) * blur;
    normal_cdf((height - shown) / (sigma + LEAST_ROCK_SIGMA)).max(MOSTLY_LOST * blur * height.min(1.0).powi(3))
}

/// The error of a slope, as a tangent: this share of the height's sigma over the smoothing length, and a floor.
const SLOPE_NOISE: f32 = 0.25;
const LEAST_SLOPE_SIGMA: f32 = 0.02;

/// As tangents.
fn slopes(heights_m: &Raster<f32>, cell_m: f32) -> Raster<f32> {
    Raster::from_fn(heights_m.width, heights_m.height, |x, y| {
        let (left, right) = (x.saturating_sub(1), (x + 1).min(heights_m.width - 1));
        let (top, bottom) = (y.saturating_sub(1), (y + 1).min(heights_m.height - 1));
        let east = (heights_m[(right, y)] - heights_m[(left, y)]) / (right - left) as f32;
        let south = (heights_m[(x, bottom)] - heights_m[(x, top)]) / (bottom - top) as f32;
        (east * east + south * south).sqrt() / cell_m
    })
}
