//! Scenery that seems to stay in the image, and must not be taken for a part of the vehicle.

use hopmap_raster::Raster;
use hopmap_raster::regions::{Region, surroundings};
use nalgebra::Vector2;

use super::agreement::Agreement;
use crate::frames::directions::gradient;

/// Gradients whose sum keeps this share of their lengths belong to one edge.
const ONE_EDGE_SHARE: f32 = 0.7;
/// Surroundings whose successive views agree by this share of their texture move only a little.
const SLOW_SHARE: f64 = 0.2;
/// The width of the ring that counts as a region's surroundings.
const RING_PX: usize = 4;
/// Blank surroundings count as having this much texture, so that the little they have decides nothing.
const MIN_RING_TEXTURE: f32 = 0.3;

/// A horizon or a limb slides along itself, and so seems to stay: as a whole under a black sky, or around the point
/// that it pivots on. A lone edge is the hull's only if it is long and lit on both sides.
pub fn is_skyline(region: &Region, mean_image: &Raster<f32>, dark_level: f32) -> bool {
    let gradients = || region.iter().map(|&(x, y)| gradient(mean_image, x, y));
    let length_of_sum = gradients().sum::<Vector2<f32>>().norm();
    let sum_of_lengths: f32 = gradients().map(|gradient| gradient.norm()).sum();
    let is_one_edge = length_of_sum > ONE_EDGE_SHARE * sum_of_lengths;
    let extent = |along: fn(&(usize, usize)) -> usize| {
        region.iter().map(along).max().unwrap_or(0) - region.iter().map(along).min().unwrap_or(0)
    };
    let is_long = 2 * extent(|&(x, _)| x) > mean_image.width || 2 * extent(|&(_, y)| y) > mean_image.height;
    let dark_pixels = region.iter().filter(|&&at| mean_image[at] < dark_level).count();
    let borders_on_dark = 10 * dark_pixels > region.len();
    is_one_edge && (borders_on_dark || !is_long)
}

/// Around far ground and the focus of expansion, motion grows by degrees. At a fixed thing's outline it jumps.
///
/// `is_outside` holds for the pixels of no region, and `is_beyond` for those that no region's filters reach either.
pub fn is_slow_ground(
    region: &Region,
    agreement: &Agreement,
    is_outside: &Raster<bool>,
    is_beyond: &Raster<bool>,
) -> bool {
    let mut successive_agreement = 0.0;
    let mut texture = 0.0;
    for at in surroundings(region, is_outside, RING_PX).filter(|&at| is_beyond[at]) {
        successive_agreement += f64::from(agreement.of_successive[at]);
        texture += f64::from(agreement.texture[at].max(MIN_RING_TEXTURE));
    }
    successive_agreement > SLOW_SHARE * texture
}
