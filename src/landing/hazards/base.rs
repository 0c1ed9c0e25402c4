//! The *base* is the lie of the land without its rocks, by a morphological opening. Slopes, steps and pits are its
//! hazards.

use hopmap_base::stats::normal_cdf;
use hopmap_raster::Raster;
use hopmap_raster::filter::gaussian_blur;
use hopmap_raster::morphology::{dilated, eroded, opened};
use hopmap_raster::shading::rise_per_pixel;
use nalgebra::{Point2, Vector2};

use super::relief::Relief;
use super::{Limits, RIM_PX};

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
/// A single cell's height counts, less this many sigmas, where it is above the blurred one.
const NARROW_SIGMAS: f32 = 2.0;
/// The sigma of a slope's tangent is this share of the height's sigma over the smoothing length, plus the floor below.
const SLOPE_NOISE: f32 = 0.05;
pub const LEAST_SLOPE_SIGMA: f32 = 0.02;
/// The cameras see a short slope that falls away from them edge-on, so stereo adds this share of it to that sigma. Only its
/// excess over the slope across so many smoothing lengths counts.
const BACK_SLOPE_SIGMA: f32 = 0.6;
const BROAD_SMOOTHINGS: f32 = 5.0;
/// The edge of a slope may lie this many of the height's sigmas further out.
const EDGE_SIGMAS: f32 = 5.0;
/// A brink may lie this many of them nearer to the camera.
const BRINK_SIGMAS: f32 = 15.0;
/// The sigma of a step or a pit that remains with exact points, as a share of the limit.
const LEAST_DROP_SIGMA: f32 = 0.06;
/// A boulder too wide for the opening's disc is found with one this many times as wide.
const BOULDER_BASES: f64 = 3.0;
/// A step is a change of height within this distance, which takes in the blur above.
const STEP_PX: f64 = 2.0;

pub struct Base {
    pub heights_m: Raster<f32>,
    /// The radius of the opening's disc.
    radius_px: f64,
    /// How far a harmless rock may stand above these heights.
    max_rock_m: f32,
}

/// The heights above the base, in units of the tallest harmless rock.
pub struct Bumps {
    pub unit_m: f32,
    /// Zero where the ground was not seen.
    pub heights: Raster<f32>,
    /// The greatest within the vehicle's radius.
    pub tallest: Raster<f32>,
}

impl Base {
    pub fn under(relief: &Relief, limits: &Limits) -> Self {
        let wanted_m = (BASE_ROCKS * limits.max_rock_m).max(BASE_RADII * limits.radius_m);
        let wanted_px = wanted_m / relief.heights_m.placement.cell_m;
        let radius_px = wanted_px.max(LEAST_BASE_PX);
        let heights_m = opened(&gaussian_blur(&relief.heights_m.cells, DENOISING_PX), radius_px + RIM_PX);
        // Under a disc that had to grow, every ridge would be a rock unless the limit grew with it.
        let max_rock_m = (limits.max_rock_m * radius_px / wanted_px) as f32;
        Self { heights_m, radius_px, max_rock_m }
    }

    pub fn bumps(&self, relief: &Relief, is_seen: &Raster<bool>, limits: &Limits) -> Bumps {
        let blurred_m = gaussian_blur(&relief.heights_m.cells, DENOISING_PX);
        let heights = Raster::from_fn(is_seen.width, is_seen.height, |x, y| {
            let narrow_m = relief.heights_m.cells[(x, y)] - NARROW_SIGMAS * relief.sigmas_m[(x, y)];
            let height_m = blurred_m[(x, y)].max(narrow_m) - self.heights_m[(x, y)];
            if is_seen[(x, y)] { height_m / self.max_rock_m } else { 0.0 }
        });
        let tallest = dilated(&heights, limits.body_px(relief.heights_m.placement.cell_m));
        Bumps { unit_m: self.max_rock_m, heights, tallest }
    }

    /// The chance that the ground itself is a hazard, and its slopes as tangents.
    pub fn chances(
        &self,
        relief: &Relief,
        limits: &Limits,
        seen_from_m: Option<Point2<f64>>,
    ) -> (Raster<f32>, Raster<f32>) {
        let cell_m = relief.heights_m.placement.cell_m;
        let smoothing_px = self.smoothing_px() as f32;
        let smoothed_m = |factor: f32| gaussian_blur(&self.heights_m, factor * smoothing_px);
        let smooth_m = smoothed_m(1.0);
        let [tangents, wider_tangents] = [&smooth_m, &smoothed_m(2.0)].map(|it| slope_tangents(it, cell_m as f32));
        let eye = seen_from_m
            .filter(|_| limits.is_stereo)
            .map(|place_m| relief.heights_m.placement.pixel_of(&place_m).cast::<f32>());
        let eye_and_broad_m = eye.map(|eye| (eye, smoothed_m(BROAD_SMOOTHINGS)));
        let drops_m = dilated(&self.steps_m().zip_map(&self.pits_m(), f32::max), limits.body_px(cell_m));
        let max_tangent = limits.max_slope_deg.to_radians().tan() as f32;
        let drops_m = drops_m.zip_map(&self.perches_m(max_tangent * cell_m as f32), f32::max);
        let chances = Raster::par_from_fn(tangents.width, tangents.height, |x, y| {
            let sigma_m = relief.sigmas_m[(x, y)];
            // Stereo has smoothed the ground already. What a further smoothing takes off a slope, it has taken too.
            let lost = if limits.is_stereo { (tangents[(x, y)] - wider_tangents[(x, y)]).max(0.0) } else { 0.0 };
            let fall = |heights_m: &Raster<f32>, eye: &Point2<f32>| {
                let (rise_m, away) = (rise_per_pixel(heights_m, x, y), away_from(eye, x, y));
                (rise_m.y * away.y - rise_m.x * away.x).max(0.0) / cell_m as f32
            };
            let edge_on = eye_and_broad_m
                .as_ref()
                .map_or(0.0, |(eye, broad_m)| BACK_SLOPE_SIGMA * (fall(&smooth_m, eye) - fall(broad_m, eye)).max(0.0));
            let slope_sigma = SLOPE_NOISE * sigma_m / (smoothing_px * cell_m as f32) + LEAST_SLOPE_SIGMA + edge_on;
            let by_slope = normal_cdf((tangents[(x, y)] + lost - max_tangent) / slope_sigma);
            let drop_sigma_m = sigma_m / 2.0 + LEAST_DROP_SIGMA * self.max_rock_m;
            by_slope.max(normal_cdf((drops_m[(x, y)] - self.max_rock_m) / drop_sigma_m))
        });
        if !limits.is_stereo {
            return (chances, tangents);
        }
        let wider = widened(&chances, &relief.sigmas_m, cell_m as f32);
        let Some(eye) = eye else { return (wider, tangents) };
        (wider.zip_map(&self.before_brinks(&chances, relief, &eye), f32::max), tangents)
    }

    /// Stereo carries the ground on over a brink, since the slope behind it fills few pixels or none. So a hazard that
    /// lies lower than a cell, and beyond it on the line of sight, may begin at that cell.
    fn before_brinks(&self, sharp: &Raster<f32>, relief: &Relief, eye: &Point2<f32>) -> Raster<f32> {
        let placement = relief.heights_m.placement;
        Raster::par_from_fn(sharp.width, sharp.height, |x, y| {
            let (here, away) = (Point2::new(x as f32, y as f32), away_from(eye, x, y));
            let steps = (BRINK_SIGMAS * relief.sigmas_m[(x, y)] / placement.cell_m as f32).min(sharp.width as f32);
            let beyond = (1..=steps as usize).map(|step| here + away * step as f32);
            let is_lower = |at: &Point2<f32>| self.heights_m.sample(at.x, at.y) < self.heights_m[(x, y)];
            beyond.filter(is_lower).map(|at| sharp.sample(at.x, at.y)).fold(0.0, f32::max)
        })
    }

    /// The sigma of the Gaussian over which slopes count.
    pub fn smoothing_px(&self) -> f64 {
        (SMOOTHING_BASES * self.radius_px).clamp(LEAST_SMOOTHING_PX, self.heights_m.width as f64)
    }

    /// The range of heights in a disc grows with its radius on a slope, and does not at a step.
    fn steps_m(&self) -> Raster<f32> {
        if self.radius_px < 2.0 * STEP_PX {
            return self.heights_m.map(|_| 0.0);
        }
        let range_m = |radius_px| {
            dilated(&self.heights_m, radius_px)
                .zip_map(&eroded(&self.heights_m, radius_px), |high_m, low_m| high_m - low_m)
        };
        range_m(STEP_PX).zip_map(&range_m(2.0 * STEP_PX), |near_m, far_m| 2.0 * near_m - far_m)
    }

    /// The height of a boulder's flat top, less that of a hill with the steepest harmless flanks.
    fn perches_m(&self, max_rise_m_per_px: f32) -> Raster<f32> {
        let radius_px = BOULDER_BASES * self.radius_px;
        let hill_m = max_rise_m_per_px * radius_px as f32;
        self.heights_m.zip_map(&opened(&self.heights_m, radius_px), |top_m, foot_m| top_m - foot_m - hill_m)
    }

    /// The depth of the hollows that are narrower than the disc.
    fn pits_m(&self) -> Raster<f32> {
        let radius_px = self.radius_px + RIM_PX;
        eroded(&dilated(&self.heights_m, radius_px), radius_px)
            .zip_map(&self.heights_m, |rim_m, floor_m| rim_m - floor_m)
    }
}

/// Stereo rounds off a brink, and so moves the edge of a slope by a distance that grows with its sigma.
fn widened(sharp: &Raster<f32>, sigmas_m: &Raster<f32>, cell_m: f32) -> Raster<f32> {
    let wider = [1.5, 2.5, 3.5].map(|radius_px| (radius_px, dilated(sharp, radius_px.into())));
    Raster::from_fn(sharp.width, sharp.height, |x, y| {
        let shift_px = EDGE_SIGMAS * sigmas_m[(x, y)] / cell_m;
        wider.iter().rfind(|(radius_px, _)| shift_px > *radius_px).map_or(sharp, |(_, chances)| chances)[(x, y)]
    })
}

/// The unit vector from a pixel to a cell, in columns and rows.
fn away_from(eye: &Point2<f32>, x: usize, y: usize) -> Vector2<f32> {
    (Point2::new(x as f32, y as f32) - eye).try_normalize(0.0).unwrap_or_default()
}

/// The steepest slope at each cell.
fn slope_tangents(heights_m: &Raster<f32>, cell_m: f32) -> Raster<f32> {
    Raster::from_fn(heights_m.width, heights_m.height, |x, y| rise_per_pixel(heights_m, x, y).norm() / cell_m)
}
