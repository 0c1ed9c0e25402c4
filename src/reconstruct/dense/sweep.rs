//! The cost of moving each pixel some steps off the surface: one less the correlation of small windows.

use super::partners::Plan;
use super::rig::{Rig, View};
use super::tile::{AREA, Field, HEIGHT, MARGIN, WIDTH, Windows, line_mut, own_part};
use super::transfer::{Rays, Transfer, Wanted};
use crate::raster::Raster;
use crate::raster::texture::{Samples, Texture};
use crate::simd::{at_most, nearest, rough_inverse_root, vectorised};

/// Keeps noise on smooth ground from looking like a match; in squared grey levels.
const NOISE_VARIANCE: f32 = 0.5;
/// A view in which the point is hidden costs no more than this.
const MAX_COST: f32 = 0.8;
/// Over this relative change of range a point moves along a straight line, at an even pace.
const STRAIGHT_SPAN: f32 = 0.4;

/// For each image row, `steps` rows of costs, from the farthest step to the nearest.
pub struct Costs {
    pub steps: usize,
    pub rows: Raster<u8>,
}

/// Windows are `2 * RADIUS + 1` pixels wide. `steps` must be odd: the middle one is the surface itself.
pub fn sweep<const RADIUS: usize>(
    rig: &Rig,
    view: &View,
    surface: &Raster<f32>,
    plans: &[Plan],
    steps: usize,
) -> Costs {
    let image = view.picture.levels[rig.level].to_raster();
    let mut costs = Costs { steps, rows: Raster::filled(surface.width, surface.height * steps, 0) };
    let (mut rays, mut transfer, mut matcher) = (Rays::new(rig, view), Transfer::new(), Matcher::<RADIUS>::new());
    let factor_at = |step: f32| ((step - (steps / 2) as f32) * rig.step).exp();
    let run = steps.div_ceil((steps as f32 * rig.step / STRAIGHT_SPAN).ceil() as usize);
    let mut sums = vec![[0.0; AREA]; steps];
    for Plan { tile, searchers, .. } in plans {
        rays.move_to(tile, surface);
        tile.read(&image, &mut matcher.ours, |&level| level);
        matcher.prepare();
        sums.iter_mut().for_each(|sums| sums[own_part(0)].fill(0.0));
        for partner in searchers {
            for (first, sums) in (0..).step_by(run).zip(sums.chunks_mut(run)) {
                let middle = factor_at(first as f32 + (sums.len() - 1) as f32 / 2.0);
                transfer.aim(&rays, partner.view, middle, own_part(RADIUS), Wanted::Rates);
                for (step, sums) in (first..).zip(sums) {
                    let image = &partner.view.picture.levels[rig.level];
                    matcher.add_costs(&transfer, image, factor_at(step as f32) - middle, sums);
                }
            }
        }
        let gain = 255.0 / (MAX_COST * searchers.len() as f32);
        vectorised!({
            for y in tile.rows.clone() {
                for (step, sums) in sums.iter().enumerate() {
                    let row = &mut costs.rows.row_mut(y * steps + step)[tile.columns.clone()];
                    for (cost, sum) in row.iter_mut().zip(&sums[tile.start_of(y)..]) {
                        *cost = nearest(sum.abs() * gain) as u8;
                    }
                }
            }
        });
    }
    costs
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
        let ([ours, theirs, our_means, our_scales], samples) = ([[0.0; AREA]; 4], Samples::new());
        let [levels, squares, products] = [(); 3].map(|()| Windows::new());
        Self { ours, theirs, our_means, our_scales, levels, squares, products, samples }
    }

    /// Call it when `ours` has changed.
    fn prepare(&mut self) {
        vectorised!({
            self.levels.fill(own_part(0), |i| self.ours[i]);
            self.squares.fill(own_part(0), |i| self.ours[i] * self.ours[i]);
            for i in own_part(0) {
                let (sum, scale) = self.sum_and_scale(i);
                (self.our_means[i], self.our_scales[i]) = (sum / Self::PIXELS, scale);
            }
        });
    }

    fn add_costs(&mut self, transfer: &Transfer, image: &Texture, more: f32, sums: &mut Field) {
        vectorised!({ self.add_costs_inline(transfer, image, more, sums) });
    }

    #[inline(always)]
    fn add_costs_inline(&mut self, transfer: &Transfer, image: &Texture, more: f32, sums: &mut Field) {
        for row in MARGIN - RADIUS..HEIGHT - MARGIN + RADIUS {
            transfer.look(image, row, more, &mut self.samples);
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
        let (mut matcher, mut transfer, mut costs) = (Matcher::<1>::new(), Transfer::new(), [0.0; AREA]);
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
