//! A video among a mission's files: its record, the size at which it is decoded, and its frames.

use hopmap_base::error::Fault;
use hopmap_data::frame::Frame;
use hopmap_data::samples::{Samples, Shape};
use hopmap_formats::video::{self, Decoded, FrameRate, Video};
use hopmap_formats::{Outcome, files};
use hopmap_raster::Raster;
use hopmap_reconstruct::recording::{MotionMeter, THUMBNAIL_SIDE_PX, Timeline};
use serde::{Deserialize, Serialize};

use super::source::LocalFile;
use super::{FrameEntry, Settings, Source};

/// Unless the mission needs another size, frames are reduced by a whole factor to at most this. Compression leaves
/// little finer detail, and stereo uses no more.
const DECODED_SIDE_PX: usize = 1280;

/// What the output folder records of a video.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VideoRecord {
    /// The path from the hop's folder.
    pub file: String,
    pub sha256: String,
    pub decoder: String,
}

pub struct OpenVideo {
    video: Video,
    pub sha256: String,
    /// A video from an archive lies in a temporary file for as long as this does.
    _file: LocalFile,
}

/// All frames of a video as entries, how they move, and what there is to tell of them.
pub struct Scan {
    pub frames: Vec<FrameEntry>,
    pub timeline: Timeline,
    /// A bare stream has no rate of its own.
    pub stored_fps: Option<f64>,
    pub warnings: Vec<String>,
}

impl OpenVideo {
    /// `path` counts from the mission's top.
    pub fn open(source: &Source, path: &str) -> Result<Self, Fault> {
        let file = source.local_file(path, video::MAX_FILE_BYTES)?;
        let video = Video::open(file.path())?;
        let sha256 =
            files::hash_of(file.path()).map_err(|error| Fault::new(format!("cannot be read: {error}"), error))?;
        Ok(Self { video, sha256, _file: file })
    }

    /// The camera's size if that is stated, which must be the video's or a whole fraction of it. A mask has the video's.
    pub fn decoded_size(&self, settings: &Settings) -> Outcome<(usize, usize)> {
        let (width, height) = (self.video.info.width, self.video.info.height);
        let reduced = |factor: usize| ((width / factor).max(1), (height / factor).max(1));
        let as_stored = |factor: usize| (self.video.info.stored_width / factor, height / factor);
        match settings.camera.size() {
            Some(stated) if (1..=16).any(|factor| [reduced(factor), as_stored(factor)].contains(&stated)) => Ok(stated),
            Some((columns, rows)) => Err(format!(
                "the video is {width}x{height} without its rotation tag, but the camera's frames are {columns}x{rows}"
            )),
            None if settings.camera.mask.is_some() => Ok(reduced(1)),
            None => Ok(reduced(width.max(height).div_ceil(DECODED_SIDE_PX))),
        }
    }

    /// Decodes every frame once, as a thumbnail.
    pub fn scan(&self, file: &str, size: (usize, usize), stated_fps: Option<f64>) -> Result<Scan, Fault> {
        if !self.video.has_times() && stated_fps.is_none() {
            return Err("a bare H.264 stream has no times; give the rate at which it was filmed as camera.fps".into());
        }
        let side = |pixels: usize| (pixels * THUMBNAIL_SIDE_PX).div_ceil(size.0.max(size.1));
        let (width, height) = (side(size.0), side(size.1));
        let mut meter = MotionMeter::default();
        let add = |picture: Vec<u8>| meter.add(&Raster::of_bytes(width, height, &picture));
        let decoded = self.video.stream(Shape::new(width, height, 1)?, add)?;
        let rising = rising(&decoded.stamps_us);
        let stamps_us: Vec<i64> = rising.iter().map(|&number| decoded.stamps_us[number]).collect();
        let (times_s, rate) = video::frame_times_s(&stamps_us, &self.video.info, stated_fps);
        let entry = |(&number, &time_s): (&usize, &f64)| FrameEntry {
            time_s: Some(time_s),
            stamp_us: Some(decoded.stamps_us[number]),
            size: Some(size),
            ..FrameEntry::named(&format!("{file}/{number:06}"))
        };
        let mut warnings = self.warnings(&decoded, rate, stated_fps.is_some());
        let untimed = decoded.stamps_us.len() - rising.len();
        warnings
            .extend((untimed > 0).then(|| format!("{untimed} frames are left out, as their timestamps do not rise")));
        meter.keep_only(&rising);
        Ok(Scan {
            frames: rising.iter().zip(&times_s).map(entry).collect(),
            stored_fps: self.video.has_times().then_some(rate.stored_fps),
            warnings,
            timeline: Timeline::new(meter, times_s),
        })
    }

    fn warnings(
        &self,
        decoded: &Decoded,
        FrameRate { stored_fps, capture_fps }: FrameRate,
        is_rate_stated: bool,
    ) -> Vec<String> {
        let (info, count) = (&self.video.info, decoded.stamps_us.len());
        let held_s = (decoded.stamps_us[count - 1] as f64 - decoded.stamps_us[0] as f64) / 1e6 + 2.0 / stored_fps;
        let is_short = info.duration_s.is_some_and(|duration_s| held_s < 0.9 * duration_s)
            && info.frames.is_some_and(|all| count < all);
        let damage = decoded.damage.as_deref().or(is_short.then_some("it is shorter than its header says"));
        let all = [
            damage.map(|damage| format!("the video is damaged or cut short ({damage}); its {count} frames that decode are used")),
            capture_fps.filter(|_| !is_rate_stated).map(|capture_fps| {
                format!("it plays at {stored_fps:.4} frames a second, but says that it was filmed at {capture_fps}, which is used")
            }),
            info.is_interlaced.then(|| "the video is interlaced, so only the first field of each frame is used; progressive video is sharper".into()),
        ];
        all.into_iter().flatten().collect()
    }

    /// The frames of these entries, in grey or in colour, or for each the reason why not.
    pub fn frames<'a>(
        &self,
        entries: impl Iterator<Item = &'a FrameEntry>,
        shape: Shape,
    ) -> Result<Vec<Outcome<Samples>>, Fault> {
        let stamps_us: Vec<i64> = entries.map(|entry| entry.stamp_us.unwrap_or_default()).collect();
        let samples = self.video.frames(&stamps_us, shape)?.into_iter();
        Ok(samples.map(|samples| samples.ok_or_else(|| "it cannot be decoded".to_owned())).collect())
    }

    /// Grey frames for the search.
    pub fn small_frames<'a>(
        &self,
        entries: impl Iterator<Item = &'a FrameEntry>,
        (width, height): (usize, usize),
    ) -> Result<Vec<Option<Frame>>, Fault> {
        let samples = self.frames(entries, Shape::new(width, height, 1)?)?;
        Ok(samples.into_iter().map(|samples| samples.and_then(Samples::into_frame).ok()).collect())
    }
}

/// The numbers of the frames whose timestamps are later than all before them.
fn rising(stamps_us: &[i64]) -> Vec<usize> {
    let mut numbers: Vec<usize> = (0..stamps_us.len()).collect();
    numbers.dedup_by(|next, kept| stamps_us[*next] <= stamps_us[*kept]);
    numbers
}
