//! Stuck, hot and dead pixels: found as specks that outlast the views, and repaired from their neighbours.

use rayon::prelude::*;

use super::views::{MAX_VIEWS, Views, spread};
use crate::data::frame::Frame;
use crate::raster::Raster;
use crate::raster::filter::{box_blur, mean_of};
use crate::raster::regions::square_around;
use crate::stats::median;

/// A speck stands out by this share of the bright level at least.
const MIN_CONTRAST_SHARE: f32 = 0.04;
/// In the mean of the views, it stands out so many times as far as its surroundings do on average.
const MIN_PROMINENCE: f32 = 3.5;
/// In a single view, it does so many times as far as all neighbours but a few, which may be stuck as well.
/// No lens draws so sharp a point.
const MIN_SHARPNESS: f32 = 3.0;
const STUCK_NEIGHBOURS: usize = 4;
const MIN_VIEWS: usize = 4;
/// Where the view never changes, sharpness alone tells a speck from a pebble, so it must be beyond doubt.
const MIN_SHARPNESS_IN_ONE_VIEW: f32 = 8.0;
/// Texture is still if the mean of the views keeps this share of it, and this share of the bright level.
const STILL_SHARE: f64 = 0.8;
const MIN_ROUGHNESS_SHARE: f32 = 0.005;
/// Fewer cannot outvote the ground anywhere, and may be chance.
const MIN_COUNT: usize = 20;
/// A strong speck hides weaker ones beside it until it is taken out.
const ROUNDS: usize = 3;

/// The stuck pixels, by column and row, among those that `usable` leaves.
pub fn find_stuck(frames: &[Frame], views: &Views, usable: Option<&Raster<bool>>) -> Vec<(usize, usize)> {
    let (chosen, sharpness) = match views.frames.len() {
        ..MIN_VIEWS => (spread(frames.len(), MAX_VIEWS), MIN_SHARPNESS_IN_ONE_VIEW),
        _ => (views.frames.clone(), MIN_SHARPNESS),
    };
    let images: Vec<_> = chosen.iter().map(|&frame| &frames[frame].grey).collect();
    let least = MIN_CONTRAST_SHARE * views.bright;
    // A white pixel is lost in glare, and a black one in the sky.
    let needed = images.len().div_ceil(2).max(images.len().min(4));
    let (mut mean, mut stuck) = (mean_of(&images), Vec::new());
    let mut is_stuck = Raster::filled(mean.width, mean.height, false);
    for _ in 0..ROUNDS {
        let mut found = specks(&mean, least);
        found.retain(|&at| !is_stuck[at] && usable.is_none_or(|usable| usable[at]));
        let outlasts = |&at: &(usize, usize)| {
            images.iter().filter(|image| stands_out(image, at, least, sharpness)).nth(needed - 1).is_some()
        };
        let found: Vec<_> = found.into_par_iter().filter(outlasts).collect();
        // The ringing around a compressed speck is still texture as well, so all specks are judged together.
        let sample = spread(found.len(), 200);
        let still = sample.iter().filter(|&&i| is_in_still_texture(&images, &mean, found[i], views.bright)).count();
        let are_pebbles = views.frames.len() >= MIN_VIEWS && stuck.is_empty() && 10 * still > 9 * sample.len();
        if found.len() < MIN_COUNT || are_pebbles {
            break;
        }
        found.iter().for_each(|&at| is_stuck[at] = true);
        stuck.extend(found);
        stuck.iter().for_each(|&at| interpolate(&mut mean, at, &sound_neighbours(&is_stuck, at)));
    }
    stuck
}

pub fn repair(frames: &mut [Frame], stuck: &[(usize, usize)]) {
    let Some(first) = frames.first() else { return };
    let mut is_stuck = first.grey.map(|_| false);
    stuck.iter().for_each(|&at| is_stuck[at] = true);
    let sources: Vec<_> = stuck.iter().map(|&at| sound_neighbours(&is_stuck, at)).collect();
    frames.par_iter_mut().for_each(|frame| {
        for (&at, sources) in stuck.iter().zip(&sources) {
            interpolate(&mut frame.grey, at, sources);
            if let (Some(colour), Some(&source)) = (&mut frame.colour, sources.first()) {
                colour[at] = colour[source];
            }
        }
    });
}

fn specks(mean: &Raster<f32>, least: f32) -> Vec<(usize, usize)> {
    let mut contrast = box_blur(mean, 3);
    contrast.values.iter_mut().zip(&mean.values).for_each(|(around, value)| *around = (value - *around).abs());
    let usual = box_blur(&contrast, 3);
    let is_speck = |&i: &usize| contrast.values[i] > least.max(MIN_PROMINENCE * usual.values[i]);
    (0..mean.values.len()).filter(is_speck).map(|i| (i % mean.width, i / mean.width)).collect()
}

fn stands_out(image: &Raster<f32>, at: (usize, usize), least: f32, sharpness: f32) -> bool {
    let mut around: Vec<f32> = square_around(image, at, 2).filter(|&near| near != at).map(|near| image[near]).collect();
    let count = around.len();
    let level = *around.select_nth_unstable_by(count / 2, f32::total_cmp).1;
    let contrast = (image[at] - level).abs();
    let alike = around.iter().filter(|&&value| sharpness * (value - level).abs() > contrast).count();
    contrast > least && alike <= STUCK_NEIGHBOURS
}

/// A pebble on far ground stays too, but so does the texture around it.
fn is_in_still_texture(images: &[&Raster<f32>], mean: &Raster<f32>, at: (usize, usize), bright: f32) -> bool {
    let ring: Vec<_> =
        square_around(mean, at, 4).filter(|near| near.0.abs_diff(at.0).max(near.1.abs_diff(at.1)) == 4).collect();
    let roughness =
        |image: &Raster<f32>| median(ring.windows(2).map(|pair| f64::from((image[pair[0]] - image[pair[1]]).abs())));
    let (of_mean, of_views) = (roughness(mean), median(images.iter().filter_map(|image| roughness(image))));
    of_mean > of_views.map(|of_views| (STILL_SHARE * of_views).max(f64::from(MIN_ROUGHNESS_SHARE * bright)))
}

fn sound_neighbours(is_stuck: &Raster<bool>, at: (usize, usize)) -> Vec<(usize, usize)> {
    let within = |radius| square_around(is_stuck, at, radius).filter(|&near| !is_stuck[near]).collect::<Vec<_>>();
    Some(within(1)).filter(|near| !near.is_empty()).unwrap_or_else(|| within(2))
}

fn interpolate(image: &mut Raster<f32>, at: (usize, usize), sources: &[(usize, usize)]) {
    if !sources.is_empty() {
        image[at] = sources.iter().map(|&source| image[source]).sum::<f32>() / sources.len() as f32;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::reconstruct::frames::test_pattern::{frames_of, ground, noise};

    /// About 400 lone pixels, white or black, and a white cluster.
    fn stuck_level(x: usize, y: usize) -> Option<f32> {
        let is_cluster = x / 2 == 50 && y / 2 == 40;
        (noise(99, x, y) > 0.99 || is_cluster).then_some(if x.is_multiple_of(3) { 0.0 } else { 1.2 })
    }

    fn found_in(frames: &[Frame]) -> Vec<(usize, usize)> {
        find_stuck(frames, &Views::choose(frames), None)
    }

    #[test]
    fn exactly_the_stuck_pixels_are_found_and_get_the_grounds_level() {
        let clean = |k: usize, x, y| (0.7 + 0.05 * k as f32) * ground(k, x, y) + 0.01 * noise(k, x, y);
        assert_eq!(found_in(&frames_of(8, clean)), []);
        let mut frames = frames_of(8, |k, x, y| stuck_level(x, y).unwrap_or_else(|| clean(k, x, y)));
        let stuck = found_in(&frames);
        let all = (0..240).flat_map(|y| (0..320).map(move |x| (x, y)));
        let expected: BTreeSet<_> = all.filter(|&(x, y)| stuck_level(x, y).is_some()).collect();
        assert_eq!(stuck.iter().copied().collect::<BTreeSet<_>>(), expected);
        repair(&mut frames, &stuck);
        assert!(stuck.iter().all(|&(x, y)| (frames[3].grey[(x, y)] - clean(3, x, y)).abs() < 0.06));
    }

    #[test]
    fn pebbles_on_far_ground_that_stays_are_not_stuck() {
        let far = |x, y| stuck_level(x, y).unwrap_or(0.5 + 0.05 * noise(7, x, y));
        assert_eq!(found_in(&frames_of(8, |k, x, y| if y < 100 { far(x, y) } else { ground(k, x, y) })), []);
    }

    #[test]
    fn they_are_found_in_blank_frames_too() {
        let frames = frames_of(5, |k, x, y| stuck_level(x, y).unwrap_or(0.4 + 0.01 * noise(k, x, y)));
        assert_eq!(found_in(&frames).len(), frames[0].grey.values.iter().filter(|&&v| (v - 0.4).abs() > 0.1).count());
    }
}
