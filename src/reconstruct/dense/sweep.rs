//! A sweep around the current surface, like a plane sweep (Collins, 1996) with that surface in place of the plane.
//!
//! The cost of moving a pixel some steps off the surface is one less the normalised cross-correlation of small windows.

use rayon::prelude::*;

use super::partners::{Plan, TilePlan};
use super::rig::{Rig, View};
use super::tile::{AREA, BAND_ROWS, Field, HEIGHT, MARGIN, Tile, WIDTH, Windows, line_mut, own_part};
use super::transfer::{Rays, Transfer, Wanted};
use crate::raster::Raster;
use crate::raster::texture::{Samples, Texture};
use crate::simd::{at_most, lanes, nearest, rough_inverse_root, vectorised};

/// This variance, in squared grey levels, keeps noise on smooth ground from looking like a match.
const NOISE_VARIANCE: f32 = 0.5;
/// A view in which the point is hidden costs no more than this.
const MAX_COST: f32 = 0.8;
/// Over this relative change of range a point moves along a straight line, at an even pace.
const STRAIGHT_SPAN: f32 = 0.4;

/// The cost volume of a plan's rows. Each has `steps` rows of costs, from the farthest step to the nearest.
pub struct Costs {
    pub steps: usize,
    pub rows: Raster<u8>,
}

/// Windows are `2 * RADIUS + 1` pixels wide. `steps` must be odd: the middle one is the surface itself.
pub fn sweep<const RADIUS: usize>(
    rig: &Rig,
    view: &View,
    image: &Raster<f32>,
    surface: &Raster<f32>,
    plan: &Plan,
    steps: usize,
) -> Costs {
    let mut rows = Raster::filled(surface.width, plan.rows().len() * steps, 0);
    // A step multiplies the surface's inverse ranges by this factor.
    let factor_at = |step: f32| ((step - (steps / 2) as f32) * rig.step).exp();
    // Points are projected once for each run of steps, at its middle, and moved from there along straight lines.
    let run_count = (steps as f32 * rig.step / STRAIGHT_SPAN).ceil() as usize;
    let run_length = steps.div_ceil(run_count);
    let bands = rows.values.par_chunks_mut(BAND_ROWS * steps * surface.width).zip(plan.bands());
    bands.for_each(|(band, tiles)| {
        let mut rays = Rays::new(rig, view);
        let mut transfer = Transfer::new();
        let mut matcher = Matcher::<RADIUS>::new();
        let mut sums = vec![[0.0; AREA]; steps];
        for TilePlan { tile, sweep_partners, .. } in tiles {
            rays.move_to(tile, surface);
            tile.read(image, &mut matcher.ours);
            matcher.prepare();
            sums.iter_mut().for_each(|sums| sums[own_part(0)].fill(0.0));
            for partner in sweep_partners {
                let image = &partner.view.picture.levels[rig.level];
                for (first, sums) in (0..).step_by(run_length).zip(sums.chunks_mut(run_length)) {
                    let middle = factor_at(first as f32 + (sums.len() - 1) as f32 / 2.0);
                    transfer.project_into(&rays, partner.view, middle, own_part(RADIUS), Wanted::Rates);
                    (MARGIN - RADIUS..HEIGHT - MARGIN + RADIUS).for_each(|row| transfer.prefetch_row(image, row));
                    for (step, sums) in (first..).zip(sums) {
                        matcher.add_costs(&transfer, image, factor_at(step as f32) - middle, sums);
                    }
                }
            }
            store(band, surface.width, tile, &sums, sweep_partners.len());
        }
    });
    Costs { steps, rows }
}

/// Stores a tile's costs in its band, summed over its partners for each step, so that the greatest possible is 255.
fn store(band: &mut [u8], width: usize, tile: &Tile, sums: &[Field], partner_count: usize) {
    let gain = 255.0 / (MAX_COST * partner_count as f32);
    vectorised!({
        for (y, rows) in tile.rows.clone().zip(band.chunks_mut(sums.len() * width)) {
            for (row, sums) in rows.chunks_mut(width).zip(sums) {
                let sums = &sums[tile.start_of(y)..][..WIDTH];
                let costs: [u8; WIDTH] = lanes(|i| nearest(sums[i].abs() * gain) as u8);
                row[tile.columns.clone()].copy_from_slice(&costs[..tile.columns.len()]);
            }
        }
    });
}

/// Correlates one tile of the reference with other views. Moments are sums over a window, not means.
struct Matcher<const RADIUS: usize> {
    ours: Field,
    theirs: Field,
    our_means: Field,
    /// One over the root of our windows' summed variance.
    our_scales: Field,
    levels: Windows<RADIUS>,
    squares: Windows<RADIUS>,
    products: Windows<RADIUS>,
    samples: Samples<WIDTH>,
}

impl<const RADIUS: usize> Matcher<RADIUS> {
    const PIXELS: f32 = Windows::<RADIUS>::PIXELS;

    fn new() -> Self {
        Self {
            ours: [0.0; AREA],
            theirs: [0.0; AREA],
            our_means: [0.0; AREA],
            our_scales: [0.0; AREA],
            levels: Windows::new(),
            squares: Windows::new(),
            products: Windows::new(),
            samples: Samples::new(),
        }
    }

    /// Computes the reference's moments. Call it when `ours` has changed.
    fn prepare(&mut self) {
        vectorised!({
            self.levels.fill(own_part(0), |i| self.ours[i]);
            self.squares.fill(own_part(0), |i| self.ours[i] * self.ours[i]);
            for i in own_part(0) {
                let (sum, scale) = self.sum_and_scale(i);
                self.our_means[i] = sum / Self::PIXELS;
                self.our_scales[i] = scale;
            }
        });
    }

    /// Adds to `sums` the costs against a partner's `image`, with the transfer's factor grown by `factor_change`.
    fn add_costs(&mut self, transfer: &Transfer, image: &Texture, factor_change: f32, sums: &mut Field) {
        vectorised!({ self.add_costs_inline(transfer, image, factor_change, sums) });
    }

    #[inline(always)]
    fn add_costs_inline(&mut self, transfer: &Transfer, image: &Texture, factor_change: f32, sums: &mut Field) {
        for row in MARGIN - RADIUS..HEIGHT - MARGIN + RADIUS {
            transfer.sample_row(image, row, factor_change, &mut self.samples);
            for (i, level) in line_mut(&mut self.theirs, row).iter_mut().enumerate() {
                *level = self.samples.level(i);
            }
        }
        self.levels.fill(own_part(0), |i| self.theirs[i]);
        self.squares.fill(own_part(0), |i| self.theirs[i] * self.theirs[i]);
        self.products.fill(own_part(0), |i| self.theirs[i] * self.ours[i]);
        for i in own_part(0) {
            let (sum, scale) = self.sum_and_scale(i);
            let covariance = self.products.sum(i) - self.our_means[i] * sum;
            sums[i] += at_most(1.0 - covariance * self.our_scales[i] * scale, MAX_COST);
        }
    }

    #[inline(always)]
    fn sum_and_scale(&self, i: usize) -> (f32, f32) {
        let sum = self.levels.sum(i);
        let variance = (self.squares.sum(i) + Self::PIXELS * NOISE_VARIANCE) - sum * sum * (1.0 / Self::PIXELS);
        (sum, rough_inverse_root(variance))
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DVector, Vector2};

    use super::*;
    use crate::reconstruct::frames::test_pattern::pattern;

    #[test]
    fn the_vector_cost_is_one_less_the_plain_correlation() {
        let level = |x: usize, y: usize| 200.0 * pattern(Vector2::new(x as f32, y as f32) * 3.0);
        let mut matcher = Matcher::<1>::new();
        let mut transfer = Transfer::new();
        let mut costs = [0.0; AREA];
        matcher.ours = std::array::from_fn(|i| level(i % WIDTH, i / WIDTH));
        transfer.pixels =
            [std::array::from_fn(|i| (i % WIDTH + 1) as f32), std::array::from_fn(|i| (i / WIDTH) as f32)];
        matcher.prepare();
        matcher.add_costs(&transfer, &Texture::new(&Raster::from_fn(80, 50, level)), 0.0, &mut costs);
        for (x, y) in (MARGIN..WIDTH - MARGIN).zip(MARGIN..HEIGHT - MARGIN) {
            let [ours, theirs] = [0, 1].map(|shift| {
                let window = DVector::from_fn(9, |k, _| level(x + shift + k % 3 - 1, y + k / 3 - 1));
                let detail = window.add_scalar(-window.mean());
                &detail / (detail.norm_squared() + 9.0 * NOISE_VARIANCE).sqrt()
            });
            assert!((costs[y * WIDTH + x] - (1.0 - ours.dot(&theirs)).min(MAX_COST)).abs() < 0.01, "at {x}, {y}");
        }
    }
}
