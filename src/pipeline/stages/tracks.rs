use serde::{Deserialize, Serialize};

use super::frames::{FrameList, Frames, Loaded};
use crate::data::tracks::Track;
use crate::error::{Error, Result};
use crate::formats::image::{encode_jpeg, encode_png};
use crate::geometry::camera::{Camera, Lens};
use crate::mission::{self, Hop, LensModel};
use crate::pipeline::Stage;
use crate::pipeline::run::{Run, refused};
use crate::pipeline::store::{StageResult, StageWriter};
use crate::reconstruct::frames::flaws::Flaws;
use crate::reconstruct::frames::footage::Footage;
use crate::reconstruct::sfm;
use crate::reconstruct::tracks::{Riders, drop_riders, find_tracks, frames_with_motion};

pub const ROLL: &str = "tracks/frames.json";
pub const OPTICS: &str = "tracks/camera.json";
pub const TRACKS: &str = "tracks/tracks.json";
const MASK: &str = "tracks/mask.png";

pub const PREVIEW_IMAGE: &str = "tracks/preview.jpg";
const PREVIEW: &str = "tracks/preview.json";
const PREVIEW_SIDE_PX: usize = 1000;

/// With no calibration and no EXIF, the focal length starts at this share of the longer side.
const GUESSED_FOCAL_SHARE: f64 = 0.7;
/// One sigma of an EXIF focal length, and of that guess.
const EXIF_SIGMA: f64 = 0.02;
const GUESS_SIGMA: f64 = 0.7;

/// The camera that a hop starts from.
#[derive(Serialize, Deserialize)]
pub struct Optics {
    pub camera: Camera,
    /// Present if the camera is a guess.
    pub lens: Option<FocalGuess>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct FocalGuess {
    pub focal_px: f64,
    pub relative_sigma: f64,
}

/// The frame that is kept for the report, which must do without the mission's folder.
#[derive(Serialize, Deserialize)]
pub struct Preview {
    pub frame: usize,
    pub halvings: u8,
}

pub fn run(run: &Run, frames: &Frames) -> Result<Option<StageResult>> {
    if !frames.hop.problems.is_empty() {
        return refuse(run, frames.hop);
    }
    let inputs = (frames.identity(), &run.mission.settings.camera, &run.pipeline.tracks);
    run.stage(Stage::Tracks, Some(frames.hop), &inputs, |products| {
        let Loaded { roll, footage, flaws } = frames.load(Stage::Tracks)?;
        products.json(ROLL, roll)?;
        if roll.usable.len() < sfm::MIN_FRAMES {
            let first = roll.skipped.first().map(|note| format!(" ({}: {})", note.file, note.reason));
            return Err(refused(format!(
                "{}{}",
                sfm::Failure::TooFewFrames(roll.usable.len()),
                first.unwrap_or_default()
            )));
        }
        let optics = match run.mission.settings.camera() {
            Some(camera) => Optics { camera, lens: None },
            None => guess(run, frames, roll, footage.size())?,
        };
        products.json(OPTICS, &optics)?;
        let mut tracks = find_tracks(footage, &optics.camera, &run.pipeline.tracks);
        let riders = drop_riders(footage, &mut tracks);
        keep_mask(run, products, flaws)?;
        let mut doubts = flaws.doubts(&format!("hops/{}/{MASK}", frames.hop.name));
        doubts.extend(riders.as_ref().map(Riders::doubt));
        products.doubts(Stage::Tracks, &doubts)?;
        let fixed: Vec<_> = flaws.fixed_finding().into_iter().chain(riders.as_ref().map(Riders::finding)).collect();
        if !fixed.is_empty() && frames_with_motion(&tracks, roll.usable.len()) < sfm::MIN_FRAMES {
            return Err(refused(format!(
                "{}; the rest shows too little moving ground to track, so check the camera's view and exposure",
                fixed.join("; ")
            )));
        }
        let (written, kept) =
            rayon::join(|| products.json(TRACKS, &tracks), || keep_preview(products, footage, &tracks));
        Ok(written.and(kept)?)
    })
}

/// Writes the mask as `camera.mask` takes it, if anything was added to the given one.
fn keep_mask(run: &Run, products: &StageWriter, flaws: &Flaws) -> Result<()> {
    let Some(usable) = flaws.usable.as_ref().filter(|_| flaws.masked_pct > 0.0) else { return Ok(()) };
    let mut image = usable.map(|&is_usable| if is_usable { u8::MAX } else { 0 });
    if let Some(mirrored) = run.mission.settings.camera.mirrored {
        mirrored.flip(&mut image);
    }
    products.write(MASK, encode_png(&image))
}

fn keep_preview(products: &StageWriter, footage: &Footage, tracks: &[Track]) -> Result<()> {
    let mut counts = vec![0; footage.pictures.len()];
    tracks.iter().flatten().for_each(|seen| counts[seen.frame] += 1);
    let frame = (0..counts.len()).max_by_key(|&frame| counts[frame]).unwrap_or(0);
    let levels = &footage.pictures[frame].levels;
    let halvings = levels[..levels.len() - 1].partition_point(|level| level.width.max(level.height) > PREVIEW_SIDE_PX);
    products.write(PREVIEW_IMAGE, encode_jpeg(&levels[halvings].to_raster().map(|&level| level as u8), 85))?;
    products.json(PREVIEW, &Preview { frame, halvings: halvings as u8 })
}

pub fn preview(tracks: &StageResult) -> Result<Option<Preview>> {
    tracks.has(PREVIEW).then(|| tracks.json(PREVIEW)).transpose()
}

/// A hop whose own files are at fault fails here, like one with too few frames.
fn refuse(run: &Run, hop: &Hop) -> Result<Option<StageResult>> {
    let done = run.stage(Stage::Tracks, Some(hop), &hop.problems, |products| {
        products.json(ROLL, &FrameList::default())?;
        Err(refused(hop.problems.join("; ")))
    })?;
    match done {
        // `--from` has kept earlier results, which must not be used with half-read times.
        Some(done) if done.record.refusal.is_none() => Err(Error::invalid(hop.problems.join("\n"))),
        done => Ok(done),
    }
}

fn guess(run: &Run, frames: &Frames, roll: &FrameList, (width, height): (usize, usize)) -> Result<Optics> {
    let stated = &run.mission.settings.camera;
    let source = run.frames_of(frames.hop, Stage::Tracks)?;
    let (lens, focal_share) = match stated.model {
        Some(LensModel::Fisheye) => (Lens::Fisheye([0.0; 4]), 0.6 * GUESSED_FOCAL_SHARE),
        _ => (Lens::OpenCv([0.0; 5]), GUESSED_FOCAL_SHARE),
    };
    let prior = match mission::exif_focal_px(source, frames.hop, &roll.usable[0], (width, height)) {
        Some(focal_px) => FocalGuess { focal_px, relative_sigma: EXIF_SIGMA },
        None => FocalGuess { focal_px: focal_share * width.max(height) as f64, relative_sigma: GUESS_SIGMA },
    };
    let camera = Camera {
        readout_s: stated.readout_s,
        offset_m: stated.offset_m(),
        ..Camera::centred(lens, width, height, prior.focal_px)
    };
    Ok(Optics { camera, lens: Some(prior) })
}

pub fn frame_list(tracks: &StageResult) -> Result<FrameList> {
    tracks.json(ROLL)
}
