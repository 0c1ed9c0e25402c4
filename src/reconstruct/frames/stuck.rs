//! Stuck, hot and dead pixels.
//!
//! They are found as specks in the mean of different views that also stand out in most single views, and are repaired
//! from their neighbours.

use hopmap_base::parallel::InParallel;
use hopmap_base::stats::median;
use hopmap_data::frame::Frame;
use hopmap_raster::Raster;
use hopmap_raster::filter::{box_blur, mean_of};
use hopmap_raster::regions::square_around;

use super::views::{MAX_VIEWS, Views, evenly_spaced};

/// A speck stands out by this share of the bright level at least.
const MIN_CONTRAST_SHARE: f32 = 0.04;
/// In the mean of the views, a speck stands out so many times as far as its surroundings do on average.
const MIN_PROMINENCE: f32 = 3.5;
/// In a single view, it does so many times as far as all neighbours but a few, which may be stuck as well.
/// No lens draws so sharp a point.
const MIN_SHARPNESS: f32 = 3.0;
const MAX_STUCK_NEIGHBOURS: usize = 4;
/// With fewer different views than this, the view counts as never changing.
const MIN_VIEWS: usize = 4;
/// Where the view never changes, sharpness alone tells a speck from a pebble, so it must be beyond doubt.
const MIN_SHARPNESS_IN_ONE_VIEW: f32 = 8.0;
/// Texture is still if the mean of the views keeps this share of it, and this share of the bright level.
const STILL_SHARE: f64 = 0.8;
const MIN_ROUGHNESS_SHARE: f32 = 0.005;
/// Fewer specks cannot outvote the ground anywhere, and may be chance.
const MIN_COUNT: usize = 20;
/// A strong speck hides weaker ones beside it until it is taken out.
const ROUNDS: usize = 3;

/// A pixel's column and row.
type Pixel = (usize, usize);

/// The stuck pixels among those that `usable` leaves.
pub fn find_stuck(frames: &[Frame], views: &Views, usable: Option<&Raster<bool>>) -> Vec<Pixel> {
    let view_changes = views.frames.len() >= MIN_VIEWS;
    let chosen = if view_changes { views.frames.clone() } else { evenly_spaced(frames.len(), MAX_VIEWS) };
    let min_sharpness = if view_changes { MIN_SHARPNESS } else { MIN_SHARPNESS_IN_ONE_VIEW };
    let min_contrast = MIN_CONTRAST_SHARE * views.bright_level;
    let images: Vec<_> = chosen.iter().map(|&frame| &frames[frame].grey).collect();
    let mut mean = mean_of(&images);
    let mut is_stuck = Raster::filled(mean.width, mean.height, false);
    let mut stuck = Vec::new();
    for _ in 0..ROUNDS {
        let mut candidates = specks(&mean, min_contrast);
        candidates.retain(|&at| !is_stuck[at] && usable.is_none_or(|usable| usable[at]));
        let persists = |&at: &Pixel| stands_out_in_most(&images, at, min_contrast, min_sharpness);
        let found: Vec<_> = candidates.into_iter().par_filter(persists);
        let are_pebbles =
            view_changes && stuck.is_empty() && are_far_pebbles(&found, &images, &mean, views.bright_level);
        if found.len() < MIN_COUNT || are_pebbles {
            break;
        }
        found.iter().for_each(|&at| is_stuck[at] = true);
        stuck.extend(found);
        stuck.iter().for_each(|&at| interpolate(&mut mean, at, &sound_neighbours(&is_stuck, at)));
    }
    stuck
}

/// Gives each stuck pixel the mean grey level of its sound neighbours, and the colour of one of them.
pub fn repair(frames: &mut [Frame], stuck: &[Pixel]) {
    let Some(first) = frames.first() else { return };
    let mut is_stuck = first.grey.map(|_| false);
    stuck.iter().for_each(|&at| is_stuck[at] = true);
    let sources: Vec<_> = stuck.iter().map(|&at| sound_neighbours(&is_stuck, at)).collect();
    frames.iter_mut().par_for_each(|frame| {
        for (&at, sources) in stuck.iter().zip(&sources) {
            interpolate(&mut frame.grey, at, sources);
            if let (Some(colour), Some(&source)) = (&mut frame.colour, sources.first()) {
                colour[at] = colour[source];
            }
        }
    });
}

/// The pixels that stand out in the mean of the views.
fn specks(mean: &Raster<f32>, min_contrast: f32) -> Vec<Pixel> {
    const RADIUS_PX: usize = 3;
    let mut contrast = box_blur(mean, RADIUS_PX);
    contrast.values.iter_mut().zip(&mean.values).for_each(|(around, value)| *around = (value - *around).abs());
    let usual_contrast = box_blur(&contrast, RADIUS_PX);
    let is_speck = |&i: &usize| contrast.values[i] > min_contrast.max(MIN_PROMINENCE * usual_contrast.values[i]);
    (0..mean.values.len()).filter(is_speck).map(|i| (i % mean.width, i / mean.width)).collect()
}

/// Not every image is asked for, since a white pixel is lost in glare, and a black one in the sky.
fn stands_out_in_most(images: &[&Raster<f32>], at: Pixel, min_contrast: f32, min_sharpness: f32) -> bool {
    let needed = images.len().div_ceil(2).max(images.len().min(4));
    images.iter().filter(|image| stands_out(image, at, min_contrast, min_sharpness)).nth(needed - 1).is_some()
}

fn stands_out(image: &Raster<f32>, at: Pixel, min_contrast: f32, min_sharpness: f32) -> bool {
    let mut around: Vec<f32> = square_around(image, at, 2).filter(|&near| near != at).map(|near| image[near]).collect();
    let middle = around.len() / 2;
    let (_, &mut median_level, _) = around.select_nth_unstable_by(middle, f32::total_cmp);
    let contrast = (image[at] - median_level).abs();
    let alike = around.iter().filter(|&&value| min_sharpness * (value - median_level).abs() > contrast).count();
    contrast > min_contrast && alike <= MAX_STUCK_NEIGHBOURS
}

/// A pebble on far ground stays in place too, but so does the texture around it. The ringing around a compressed
/// speck is still texture as well, so all specks are judged together: nine in ten must lie in such texture.
fn are_far_pebbles(specks: &[Pixel], images: &[&Raster<f32>], mean: &Raster<f32>, bright_level: f32) -> bool {
    const SAMPLE_SIZE: usize = 200;
    let sample = evenly_spaced(specks.len(), SAMPLE_SIZE);
    let still = sample.iter().filter(|&&i| is_in_still_texture(images, mean, specks[i], bright_level)).count();
    10 * still > 9 * sample.len()
}

fn is_in_still_texture(images: &[&Raster<f32>], mean: &Raster<f32>, at: Pixel, bright_level: f32) -> bool {
    const RING_RADIUS_PX: usize = 4;
    let (column, row) = at;
    let is_on_ring = |&(x, y): &Pixel| x.abs_diff(column).max(y.abs_diff(row)) == RING_RADIUS_PX;
    let ring: Vec<_> = square_around(mean, at, RING_RADIUS_PX).filter(is_on_ring).collect();
    let roughness =
        |image: &Raster<f32>| median(ring.windows(2).map(|pair| f64::from((image[pair[0]] - image[pair[1]]).abs())));
    let of_views = median(images.iter().filter_map(|image| roughness(image)));
    let needed = of_views.map(|of_views| (STILL_SHARE * of_views).max(f64::from(MIN_ROUGHNESS_SHARE * bright_level)));
    roughness(mean) > needed
}

/// The adjacent pixels that are not stuck, or those one step farther if there are none.
fn sound_neighbours(is_stuck: &Raster<bool>, at: Pixel) -> Vec<Pixel> {
    let within = |radius| square_around(is_stuck, at, radius).filter(|&near| !is_stuck[near]).collect::<Vec<_>>();
    let adjacent = within(1);
    if adjacent.is_empty() { within(2) } else { adjacent }
}

fn interpolate(image: &mut Raster<f32>, at: Pixel, sources: &[Pixel]) {
    if !sources.is_empty() {
        image[at] = sources.iter().map(|&source| image[source]).sum::<f32>() / sources.len() as f32;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use hopmap_testing::pattern::{frames_of, ground, noise};

    use super::*;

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
