//! The chance that a bump in the cloud, or a rock in the catalogue, is taller than the limit.
//!
//! It is Bayes's rule over the height of the tallest rock within the vehicle's radius. The prior is the abundance of
//! rocks nearby. Heights are in units of the limit.

use std::sync::LazyLock;

use hopmap_base::simd::lanes;
use hopmap_base::stats::normal_cdf;
use hopmap_data::cloud::WINDOW_SIGMAS;
use hopmap_data::rocks::{Rock, Source};
use hopmap_raster::Raster;
use hopmap_raster::filter::gaussian_blur;

use super::Limits;
use super::base::Bumps;
use super::missed::{SIZE_EXPONENT, Sight};
use super::phantoms::{real_chance, real_share, student};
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
/// So large a share of the catalogue's rocks is real as a rule. Those over this height tell the share at hand.
const USUALLY_REAL: f32 = 0.9;
const TELLING_HEIGHT: f32 = 0.6;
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
    let window_sigmas = if limits.is_stereo { WINDOW_SIGMAS } else { 0.0 };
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
    let weighed = |(rock, cell): (Rock, _)| {
        let blur = relief.sigmas_m[cell] / bumps.unit_m - USUAL_SIGMA;
        Entry::new(rock, (rock.height_m / limits.max_rock_m) as f32 * (1.0 + blur), &prior(cell), &by_cloud(cell))
    };
    let entries: Vec<Entry> = listed.iter().copied().map(weighed).collect();
    let is_telling =
        |(entry, (_, cell)): &(&Entry, &(Rock, _))| entry.height > TELLING_HEIGHT && relief.is_sampled[*cell];
    let ratios: Vec<f32> = entries.iter().zip(&listed).filter(is_telling).map(|(entry, _)| entry.ratio).collect();
    let share = real_share(&ratios, USUALLY_REAL);
    for Entry { rock, height, chance_if_real, ratio } in entries {
        let (chance, sigma) =
            (chance_if_real * real_chance(ratio, share), (rock.height_sigma_m / rock.height_m) as f32);
        let too_tall_m = rock.width_m / 2.0 * f64::from(1.0 - (height * (1.0 + sigma)).powi(-2)).max(0.0).sqrt();
        let reach_m = limits.radius_m + too_tall_m + PLACE_ERROR_PX * cell_m;
        let under = relief.heights_m.cells_around(&rock.place_m(), reach_m);
        under
            .filter(|(_, step_m)| step_m.norm() <= reach_m)
            .for_each(|(cell, _)| chances[cell] = chances[cell].max(chance));
    }
    chances
}

/// A rock of the catalogue, weighed against the cloud.
struct Entry {
    rock: Rock,
    height: f32,
    chance_if_real: f32,
    /// How many times as likely the cloud is with this rock as without it.
    ratio: f32,
}

impl Entry {
    fn new(rock: Rock, height: f32, prior: &Weights, by_cloud: &Weights) -> Self {
        let sigma = (rock.height_sigma_m / rock.height_m) as f32;
        let if_real: Weights = std::array::from_fn(|k| {
            let error = (height.min(CERTAIN) / HEIGHTS[k]).ln();
            prior[k] * student(error, if error < 0.0 { LOW_SIDE * sigma } else { sigma })
        });
        let likelihood = |weights: &Weights| {
            weights.iter().zip(by_cloud).map(|(a, b)| a * b).sum::<f32>() / weights.iter().sum::<f32>()
        };
        // Both measures come from the same pixels, so the cloud's counts half.
        let chance_if_real = share_over_limit(|k| if_real[k] * by_cloud[k].sqrt());
        Self { rock, height, chance_if_real, ratio: likelihood(&if_real) / likelihood(prior) }
    }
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

fn share_over_limit(weight_of: impl Fn(usize) -> f32) -> f32 {
    let weights: Weights = std::array::from_fn(weight_of);
    let [harmless, hazardous] = [&weights[..HARMLESS], &weights[HARMLESS..]].map(|part| part.iter().sum::<f32>());
    hazardous / (harmless + hazardous)
}
