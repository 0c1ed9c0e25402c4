//! The `sfm` stage poses a hop's frames by structure from motion, at an arbitrary scale.
//!
//! It reads the tracks, and the frames if it is to track them again. It calls [`reconstruct`], [`retrack`] and
//! [`refine`], or takes a COLMAP model from `sfm.import`. It writes the camera, the poses and the landmarks.

use std::path::Path;

use super::frames::{FrameList, Frames};
use super::lens;
use super::tracks::{self, Optics};
use crate::data::tracks::Track;
use crate::error::{Error, Result};
use crate::mission::Imported;
use crate::pipeline::Stage;
use crate::pipeline::run::{Run, refused};
use crate::pipeline::store::StageResult;
use crate::reconstruct::sfm::{Setup, prepare_imported, reconstruct, reconstruct_any_lens, refine};
use crate::reconstruct::tracks::{recover_frames, retrack};

pub const MODEL: &str = "sfm/model.json";

pub fn run(run: &Run, frames: &Frames, tracks: &StageResult) -> Result<Option<StageResult>> {
    let frame_list = tracks::frame_list(tracks)?;
    let times_s = frame_list.column(frames.hop, |entry| entry.time_s);
    if let Some(folder) = &run.pipeline.sfm.import {
        return import(run, frames, tracks, Path::new(folder), &frame_list, &times_s);
    }
    let prior = lens::prior(run, tracks)?;
    let is_lens_held = prior.is_stated && run.pipeline.scale.holds_lens();
    let inputs = frames.with_log((tracks, frames.identity(), &times_s, &run.pipeline.sfm, &prior, is_lens_held));
    run.stage(Stage::Sfm, Some(frames.hop), &inputs, |writer| {
        let tracks: Vec<Track> = tracks.json(tracks::TRACKS)?;
        let first_model = match is_lens_held {
            true => reconstruct(&tracks, &Setup { camera: &prior.camera, lens: None, times_s: &times_s }),
            false => reconstruct_any_lens(&tracks, &prior, &times_s),
        };
        let mut model = first_model.map_err(refused)?;
        // The lens stays free in the last adjustment only if the first model has moved it.
        let free_lens = (model.camera != prior.camera).then(|| prior.loosened_for(&model.camera).with_readout_held());
        let setup = Setup { camera: &prior.camera, lens: free_lens.as_ref(), times_s: &times_s };
        let landmarks = if run.pipeline.sfm.retrack {
            let footage = frames.footage(Stage::Sfm, &frame_list)?;
            model = recover_frames(footage, model, &times_s, &frames.gyro(&frame_list));
            retrack(footage, &model)
        } else {
            model.landmarks.clone()
        };
        let model = refine(model, landmarks, &setup).map_err(refused)?;
        Ok(writer.json(MODEL, &model)?)
    })
}

/// Takes the hop's COLMAP model from `folder` in place of a reconstruction.
fn import(
    run: &Run,
    frames: &Frames,
    tracks: &StageResult,
    folder: &Path,
    frame_list: &FrameList,
    times_s: &[Option<f64>],
) -> Result<Option<StageResult>> {
    let hop_name = &frames.hop.name;
    // A folder that is gone is an error only if the stage must be made again.
    let found = Imported::find(folder, hop_name);
    let hashes = found.as_ref().ok().map(|found| found.as_ref().map(Imported::hashes));
    let inputs = (tracks, times_s, hashes);
    run.stage(Stage::Sfm, Some(frames.hop), &inputs, |writer| {
        let hop_folder = folder.join(hop_name);
        let imported = found?.ok_or_else(|| refused(Error::input(&hop_folder, "no COLMAP model lies here")))?;
        let optics: Optics = tracks.json(tracks::OPTICS)?;
        let model = imported.model(hop_name, &frame_list.usable, &optics.camera).map_err(refused)?;
        let model = prepare_imported(model, times_s).map_err(|cause| refused(Error::input(&hop_folder, cause)))?;
        Ok(writer.json(MODEL, &model)?)
    })
}
