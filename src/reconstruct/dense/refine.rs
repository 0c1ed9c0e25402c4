//! The surface to a small fraction of a step: Gauss-Newton on the differences of all partners at once.

use super::partners::{Partner, Plan};
use super::rig::{Rig, View};
use super::smooth::smooth_towards;
use super::tile::{AREA, Field, HEIGHT, Line, MARGIN, WIDTH, Windows, line, line_mut, own_part};
use super::transfer::{Rays, Transfer, Wanted};
use crate::raster::Raster;
use crate::raster::texture::Samples;
use crate::simd::{at_least, at_most, vectorised};

/// The least squared difference, in grey levels, that two views are expected to have.
const MIN_VARIANCE: f32 = 0.3;

/// What the images say about each pixel of a surface.
pub struct Evidence {
    /// The inverse variance of its nearness.
    pub weight: Raster<f32>,
    /// The weight times the change of nearness that it asks for.
    pub pull: Raster<f32>,
    /// Between the reference's window and the mean of the partners'.
    pub correlation: Raster<f32>,
}

impl Evidence {
    fn none(surface: &Raster<f32>) -> Self {
        let blank = || Raster::filled(surface.width, surface.height, 0.0);
        Self { weight: blank(), pull: blank(), correlation: blank() }
    }
}

/// Each of the `rounds` gives the most partners that it uses.
pub fn refine(rig: &Rig, view: &View, surface: &mut Raster<f32>, plans: &[Plan], rounds: &[usize]) -> Evidence {
    let (image, mut evidence) = (view.picture.levels[rig.level].to_raster(), Evidence::none(surface));
    let (mut rays, mut comparison, mut result) = (Rays::new(rig, view), Comparison::new(), [[0.0; AREA]; 2]);
    for (round, &partners) in rounds.iter().enumerate() {
        for Plan { tile, measurers, .. } in plans {
            rays.move_to(tile, surface);
            tile.read(&image, &mut comparison.levels, |&level| level);
            comparison.begin();
            measurers.iter().take(partners).for_each(|partner| comparison.add(&rays, partner));
            comparison.weight_and_pull(&mut result);
            tile.write(&result[0], &mut evidence.weight);
            tile.write(&result[1], &mut evidence.pull);
            if round + 1 == rounds.len() {
                comparison.correlation(&mut result[0]);
                tile.write(&result[0], &mut evidence.correlation);
            }
        }
        smooth_towards(surface, &evidence.weight, &evidence.pull);
    }
    evidence
}

/// Each view's detail is taken as the ground's true detail, plus its slope times the error of nearness, plus noise.
/// The true detail is unknown, so differences and slopes count from their means over all views.
struct Comparison {
    levels: Field,
    /// Of `levels`, over wide windows.
    sums: Field,
    /// Of the partner at hand. `error` first holds its grey levels.
    error: Field,
    slope: Field,
    weight: Field,
    rows: [Sums; HEIGHT],
    wide: [Windows<2>; 3],
    narrow: Windows<1>,
    transfer: Transfer,
    samples: Samples<WIDTH>,
}

/// Over the partners, for one row: their weights and the greatest one, then weighted sums.
#[derive(Clone, Copy)]
struct Sums {
    total: Line,
    best: Line,
    slopes: Line,
    errors: Line,
    slopes2: Line,
    products: Line,
}

impl Sums {
    const ZERO: Self = {
        let zeros = [0.0; WIDTH];
        Self { total: zeros, best: zeros, slopes: zeros, errors: zeros, slopes2: zeros, products: zeros }
    };

    #[inline(always)]
    fn add(&mut self, weights: &Line, slopes: &Line, errors: &Line) {
        for i in 0..WIDTH {
            self.total[i] += weights[i];
            self.best[i] = at_least(self.best[i], weights[i]);
            self.slopes[i] += weights[i] * slopes[i];
            self.errors[i] += weights[i] * errors[i];
            self.slopes2[i] += weights[i] * slopes[i] * slopes[i];
            self.products[i] += weights[i] * slopes[i] * errors[i];
        }
    }
}

impl Comparison {
    fn new() -> Self {
        let ([levels, sums, error, slope, weight], rows) = ([[0.0; AREA]; 5], [Sums::ZERO; HEIGHT]);
        let (wide, narrow) = ([(); 3].map(|()| Windows::new()), Windows::new());
        Self {
            levels,
            sums,
            error,
            slope,
            weight,
            rows,
            wide,
            narrow,
            transfer: Transfer::new(),
            samples: Samples::new(),
        }
    }

    /// Call it when `levels` has changed.
    fn begin(&mut self) {
        self.rows.fill(Sums::ZERO);
        vectorised!({
            self.wide[0].fill(own_part(2), |i| self.levels[i]);
            own_part(2).for_each(|i| self.sums[i] = self.wide[0].sum(i));
        });
    }

    fn add(&mut self, rays: &Rays, partner: &Partner) {
        self.transfer.aim(rays, partner.view, 1.0, 0..AREA, Wanted::Rates);
        let (image, step) = (&partner.view.picture.levels[rays.rig.level], rays.rig.step);
        vectorised!({
            for row in 0..HEIGHT {
                let (xs, ys) = (line(&self.transfer.pixels[0], row), line(&self.transfer.pixels[1], row));
                self.samples.take(image, |i| (xs[i], ys[i]));
                let (x_rates, y_rates) = (line(&self.transfer.rates[0], row), line(&self.transfer.rates[1], row));
                let (levels, slopes) = (line_mut(&mut self.error, row), line_mut(&mut self.slope, row));
                for i in 0..WIDTH {
                    let (level, by_x, by_y) = self.samples.level_and_gradient(i);
                    (levels[i], slopes[i]) =
                        (level, if level > 0.0 { by_x * x_rates[i] + by_y * y_rates[i] } else { 0.0 });
                }
            }
            self.wide[0].fill(own_part(2), |i| self.error[i]);
            for i in own_part(2) {
                // Exposure and the light's angle change brightness by a factor; a larger one means shadow, sky or the
                // image's edge.
                let gain = at_most(at_least(self.sums[i] / self.wide[0].sum(i), 0.4), 2.5);
                self.weight[i] = if self.error[i] > 0.0 { Windows::<1>::PIXELS } else { 0.0 };
                self.error[i] = self.error[i] * gain - self.levels[i];
                self.slope[i] *= gain * step;
            }
            // The windows of the outermost rows reach one row further.
            let part = own_part(2);
            self.error.copy_within(part.start..part.start + WIDTH, part.start - WIDTH);
            self.error.copy_within(part.end - WIDTH..part.end, part.end);
            self.narrow.fill(own_part(2), |i| self.error[i] * self.error[i]);
            for i in own_part(2) {
                self.weight[i] /= self.narrow.sum(i) + Windows::<1>::PIXELS * MIN_VARIANCE;
            }
            for row in MARGIN - 2..HEIGHT - MARGIN + 2 {
                self.rows[row].add(line(&self.weight, row), line(&self.slope, row), line(&self.error, row));
            }
        });
    }

    fn weight_and_pull(&self, [weight, pull]: &mut [Field; 2]) {
        vectorised!({
            for row in MARGIN..HEIGHT - MARGIN {
                let (sums, weight, pull) = (&self.rows[row], line_mut(weight, row), line_mut(pull, row));
                for i in 0..WIDTH {
                    // The reference takes part with no slope and no error, as exact as the best partner.
                    let mean_slope = sums.slopes[i] / (sums.total[i] + sums.best[i] + 1e-9);
                    weight[i] = at_least(sums.slopes2[i] - sums.slopes[i] * mean_slope, 0.0);
                    pull[i] = sums.errors[i] * mean_slope - sums.products[i];
                }
            }
        });
    }

    /// Between the reference's detail and the mean of the partners'.
    fn correlation(&mut self, result: &mut Field) {
        let (ours, theirs, [own, other, shared]) = (&mut self.error, &mut self.slope, &mut self.wide);
        vectorised!({
            for i in own_part(2) {
                ours[i] = self.levels[i] - self.sums[i] * (1.0 / Windows::<2>::PIXELS);
            }
            for row in MARGIN - 2..HEIGHT - MARGIN + 2 {
                let (Sums { total, errors, .. }, ours, theirs) =
                    (&self.rows[row], line(ours, row), line_mut(theirs, row));
                for i in 0..WIDTH {
                    theirs[i] = if total[i] > 0.0 { ours[i] + errors[i] / total[i] } else { 0.0 };
                }
            }
            own.fill(own_part(0), |i| ours[i] * ours[i]);
            other.fill(own_part(0), |i| theirs[i] * theirs[i]);
            shared.fill(own_part(0), |i| ours[i] * theirs[i]);
            for i in own_part(0) {
                result[i] = shared.sum(i) / (own.sum(i) * other.sum(i) + 0.06).sqrt();
            }
        });
    }
}
