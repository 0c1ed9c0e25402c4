//! The sizes of a hop's frames: the camera's own, and those of thumbnails that stand for it.

use std::collections::BTreeMap;

use hopmap_base::stats::median;
use hopmap_formats::Outcome;

use super::entry::FrameEntry;

pub type Size = (usize, usize);

/// Smaller images are thumbnails if there are this many larger ones. Fewer larger ones give no parabola, and are taken
/// for strays.
const MIN_FULL_FRAMES: usize = 6;
/// An image whose long side is shorter than this is a thumbnail sooner: as soon as the larger ones can make a model.
const SMALL_SIDE_PX: usize = 320;
const MIN_FULL_FRAMES_BESIDE_SMALL: usize = 3;
/// A frame that is coarser than the others by more than this cannot be matched with them.
pub const MAX_ENLARGEMENT: f64 = 4.0;

/// The size of most frames. Thumbnails do not count where there are enough full frames, or where they came in passes.
pub fn commonest(frames: &[FrameEntry]) -> Option<Size> {
    let mut counts = BTreeMap::<Size, usize>::new();
    frames.iter().filter_map(|frame| frame.size).for_each(|size| *counts.entry(size).or_default() += 1);
    let has_passes = frames.iter().any(|frame| frame.copy.is_some());
    let is_thumbnail = |&(width, height): &Size| {
        let enough = if width.max(height) < SMALL_SIDE_PX { MIN_FULL_FRAMES_BESIDE_SMALL } else { MIN_FULL_FRAMES };
        counts.iter().any(|(&larger, &count)| {
            let is_sent_again = has_passes && coarseness((width, height), larger).is_some_and(|it| it > 1.0);
            is_sent_again || count >= enough && larger.0 * larger.1 >= 2 * width * height
        })
    };
    counts.iter().filter(|(size, _)| !is_thumbnail(size)).max_by_key(|&(_, count)| count).map(|(&size, _)| size)
}

/// How many of the whole frame's pixels one pixel of a scaled copy spans; `None` if it has another shape. A size that is
/// nearly the whole one is a crop, or has a margin.
pub fn coarseness((width, height): Size, (columns, rows): Size) -> Option<f64> {
    let factor = columns as f64 / width as f64;
    let is_alike = (rows as f64 / factor - height as f64).abs() < 1.5;
    ((width, height) == (columns, rows) || is_alike && !(0.9..1.1).contains(&factor)).then_some(factor)
}

/// The coarseness of the finest frame and of the typical one. Neither is under 1.
pub fn finest_and_typical(frames: &[FrameEntry], whole: Size) -> [f64; 2] {
    let all = || frames.iter().filter_map(|frame| coarseness(frame.size?, whole));
    [all().reduce(f64::min), median(all())].map(|it| it.unwrap_or(1.0).max(1.0))
}

pub fn mismatch((width, height): Size, (columns, rows): Size) -> String {
    format!("the image is {width}x{height}, but the camera's are {columns}x{rows}")
}

/// Refuses a frame of another shape, and one that is far smaller than most.
pub fn check(size: Size, whole: Size, typical_coarseness: f64) -> Outcome<()> {
    match coarseness(size, whole).ok_or_else(|| mismatch(size, whole))? {
        own if own > 1.01 * MAX_ENLARGEMENT * typical_coarseness => {
            Err(format!("the image is {}x{}, which is too small beside the others", size.0, size.1))
        }
        _ => Ok(()),
    }
}
