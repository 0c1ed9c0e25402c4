//! What the sfm and scale stages believe of the camera.

use super::tracks::{self, Optics};
use crate::data::calibration::CameraPrior;
use crate::error::Result;
use crate::pipeline::run::Run;
use crate::pipeline::store::StageResult;

/// The camera that tracking started from, with the mission's sigmas.
pub fn prior(run: &Run, tracks: &StageResult) -> Result<CameraPrior> {
    let Optics { camera, lens: guess } = tracks.json(tracks::OPTICS)?;
    let given = run.mission.settings.camera.sigmas();
    Ok(match guess {
        Some(guess) => CameraPrior::guessed(camera, 100.0 * guess.relative_sigma, &given),
        None => CameraPrior::stated(camera, &given),
    })
}
