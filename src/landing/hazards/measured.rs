//! The chance that a bump in the cloud, or a rock in the catalogue, is taller than the limit.
//!
//! It is Bayes's rule over the height of the tallest rock within the vehicle's radius. The prior is the abundance of
//! rocks nearby. Heights are in units of the limit.

use std::sync::LazyLock;

use hopmap_base::simd::lanes;
use hopmap_base::stats::{median, normal_cdf};
use hopmap_data::rocks::{Rock, Source};
use hopmap_raster::Raster;
use hopmap_raster::filter::gaussian_blur;

use super::Limits;
use super::base::Bumps;
use super::missed::{SIZE_EXPONENT, Sight};
use super::relief::Relief;

/// The heights that are weighed rise by this logarithm. So many lie under the limit, and so many in all.
const LOG_STEP: f32 = 0.125;
const HARMLESS: usize = 14;
const COUNT: usize = 26;
type Weights = [f32; COUNT];
static HEIGHTS: LazyLock<Weights> =
    LazyLock::new(|| std::array::from_fn(|k| ((k as f32 - HARMLESS as f32 + 0.5) * LOG_STEP).exp()));
/// A bump this tall is a hazard whatever the errors.
const CERTAIN: f32 = 3.0;
/// The number of hazardous rocks that the prior expects within the vehicle's radius stays within these bounds.
const EXPECTED: [f32; 2] = [0.003, 0.3];

/// A window of width w shows a rock of height h at h³ / (h² + w²). The cells alone are such a window.
const CELL_WINDOW: f32 = 0.3;
/// Stereo's window is measured on the catalogue's rocks, in sigmas of the cloud. With fewer rocks it is this.
const MIN_ROCKS: usize = 10;
const USUAL_WINDOW_SIGMAS: f32 = 8.0;
/// The errors of a mapped height: by the loss, as a share of the geometric mean of what is shown and what is lost; by
/// the rock's shape; by the noise that the bumps around it show; and at least.
const LOSS_SIGMA: f32 = 0.45;
const SHAPE_SIGMA: f32 = 0.06;
const NOISE_SIGMA: f32 = 0.5;
const LEAST_SIGMA: f32 = 0.03;
/// Bumps up to this height count as noise, which is averaged over this many limits.
const MAX_NOISE: f32 = 0.3;
const NOISE_REACH: f32 = 5.0;
/// Not all that is a hazard is a rock that the frames can find, as a crater's rim is not.
const NEVER_LISTED: f32 = 0.5;
/// A dome is more often too low than too high, by this factor of its sigma.
const LOW_SIDE: f32 = 1.4;
/// The catalogue's heights hold where the cloud has this sigma. Frames that give a poorer cloud blur a summit too.
const USUAL_SIGMA: f32 = 0.1;
/// A rock's hazard reaches this much further, for the error of its place.
const PLACE_ERROR_PX: f64 = 0.75;

pub fn chances(relief: &Relief, bumps: &Bumps, sight: &Sight, rocks: &[Rock], limits: &Limits) -> Raster<f32> {
    let cell_m = relief.heights_m.placement.cell_m;
    let noise =
        gaussian_blur(&bumps.tallest.map(|height| height.min(MAX_NOISE)), NOISE_REACH * bumps.unit_m / cell_m as f32);
    let on_map = |rock: &'_ Rock| Some((*rock, relief.heights_m.cell_of(&rock.place_m())?));
    let listed: Vec<_> = rocks.iter().filter(|rock| rock.source == Source::Frames).filter_map(on_map).collect();
    let window_sigmas = if limits.is_stereo { window_sigmas(relief, bumps, &listed) } else { 0.0 };
    let body_m2 = (std::f64::consts::PI * (limits.radius_m + limits.max_rock_m / 4.0).powi(2)) as f32;
    let prior = |cell| prior((sight.hazards_per_m2[cell] * body_m2).clamp(EXPECTED[0], EXPECTED[1]));
    let by_cloud = |cell| {
        let window = CELL_WINDOW.hypot(window_sigmas * relief.sigmas_m[cell] / bumps.unit_m);
        likelihoods(bumps.tallest[cell].min(CERTAIN), window, noise[cell])
    };

    let mut chances = Raster::par_from_fn(noise.width, noise.height, |x, y| {
        let cell = (x, y);
        if bumps.tallest[cell] == 0.0 && bumps.heights[cell] == 0.0 && noise[cell] == 0.0 {
            return 0.0;
        }
        // A rock that the frames would have shown, and did not, is less likely to be there.
        let smallest = sight.smallest_listed_m[cell] / bumps.unit_m;
        let unlisted = |k: usize| NEVER_LISTED + (1.0 - NEVER_LISTED) / (1.0 + (HEIGHTS[k] / smallest).powi(6));
        let (prior, by_cloud) = (prior(cell), by_cloud(cell));
        let by_bayes = share_over_limit(|k| prior[k] * by_cloud[k] * if k < HARMLESS { 1.0 } else { unlisted(k) });
        // However rare rocks are, what is plainly shown over the limit is a hazard.
        by_bayes.max(normal_cdf((bumps.tallest[cell] - 1.0) / (NOISE_SIGMA * noise[cell] + LEAST_SIGMA)))
    });
    for (rock, cell) in listed {
        let sigma = (rock.height_sigma_m / rock.height_m) as f32;
        let blur = relief.sigmas_m[cell] / bumps.unit_m - USUAL_SIGMA;
        let height = (rock.height_m / limits.max_rock_m) as f32 * (1.0 + blur);
        let by_frames = |k: usize| {
            let error = (height.min(CERTAIN) / HEIGHTS[k]).ln();
            student(error, if error < 0.0 { LOW_SIDE * sigma } else { sigma })
        };
        // Both measures come from the same pixels, so the cloud's counts half.
        let (prior, by_cloud) = (prior(cell), by_cloud(cell));
        let chance = share_over_limit(|k| prior[k] * by_frames(k) * by_cloud[k].sqrt());
        let too_tall_m = rock.width_m / 2.0 * f64::from(1.0 - (height * (1.0 + sigma)).powi(-2)).max(0.0).sqrt();
        let reach_m = limits.radius_m + too_tall_m + PLACE_ERROR_PX * cell_m;
        let under = relief.heights_m.cells_around(&rock.place_m(), reach_m);
        under
            .filter(|(_, step_m)| step_m.norm() <= reach_m)
            .for_each(|(cell, _)| chances[cell] = chances[cell].max(chance));
    }
    chances
}

fn window_sigmas(relief: &Relief, bumps: &Bumps, listed: &[(Rock, (usize, usize))]) -> f32 {
    let of_rock = |&(rock, cell): &(Rock, (usize, usize))| {
        let (height, shown) = (rock.height_m as f32 / bumps.unit_m, bumps.tallest[cell]);
        let window = (height * height * (height / shown - 1.0) - CELL_WINDOW.powi(2)).max(0.0).sqrt();
        ((0.6..2.0).contains(&height) && shown > 0.0).then(|| f64::from(window * bumps.unit_m / relief.sigmas_m[cell]))
    };
    let all: Vec<f64> = listed.iter().filter_map(of_rock).collect();
    median(all.iter().copied()).filter(|_| all.len() >= MIN_ROCKS).map_or(USUAL_WINDOW_SIGMAS, |sigmas| sigmas as f32)
}

/// The chance of each height for the tallest of the rocks, of which `expected` are over the limit.
fn prior(expected: f32) -> Weights {
    static TALLER: LazyLock<Weights> =
        LazyLock::new(|| HEIGHTS.map(|height| (height * (LOG_STEP / 2.0).exp()).powf(-SIZE_EXPONENT)));
    let none_taller = TALLER.map(|taller| hopmap_base::simd::exp(-expected * taller));
    std::array::from_fn(|k| none_taller[k] - if k == 0 { 0.0 } else { none_taller[k - 1] })
}

/// How likely the cloud is to show this height, for each true one.
fn likelihoods(shown: f32, window: f32, noise: f32) -> Weights {
    let floor = (NOISE_SIGMA * noise).powi(2) + LEAST_SIGMA.powi(2);
    let heights = &*HEIGHTS;
    lanes(|k| {
        let height = heights[k];
        let expected = height.powi(3) / (height * height + window * window);
        let sigma =
            (floor + LOSS_SIGMA.powi(2) * expected * (height - expected) + (SHAPE_SIGMA * height).powi(2)).sqrt();
        student(shown - expected.max(noise), sigma) / sigma
    })
}

/// The density of Student's distribution with seven degrees of freedom, up to a factor. Its tails allow for a blunder.
fn student(error: f32, sigma: f32) -> f32 {
    (1.0 + (error / sigma).powi(2) / 7.0).powi(-4)
}

fn share_over_limit(weight_of: impl Fn(usize) -> f32) -> f32 {
    let weights: Weights = std::array::from_fn(weight_of);
    let [harmless, hazardous] = [&weights[..HARMLESS], &weights[HARMLESS..]].map(|part| part.iter().sum::<f32>());
    hazardous / (harmless + hazardous)
}
