//! The heading and position at which two hops' ground looks most alike, by trying them all.

use std::f64::consts::PI;

use nalgebra::{Isometry3, Point2, Rotation2, Vector2};
use rayon::prelude::*;

use super::appearance::Contrast;
use super::graph::{heading_of, level_pose};
use super::survey::Survey;
use crate::raster::Raster;
use crate::raster::grid::Grid;
use crate::simd::vectorised;
use crate::stats::quantile;

const SIGMAS: f64 = 3.0;
const MAX_REACH_CELLS: f64 = 80.0;
const SAMPLES: usize = 2000;
/// Chance alone reaches about five in a full search.
const MIN_SCORE: f32 = 6.0;

/// How uncertain a guess is.
#[derive(Clone, Copy, PartialEq)]
pub struct Window {
    pub sigma_m: f64,
    pub heading_sigma_rad: f64,
}

/// One channel of both hops.
struct Channel {
    samples: Vec<(Point2<f64>, f32)>,
    /// Zero where unseen, and padded with zeros.
    target: Grid<f32>,
}

/// `target_from_source`, to about a cell; `None` if nothing stands out from chance. The height is left as guessed.
pub fn search(
    source: &Survey,
    target: &Survey,
    guess: &Isometry3<f64>,
    window: &Window,
    use_images: bool,
) -> Option<Isometry3<f64>> {
    let cell_m = target.relief.0.placement.cell_m;
    let reach = (SIGMAS * window.sigma_m / cell_m).min(MAX_REACH_CELLS) as usize + 1;
    let brightness = source.coarse_brightness.as_ref().zip(target.coarse_brightness.as_ref()).filter(|_| use_images);
    let pairs = [Some((&source.relief, &target.relief)), brightness].into_iter().flatten();
    let channels: Vec<Channel> = pairs
        .map(|(source, target)| Channel { samples: source.samples(SAMPLES), target: padded(target, 2 * reach) })
        .collect();
    let radius_m = quantile(channels[0].samples.iter().map(|sample| sample.0.coords.norm()), 0.5)?;
    let step_rad = (1.5 * cell_m / radius_m).min(0.05);
    let turns = ((SIGMAS * window.heading_sigma_rad).min(PI) / step_rad) as i32;
    let best_at = |turn: i32| {
        let heading_rad = heading_of(guess) + f64::from(turn) * step_rad;
        let (score, shift) = best_shift(&channels, Rotation2::new(heading_rad), guess.translation.vector.xy(), reach);
        (score, level_pose(guess.translation.vector + (shift * cell_m).push(0.0), heading_rad))
    };
    let found: Vec<_> = (-turns..=turns).into_par_iter().map(best_at).collect();
    found.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 > MIN_SCORE).map(|best| best.1)
}

fn padded(Contrast(grid): &Contrast, pad: usize) -> Grid<f32> {
    let mut placement = grid.placement;
    placement.left_m -= pad as f64 * placement.cell_m;
    placement.top_m += pad as f64 * placement.cell_m;
    let mut cells = Raster::filled(grid.cells.width + 2 * pad, grid.cells.height + 2 * pad, 0.0);
    for y in 0..grid.cells.height {
        for (cell, &value) in cells.row_mut(y + pad)[pad..].iter_mut().zip(grid.cells.row(y)) {
            *cell = if value.is_finite() { value } else { 0.0 };
        }
    }
    Grid { placement, cells }
}

/// The best sum of products, in units of what chance gives over that overlap, and its shift in cells.
fn best_shift(channels: &[Channel], turn: Rotation2<f64>, origin_m: Vector2<f64>, reach: usize) -> (f32, Vector2<f64>) {
    let side = 2 * reach + 1;
    // Chance gives a few matching cells a high score too easily.
    let (mut products, mut energies) = (Raster::filled(side, side, 0.0f32), Raster::filled(side, side, 100.0f32));
    vectorised!({
        for Channel { samples, target } in channels {
            for &(place_m, value) in samples {
                let inside = |&(x, y): &(usize, usize)| {
                    x.min(y) >= reach && x + reach < target.cells.width && y + reach < target.cells.height
                };
                let Some((x, y)) = target.cell_of(&(turn * place_m + origin_m)).filter(inside) else { continue };
                for row in 0..side {
                    let theirs = &target.cells.row(y + row - reach)[x - reach..][..side];
                    for ((product, energy), &theirs) in
                        products.row_mut(row).iter_mut().zip(energies.row_mut(row)).zip(theirs)
                    {
                        *product += value * theirs;
                        *energy += theirs * theirs;
                    }
                }
            }
        }
    });
    let scores = products.values.iter().zip(&energies.values).map(|(product, energy)| product / energy.sqrt());
    let (at, score) = scores.enumerate().fold((0, f32::MIN), |best, next| if next.1 > best.1 { next } else { best });
    (score, Vector2::new((at % side) as f64 - reach as f64, reach as f64 - (at / side) as f64))
}
