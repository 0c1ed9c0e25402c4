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
const MAX_ENLARGEMENT: f64 = 4.0;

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

/// The coarseness of a hop's frames. None is under 1.
#[derive(Clone, Copy)]
pub struct Coarseness {
    pub finest: f64,
    /// That of the finest frames that are enough for a flight by themselves.
    pub of_best: f64,
    pub typical: f64,
}

impl Coarseness {
    pub fn of(frames: &[FrameEntry], whole: Option<Size>) -> Self {
        let mut all: Vec<f64> =
            frames.iter().filter_map(|frame| Some(coarseness(frame.size?, whole?)?.max(1.0))).collect();
        all.sort_by(f64::total_cmp);
        let of_best = all.get(MIN_FULL_FRAMES - 1).or(all.last()).copied().unwrap_or(1.0);
        let usable = all.iter().copied().filter(|&own| is_matchable(own, of_best));
        Self { finest: all.first().copied().unwrap_or(1.0), of_best, typical: median(usable).unwrap_or(1.0) }
    }

    /// The coarseness that the frames are worth tracking at, and that they are worth stereo at. Tracks take that of most
    /// frames, unless the best ones would then lose more than half of their resolution.
    pub fn working(self) -> [f64; 2] {
        [self.typical.min(2.0 * self.of_best), self.finest.max(self.typical / MAX_ENLARGEMENT)]
    }
}

fn is_matchable(own: f64, of_best: f64) -> bool {
    own <= 1.01 * MAX_ENLARGEMENT * of_best
}

pub fn mismatch((width, height): Size, (columns, rows): Size) -> String {
    format!("the image is {width}x{height}, but the camera's are {columns}x{rows}")
}

/// Refuses a frame of another shape, and one that is far smaller than the best ones.
pub fn check(size: Size, whole: Size, others: Coarseness) -> Outcome<()> {
    match coarseness(size, whole).ok_or_else(|| mismatch(size, whole))? {
        own if !is_matchable(own, others.of_best) => {
            Err(format!("the image is {}x{}, which is too small beside the others", size.0, size.1))
        }
        _ => Ok(()),
    }
}
