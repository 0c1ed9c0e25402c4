//! Weighing the images' evidence against the ground's smoothness, without rounding rocks and edges off.
//!
//! The change of disparity between neighbours is drawn towards the local slope, not towards zero, so slanted ground
//! costs nothing. Changes far from that slope are edges, and are drawn less and less. The linear system is
//! solved by Jacobi iterations with momentum.

use crate::raster::Raster;
use crate::raster::filter::box_blur;
use crate::simd::{at_least, at_most, vectorised};

const ITERATIONS: usize = 12;
const MOMENTUM: f32 = 0.6;
/// The images' evidence is linear only within about this many steps.
const MAX_MOVE: f32 = 0.8;
/// How far the change between neighbours may stray from the local slope: in steps, and as a share of that slope.
const LEVEL_TOLERANCE: f32 = 0.1;
const SLANT_TOLERANCE: f32 = 0.2;

/// The springs that tie each pixel to the next one along an axis.
struct Ties {
    strength: Vec<f32>,
    /// The strength times the change of disparity beyond the local slope.
    strain: Vec<f32>,
}

/// Moves the surface as the images' `weight` and `pull` ask, as far as the ties between neighbours allow.
pub fn smooth_towards(surface: &mut [f32], width: usize, weight: &[f32], pull: &[f32]) {
    let count = surface.len();
    let [across, down] = ties(surface, width);
    // The moves are padded by a row at each end, so that every pixel has four neighbours.
    let [mut moves, mut earlier] = [(); 2].map(|()| vec![0.0; count + 2 * width]);
    let mut forces = vec![0.0; count];
    let mut inverse_diagonal = vec![0.0; count];
    vectorised!({
        let [right, left, below, above] = four_ties(&across.strength, &down.strength, width, count);
        let [to_right, to_left, to_below, to_above] = four_ties(&across.strain, &down.strain, width, count);
        // Slices of one known length let the compiler drop the bounds checks.
        let weight = &weight[..count];
        let pull = &pull[..count];
        let forces = &mut forces[..count];
        let inverse_diagonal = &mut inverse_diagonal[..count];
        for i in 0..count {
            forces[i] = at_most(at_least(pull[i], -MAX_MOVE * weight[i]), MAX_MOVE * weight[i]) + to_right[i]
                - to_left[i]
                + to_below[i]
                - to_above[i];
            inverse_diagonal[i] = 1.0 / (weight[i] + right[i] + left[i] + below[i] + above[i] + 1e-3);
        }
        // Each iteration follows one row behind the one before it, while that row is still in the cache.
        let height = count / width;
        for front in 0..height + ITERATIONS {
            for iteration in (front + 1).saturating_sub(height)..ITERATIONS.min(front + 1) {
                let first = (front - iteration) * width;
                let (now, next) = if iteration % 2 == 0 { (&moves, &mut earlier) } else { (&earlier, &mut moves) };
                let at = |start: usize| &now[first + start..][..width];
                let here = at(width);
                let (east, west) = (at(width + 1), at(width - 1));
                let (south, north) = (at(2 * width), at(0));
                let next = &mut next[first + width..][..width];
                let (right, left) = (&right[first..][..width], &left[first..][..width]);
                let (below, above) = (&below[first..][..width], &above[first..][..width]);
                let (forces, inverse_diagonal) = (&forces[first..][..width], &inverse_diagonal[first..][..width]);
                for i in 0..width {
                    let pulled = right[i] * east[i] + left[i] * west[i] + below[i] * south[i] + above[i] * north[i];
                    next[i] = (forces[i] + pulled) * inverse_diagonal[i] + MOMENTUM * (here[i] - next[i]);
                }
            }
        }
    });
    const { assert!(ITERATIONS.is_multiple_of(2), "the last iteration must write to `moves`") };
    surface.iter_mut().zip(&moves[width..]).for_each(|(value, change)| *value += change);
}

/// Each pixel's ties to the right, left, below and above.
#[inline(always)]
fn four_ties<'a>(across: &'a [f32], down: &'a [f32], width: usize, count: usize) -> [&'a [f32]; 4] {
    [&across[width..][..count], &across[width - 1..][..count], &down[width..][..count], &down[..count]]
}

/// The ties across and down, each with a row of zeros in front. None leads out of the image.
fn ties(surface: &[f32], width: usize) -> [Ties; 2] {
    let mut changes_across = forward_differences(surface, width, 1);
    changes_across.values.chunks_exact_mut(width).for_each(|row| row[width - 1] = row[width - 2]);
    let changes_down = forward_differences(surface, width, width);
    let (slope_across, slope_down) = (local_slope(&changes_across), local_slope(&changes_down));

    let mut across = Ties::along(&changes_across, &slope_across, &slope_down);
    for values in [&mut across.strength, &mut across.strain] {
        values.chunks_exact_mut(width).for_each(|row| row[width - 1] = 0.0);
    }
    let mut down = Ties::along(&changes_down, &slope_down, &slope_across);
    for values in [&mut down.strength, &mut down.strain] {
        values[surface.len()..].fill(0.0);
    }
    [across, down]
}

/// The change from each value to the one `stride` further on; zero where there is none.
fn forward_differences(surface: &[f32], width: usize, stride: usize) -> Raster<f32> {
    let mut values = Vec::with_capacity(surface.len());
    values.extend(surface[stride..].iter().zip(surface).map(|(next, here)| next - here));
    values.resize(surface.len(), 0.0);
    Raster { width, height: surface.len() / width, values }
}

impl Ties {
    /// `changes` and `slope` are along the ties' axis, and `cross_slope` is along the other.
    fn along(changes: &Raster<f32>, slope: &Raster<f32>, cross_slope: &Raster<f32>) -> Self {
        let width = changes.width;
        let count = changes.values.len();
        let mut ties = Self { strength: vec![0.0; count + width], strain: vec![0.0; count + width] };
        vectorised!({
            let strength = &mut ties.strength[width..][..count];
            let strain = &mut ties.strain[width..][..count];
            let change = &changes.values[..count];
            let (own, other) = (&slope.values[..count], &cross_slope.values[..count]);
            for i in 0..count {
                // At a grazing angle a small bump changes the range by much.
                let squared_tolerance =
                    LEVEL_TOLERANCE.powi(2) + SLANT_TOLERANCE.powi(2) * (own[i] * own[i] + 0.25 * other[i] * other[i]);
                let excess = change[i] - own[i];
                strength[i] = 1.0 / (squared_tolerance + excess * excess);
                strain[i] = strength[i] * excess;
            }
        });
        ties
    }
}

/// The mean change around each pixel, with jumps cut down to size.
fn local_slope(changes: &Raster<f32>) -> Raster<f32> {
    let mut clipped = box_blur(&changes.map(|change| change.clamp(-3.0, 3.0)), 5);
    clipped
        .values
        .iter_mut()
        .zip(&changes.values)
        .for_each(|(mean, change)| *mean += (change - *mean).clamp(-0.7, 0.7));
    box_blur(&clipped, 4)
}
