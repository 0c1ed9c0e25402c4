//! From the fits, of which several may explain the same pixels, to one entry for each rock.

use hopmap_base::order::SortByKey;
use hopmap_data::rocks::{Pit, Rock, Source};

use super::dome::{Form, Light};
use super::fit::Fit;
use super::terrain::{Summit, Terrain};

/// A rock explains its views by this chi-square, but for this share, and is this many pixels tall.
const MIN_GAIN: f32 = 5.0;
const MAX_UNEXPLAINED: f32 = 1.5;
const MIN_HEIGHT_PX: f32 = 1.8;
/// Patches of light and dark ground look like a faint pit, so a pit must be clearer. A deep one is some rock's shadow.
const MIN_PIT_SHARE: f32 = 0.08;
const MAX_PIT_UNEXPLAINED: f32 = 0.45;
const MAX_PIT_ASPECT: f32 = 0.5;
/// A crater's rim is round, so it lies this much further out than that of the bowl that fits its walls.
const RIM_FACTOR: f64 = 1.2;
/// A rock is no dome. Under a low sun its summit draws the shadow, and under a high one the fit sees little but its
/// flanks. So its height over the dome's, and the relative sigma of that, have a part that grows with the squared sine
/// of the sun's elevation.
const SUMMIT_FACTORS: [f32; 2] = [0.9, 0.7];
const SHAPE_SIGMAS: [f32; 2] = [0.12, 0.2];
/// Stereo shows a rock of this many pixels at no less than this share of its height.
const PLAIN_ROCK_PX: f64 = 9.0;
const LEAST_SHOWN: f64 = 0.25;
/// A summit of the cloud is this much taller than it shows, with this relative error.
const CLOUD_FACTOR: f64 = 1.25;
const CLOUD_SIGMA: f64 = 0.35;
/// Stereo smears a rock over this many of its heights.
const SMEAR_HEIGHTS: f64 = 1.0;
/// Two trials, and two finished fits, are of one rock within this many of its radii.
const TRIAL_TWIN_RADII: f64 = 0.6;
const TWIN_RADII: f64 = 0.8;

/// Whether a large rock would have to show in the cloud, and does not. It is then a patch of darker ground.
pub fn is_flat(fit: &Fit, terrain: &Terrain) -> bool {
    let [radius_m, height_m] = [fit.dome.radius_m, fit.dome.height_m].map(f64::from);
    fit.dome.form == Form::Rock
        && height_m > PLAIN_ROCK_PX * fit.pixel_m
        && terrain.rise_m(&fit.foot_m.xy(), radius_m).abs() < LEAST_SHOWN * height_m
}

/// The trials that may be rocks, without those that have come to the same place and size as a better one.
pub fn promising(trials: Vec<Fit>) -> Vec<Fit> {
    best_of(trials, 0.6, |better, fit| {
        fit.dome.form == better.dome.form
            && (fit.foot_m - better.foot_m).norm() < TRIAL_TWIN_RADII * f64::from(better.dome.radius_m)
            && fit.dome.height_m < 1.3 * better.dome.height_m
    })
}

/// The fits that pass with the limits eased by `strictness`, and that no better one stands for.
fn best_of(mut fits: Vec<Fit>, strictness: f32, stands_for: impl Fn(&Fit, &Fit) -> bool) -> Vec<Fit> {
    fits.retain(|fit| {
        fit.gain > strictness * MIN_GAIN
            && strictness * fit.unexplained < MAX_UNEXPLAINED
            && fit.dome.height_m > strictness * MIN_HEIGHT_PX * fit.pixel_m as f32
    });
    fits.sort_by_number(|fit| -fit.gain);
    let mut kept: Vec<Fit> = Vec::new();
    for fit in fits {
        if !kept.iter().any(|better| stands_for(better, &fit)) {
            kept.push(fit);
        }
    }
    kept
}

/// The summits add the tall rocks that no dome fits.
pub fn rocks_of(fits: Vec<Fit>, summits: &[Summit], light: &Light) -> Vec<Rock> {
    // A fit behind a better one, or in its shadow, is kept, since it is as often a rock as not.
    let is_twin = |better: &Fit, fit: &Fit| {
        (fit.foot_m - better.foot_m).xy().norm() < TWIN_RADII * f64::from(better.dome.radius_m.max(fit.dome.radius_m))
    };
    let kept = best_of(fits, 1.0, is_twin);
    let mut rocks: Vec<Rock> = kept.iter().map(|fit| rock_of(fit, light)).collect();
    let is_listed = |summit: &Summit| {
        rocks.iter().any(|rock| {
            let reach_m = rock.width_m / 2.0 + SMEAR_HEIGHTS * rock.height_m / 2.0;
            rock.height_m > 0.8 * summit.height_m && (rock.foot_m - summit.foot_m).xy().norm() < reach_m
        })
    };
    let unlisted: Vec<Rock> = summits.iter().filter(|it| !is_listed(it)).map(rock_at).collect();
    rocks.extend(unlisted);
    rocks
}

/// The pits among the fits.
pub fn pits_of(fits: Vec<Fit>, of_rocks: &[Fit]) -> Vec<Pit> {
    // A rock's shadow beside its lit face looks much like a pit's two walls.
    let is_a_rock = |pit: &Fit| {
        of_rocks.iter().any(|rock| {
            (rock.foot_m - pit.foot_m).xy().norm() < f64::from(pit.dome.radius_m + rock.dome.radius_m)
                && rock.dome.size_m() > pit.dome.size_m() / 2.0
                && rock.unexplained < pit.unexplained
        })
    };
    let is_clear = |fit: &Fit| {
        fit.share > MIN_PIT_SHARE
            && fit.unexplained < MAX_PIT_UNEXPLAINED
            && fit.dome.height_m < MAX_PIT_ASPECT * fit.dome.radius_m
            && !is_a_rock(fit)
    };
    let is_twin = |better: &Fit, fit: &Fit| (fit.foot_m - better.foot_m).xy().norm() < better.dome.radius_m.into();
    let pit_of = |fit: &Fit| {
        let [radius_m, depth_m] =
            [fit.dome.radius_m, fit.dome.height_m].map(|length_m| RIM_FACTOR * f64::from(length_m));
        Pit { centre_m: fit.foot_m, radius_m, depth_m }
    };
    best_of(fits.into_iter().filter(is_clear).collect(), 1.0, is_twin).iter().map(pit_of).collect()
}

fn rock_of(fit: &Fit, light: &Light) -> Rock {
    let steepness = light.toward_source(&fit.toward_camera).z.powi(2) as f32;
    let height_m = f64::from(fit.dome.height_m * (SUMMIT_FACTORS[0] + SUMMIT_FACTORS[1] * steepness));
    let sigma = SHAPE_SIGMAS[0].hypot(SHAPE_SIGMAS[1] * steepness).hypot(fit.height_sigma);
    Rock {
        foot_m: fit.foot_m,
        height_m,
        height_sigma_m: height_m * f64::from(sigma),
        width_m: 2.0 * f64::from(fit.dome.radius_m),
        source: Source::Frames,
    }
}

fn rock_at(summit: &Summit) -> Rock {
    let (foot_m, height_m) = (summit.foot_m, CLOUD_FACTOR * summit.height_m);
    Rock { foot_m, height_m, height_sigma_m: CLOUD_SIGMA * height_m, width_m: 2.0 * height_m, source: Source::Cloud }
}
