//! The `sfm` stage poses a hop's frames by structure from motion, at an arbitrary scale.
//!
//! It reads the tracks, and the frames if it is to track them again. It calls [`reconstruct`], [`retrack`] and
//! [`refine`], or takes a COLMAP model from `sfm.import`. It writes the camera, the poses and the landmarks.

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_data::calibration::CameraPrior;
use hopmap_data::model::Model;
use hopmap_geometry::camera::Camera;
use hopmap_mission::{Hop, Imported};
use hopmap_reconstruct::scale::{Evidence, calibrated_by_flight};
use hopmap_reconstruct::sfm::{
    Setup, prepare_imported, reconstruct, reconstruct_any_lens, refine, with_better_guesses,
};
use hopmap_reconstruct::tracks::{Rating, recover_frames, retrack};

use super::frames::{FrameList, Frames, reduction};
use super::lens;
use super::readings::Readings;
use super::tracks::{self, Optics};
use crate::Stage;
use crate::run::{Run, refused};
use crate::store::StageResult;

pub const MODEL: &str = "sfm/model.json.gz";

pub fn run(run: &Run, frames: &Frames, tracks: &StageResult) -> Result<Option<StageResult>> {
    let frame_list = tracks::frame_list(tracks)?;
    let times_s = frame_list.column(frames.hop, |entry| entry.time_s);
    if let Some(folder) = &run.pipeline.sfm.import {
        return import(run, frames, tracks, Path::new(folder), &frame_list, &times_s);
    }
    let reduction = reduction(run, frames.hop, Stage::Sfm);
    let whole_prior = lens::prior(run, tracks)?;
    let prior = reduction.prior(&whole_prior);
    let is_lens_held = prior.is_stated && run.pipeline.scale.holds_lens();
    // A recording's flight calibrates its camera before the landmarks are measured again.
    let is_calibrating = frames.hop.recording.is_some() && run.pipeline.is_metric() && !is_lens_held;
    let readings = is_calibrating.then(|| Readings::new(run, frames.hop, tracks, None)).transpose()?;
    let evidence = readings.as_ref().map(|readings| Evidence { lens: prior.clone(), ..readings.evidence() });
    let inputs = frames.with_log((tracks, frames.identity(), &times_s, &run.pipeline.sfm, &prior, is_lens_held));
    let inputs = (inputs, evidence.as_ref().map(|evidence| (evidence, &run.pipeline.scale)));
    run.stage(Stage::Sfm, Some(frames.hop), &inputs, |writer| {
        let refusal = |failure| run.refusal_of(frames.hop, failure);
        let tracks = reduction.tracks(tracks.bulk(tracks::TRACKS)?);
        let first_model = match is_lens_held {
            true => reconstruct(&tracks, &Setup { camera: &prior.camera, lens: None, times_s: &times_s }),
            false => reconstruct_any_lens(&tracks, &first_prior(frames.hop, &prior), &times_s),
        };
        let mut model = first_model.map_err(refusal)?;
        // The lens stays free in the last adjustment only if the first model has moved it.
        let free_lens = (model.camera != prior.camera).then(|| prior.loosened_for(&model.camera).with_readout_held());
        let mut setup = Setup { camera: &prior.camera, lens: free_lens.as_ref(), times_s: &times_s };
        let untimed = vec![None; times_s.len()];
        if let Some((calibrated, guesses)) =
            evidence.as_ref().and_then(|it| calibrated_by_flight(&model, it, &run.pipeline.scale))
        {
            // The flight's lens and rates are better than any that the frames alone give, so both are held.
            model = with_better_guesses(calibrated, &guesses, &tracks);
            setup = Setup { lens: None, times_s: &untimed, ..setup };
        }
        let landmarks = if run.pipeline.sfm.retrack {
            let footage = frames.footage(Stage::Sfm, &frame_list)?;
            model = recover_frames(footage, model, &times_s, &frames.gyro(&frame_list));
            // A recording seldom has a calibration, so its whole lens rests on these landmarks.
            retrack(footage, &model, if frames.hop.recording.is_some() { Rating::Affine } else { Rating::Shift })
        } else {
            model.landmarks.clone()
        };
        let model = refine(model, landmarks, &setup).map_err(refusal)?;
        Ok(writer.bulk(MODEL, &reduction.restored_model(model, &whole_prior.camera))?)
    })
}

/// A thrown camera may spin so fast that an unknown readout spoils the first model. Other hops leave it to the flight.
fn first_prior(hop: &Hop, prior: &CameraPrior) -> CameraPrior {
    let is_unknown = hop.recording.is_some() && prior.camera.readout_s == 0.0;
    if is_unknown { prior.clone() } else { prior.clone().with_readout_held() }
}

/// The camera that an imported model brings.
pub fn imported_camera(run: &Run, sfm: &StageResult) -> Result<Option<Camera>> {
    run.pipeline.sfm.import.as_ref().map(|_| Ok(sfm.bulk::<Model>(MODEL)?.camera)).transpose()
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
        Ok(writer.bulk(MODEL, &model)?)
    })
}
