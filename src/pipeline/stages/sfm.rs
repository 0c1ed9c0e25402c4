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
use crate::reconstruct::sfm::{Setup, adopt, polish, reconstruct, reconstruct_any_lens};
use crate::reconstruct::tracks::{recover_frames, retrack};

pub const MODEL: &str = "sfm/model.json";

pub fn run(run: &Run, frames: &Frames, tracks: &StageResult) -> Result<Option<StageResult>> {
    let roll = tracks::frame_list(tracks)?;
    let times_s = roll.column(frames.hop, |entry| entry.time_s);
    if let Some(folder) = &run.pipeline.sfm.import {
        return import(run, frames, tracks, Path::new(folder), &roll, &times_s);
    }
    let prior = lens::prior(run, tracks)?;
    let is_held = prior.is_stated && run.pipeline.scale.holds_lens();
    let inputs = (tracks, frames.identity(), &times_s, &run.pipeline.sfm, &prior, is_held);
    run.stage(Stage::Sfm, Some(frames.hop), &inputs, |products| {
        let found: Vec<Track> = tracks.json(tracks::TRACKS)?;
        let mut model = match is_held {
            true => reconstruct(&found, &Setup { camera: &prior.camera, lens: None, times_s: &times_s }),
            false => reconstruct_any_lens(&found, &prior, &times_s),
        }
        .map_err(refused)?;
        let free = (model.camera != prior.camera).then(|| prior.loosened_for(&model.camera).with_readout_held());
        let setup = Setup { camera: &prior.camera, lens: free.as_ref(), times_s: &times_s };
        let landmarks = match run.pipeline.sfm.retrack {
            true => {
                let footage = frames.footage(Stage::Sfm, &roll)?;
                model = recover_frames(footage, model, &times_s);
                retrack(footage, &model)
            }
            false => model.landmarks.clone(),
        };
        Ok(products.json(MODEL, &polish(model, landmarks, &setup).map_err(refused)?)?)
    })
}

fn import(
    run: &Run,
    frames: &Frames,
    tracks: &StageResult,
    folder: &Path,
    roll: &FrameList,
    times_s: &[Option<f64>],
) -> Result<Option<StageResult>> {
    // A folder that is gone is an error only if the stage must be made again.
    let (hop, found) = (&frames.hop.name, Imported::find(folder, &frames.hop.name));
    let hashes = found.as_ref().ok().map(|found| found.as_ref().map(Imported::hashes));
    run.stage(Stage::Sfm, Some(frames.hop), &(tracks, times_s, hashes), |products| {
        let place = folder.join(hop);
        let imported = found?.ok_or_else(|| refused(Error::input(&place, "no COLMAP model lies here")))?;
        let model =
            imported.model(hop, &roll.usable, &tracks.json::<Optics>(tracks::OPTICS)?.camera).map_err(refused)?;
        Ok(products.json(MODEL, &adopt(model, times_s).map_err(|cause| refused(Error::input(&place, cause)))?)?)
    })
}
