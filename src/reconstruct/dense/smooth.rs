//! Weighing the images' evidence against the ground's smoothness, without rounding rocks and edges off.
//!
//! The change of nearness between neighbours is drawn towards the local slope, not towards zero, so slanted ground
//! costs nothing. Changes far from that slope are edges, and are drawn less and less.

use crate::raster::Raster;
use crate::raster::filter::box_blur;
use crate::simd::{at_least, at_most, vectorised};

const SWEEPS: usize = 12;
const MOMENTUM: f32 = 0.6;
/// The images' evidence is linear only within about this many steps.
const MAX_MOVE: f32 = 0.8;
/// How far the change between neighbours may stray from the local slope: in steps, and as a share of that slope.
const LEVEL_TOLERANCE: f32 = 0.1;
const SLANT_TOLERANCE: f32 = 0.2;

/// The tie of each pixel to the one `stride` further on.
struct Ties {
    strength: Vec<f32>,
    /// The strength times the change of nearness beyond the local slope.
    strain: Vec<f32>,
}

pub fn smooth_towards(surface: &mut Raster<f32>, weight: &Raster<f32>, pull: &Raster<f32>) {
    let (width, count) = (surface.width, surface.values.len());
    let [across, down] = ties(surface);
    // All arrays but the ties' are shifted by a row, so that every pixel has four neighbours.
    let (mut moves, mut earlier) = (vec![0.0; count + 2 * width], vec![0.0; count + 2 * width]);
    let (mut pushes, mut yields) = (vec![0.0; count], vec![0.0; count]);
    vectorised!({
        let [right, left, below, above] = four(&across.strength, &down.strength, width, count);
        let [to_right, to_left, to_below, to_above] = four(&across.strain, &down.strain, width, count);
        let (weight, pull, pushes, yields) =
            (&weight.values[..count], &pull.values[..count], &mut pushes[..count], &mut yields[..count]);
        for i in 0..count {
            pushes[i] = at_most(at_least(pull[i], -MAX_MOVE * weight[i]), MAX_MOVE * weight[i]) + to_right[i]
                - to_left[i]
                + to_below[i]
                - to_above[i];
            yields[i] = 1.0 / (weight[i] + right[i] + left[i] + below[i] + above[i] + 1e-3);
        }
        for _ in 0..SWEEPS {
            let at = |start: usize| &moves[start..][..count];
            let (here, east, west, south, north) = (at(width), at(width + 1), at(width - 1), at(2 * width), at(0));
            let next = &mut earlier[width..][..count];
            for i in 0..count {
                let balanced =
                    (pushes[i] + right[i] * east[i] + left[i] * west[i] + below[i] * south[i] + above[i] * north[i])
                        * yields[i];
                next[i] = balanced + MOMENTUM * (here[i] - next[i]);
            }
            std::mem::swap(&mut moves, &mut earlier);
        }
    });
    surface.values.iter_mut().zip(&moves[width..]).for_each(|(value, change)| *value += change);
}

/// Each pixel's ties to the right, left, below and above.
#[inline(always)]
fn four<'a>(across: &'a [f32], down: &'a [f32], width: usize, count: usize) -> [&'a [f32]; 4] {
    [&across[width..][..count], &across[width - 1..][..count], &down[width..][..count], &down[..count]]
}

/// Across and down, each with a row of zeros in front.
fn ties(surface: &Raster<f32>) -> [Ties; 2] {
    let width = surface.width;
    let changes = [1, width].map(|stride| {
        let mut values: Vec<f32> =
            surface.values[stride..].iter().zip(&surface.values).map(|(next, here)| next - here).collect();
        values.resize(surface.values.len(), 0.0);
        let mut changes = Raster { values, ..*surface };
        if stride == 1 {
            changes.values.chunks_exact_mut(width).for_each(|row| row[width - 1] = row[width - 2]);
        }
        changes
    });
    let slopes = changes.each_ref().map(local_slope);
    [0, 1].map(|axis| {
        let count = surface.values.len();
        let mut ties = Ties { strength: vec![0.0; count + width], strain: vec![0.0; count + width] };
        vectorised!({
            let (strength, strain) = (&mut ties.strength[width..][..count], &mut ties.strain[width..][..count]);
            let (change, own, other) =
                (&changes[axis].values[..count], &slopes[axis].values[..count], &slopes[1 - axis].values[..count]);
            for i in 0..count {
                // At a grazing angle a small bump changes the range by much.
                let tolerance2 =
                    LEVEL_TOLERANCE.powi(2) + SLANT_TOLERANCE.powi(2) * (own[i] * own[i] + 0.25 * other[i] * other[i]);
                let excess = change[i] - own[i];
                strength[i] = 1.0 / (tolerance2 + excess * excess);
                strain[i] = strength[i] * excess;
            }
        });
        for values in [&mut ties.strength, &mut ties.strain] {
            match axis {
                0 => values.chunks_exact_mut(width).for_each(|row| row[width - 1] = 0.0),
                _ => values[count..].fill(0.0),
            }
        }
        ties
    })
}

/// The mean change around each pixel, with jumps cut down to size.
fn local_slope(changes: &Raster<f32>) -> Raster<f32> {
    let mut tamed = box_blur(&changes.map(|change| change.clamp(-3.0, 3.0)), 5);
    tamed.values.iter_mut().zip(&changes.values).for_each(|(mean, change)| *mean += (change - *mean).clamp(-0.7, 0.7));
    box_blur(&tamed, 4)
}
