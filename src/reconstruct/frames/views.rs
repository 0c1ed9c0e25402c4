//! A few frames that show different views.
//!
//! Only what stays while the view changes is fixed to the camera. Frames at rest, and repeated exposures from one
//! station, therefore count once.

use rayon::prelude::*;

use super::directions::{Directions, directions};
use crate::data::frame::Frame;
use crate::raster::Raster;
use crate::raster::filter::reduced;
use crate::stats::{median, quantile};

const MAX_CANDIDATES: usize = 48;
pub const MAX_VIEWS: usize = 12;
/// The fine scale has about this long side, and at most half the frame's.
const FINE_SIDE_PX: usize = 400;
/// Fine pixels along a coarse one.
pub const COARSE_STEP: usize = 3;
/// Gradients under this share of the bright level are faint, however low the noise.
const FAINT_SHARE: f32 = 0.003;
/// Views are compared in cells of so many coarse pixels, and differ if this share of the cells does.
const CELL_PX: usize = 8;
const MIN_CHANGED_SHARE: f32 = 0.03;

pub struct Views {
    /// In the order of the frames.
    pub frames: Vec<usize>,
    /// The level of bright ground.
    pub bright: f32,
    /// A frame's pixels along a fine one.
    pub fine_step: usize,
    pub fine: Vec<Reduced>,
    pub coarse: Vec<Reduced>,
}

/// A view at one scale.
pub struct Reduced {
    pub image: Raster<f32>,
    pub directions: Directions,
}

impl Reduced {
    fn new(image: Raster<f32>, faint: f32) -> Self {
        Self { directions: directions(&image, faint), image }
    }

    fn texture(&self) -> f32 {
        self.directions.values.iter().map(|direction| direction.norm_squared()).sum()
    }

    /// Whether enough cells have texture in both, but not the same.
    fn differs_from(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.directions, &other.directions);
        let (columns, rows) = (ours.width.div_ceil(CELL_PX), ours.height.div_ceil(CELL_PX));
        let has_changed = |cell: &usize| {
            let span = |index: usize, size: usize| index * CELL_PX..((index + 1) * CELL_PX).min(size);
            let (mut texture, mut agreement) = (0.0, 0.0);
            for at in
                span(cell / columns, ours.height).flat_map(|y| span(cell % columns, ours.width).map(move |x| (x, y)))
            {
                texture += ours[at].norm_squared().min(theirs[at].norm_squared());
                agreement += ours[at].dot(&theirs[at]);
            }
            texture > 0.4 * (CELL_PX * CELL_PX) as f32 && agreement < 0.25 * texture
        };
        let needed = (MIN_CHANGED_SHARE * (columns * rows) as f32) as usize;
        (0..columns * rows).filter(has_changed).nth(needed).is_some()
    }
}

impl Views {
    /// There must be a frame, and all must share one size.
    pub fn choose(frames: &[Frame]) -> Self {
        let long_side_px = frames[0].grey.width.max(frames[0].grey.height);
        let short_side_px = frames[0].grey.width.min(frames[0].grey.height);
        let fine_step = ((long_side_px + FINE_SIDE_PX / 2) / FINE_SIDE_PX).min(short_side_px / 32).max(2);
        let coarse_step = fine_step * COARSE_STEP;
        let candidates = spread(frames.len(), MAX_CANDIDATES);
        let images: Vec<_> = candidates.par_iter().map(|&frame| reduced(&frames[frame].grey, coarse_step)).collect();
        let bright_level = |image: &Raster<f32>| quantile(image.values.iter().step_by(3).map(|&v| f64::from(v)), 0.97);
        let bright = quantile(images.iter().filter_map(bright_level), 0.75).unwrap_or(0.0) as f32;
        let faint = |frame: usize, gain: f32| (FAINT_SHARE * bright).max(gain * noise_sigma(&frames[frame].grey));
        let at_coarse_scale = |(image, &frame)| (frame, Reduced::new(image, faint(frame, 1.5 / coarse_step as f32)));
        let distinct = distinct(images.into_par_iter().zip(&candidates).map(at_coarse_scale).collect());
        let kept = spread(distinct.len(), MAX_VIEWS);
        let (chosen, coarse): (Vec<usize>, _) =
            distinct.into_iter().enumerate().filter(|(index, _)| kept.contains(index)).map(|(_, view)| view).unzip();
        let at_fine_scale = |&frame: &usize| {
            Reduced::new(reduced(&frames[frame].grey, fine_step), faint(frame, 1.0 / fine_step as f32))
        };
        Self { fine: chosen.par_iter().map(at_fine_scale).collect(), frames: chosen, bright, fine_step, coarse }
    }
}

/// Up to `most` of the numbers under `count`, evenly spaced.
pub fn spread(count: usize, most: usize) -> Vec<usize> {
    let taken = count.min(most);
    (0..taken).map(|k| k * (count - 1) / (taken - 1).max(1)).collect()
}

/// The richest come first, since a view without texture differs from none.
fn distinct(mut candidates: Vec<(usize, Reduced)>) -> Vec<(usize, Reduced)> {
    candidates.sort_by_cached_key(|(_, view)| std::cmp::Reverse(view.texture() as u32));
    let mut kept: Vec<(usize, Reduced)> = Vec::new();
    for (frame, view) in candidates {
        if kept.iter().all(|(_, other)| view.differs_from(other)) {
            kept.push((frame, view));
        }
    }
    kept.sort_by_key(|&(frame, _)| frame);
    kept
}

/// From the diagonal differences of 2 x 2 pixels, which hold little of the scene. Clipped pixels have no noise to show.
fn noise_sigma(grey: &Raster<f32>) -> f32 {
    /// The median size of such a difference, in sigmas.
    const MEDIAN_SIGMAS: f32 = 1.35;
    let (columns, rows) = (spread(grey.width - 1, 32), spread(grey.height - 1, 32));
    let places = rows.iter().flat_map(|&y| columns.iter().map(move |&x| (x, y))).filter(|&at| grey[at] > 0.0);
    let difference =
        |(x, y)| f64::from(grey[(x, y)] - grey[(x + 1, y)] - grey[(x, y + 1)] + grey[(x + 1, y + 1)]).abs();
    median(places.map(difference)).unwrap_or(0.0) as f32 / MEDIAN_SIGMAS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reconstruct::frames::test_pattern::{frames_of, ground, noise};

    #[test]
    fn exposures_from_one_station_and_black_frames_are_no_new_views() {
        let station = [9, 0, 0, 0, 1, 2, 2, 0];
        let exposure = [0.0, 0.3, 1.0, 0.6, 1.0, 0.5, 1.4, 0.8];
        let frames = frames_of(8, |k, x, y| exposure[k] * ground(station[k], x, y) + 0.01 * (1.0 + noise(k, x, y)));
        assert_eq!(Views::choose(&frames).frames, [2, 4, 6]);
    }
}
