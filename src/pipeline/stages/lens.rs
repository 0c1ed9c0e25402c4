//! What the sfm and scale stages believe of the camera.

use hopmap_base::error::Result;
use hopmap_data::calibration::CameraPrior;

use super::tracks::{self, Optics};
use crate::run::Run;
use crate::store::StageResult;

/// The camera that tracking started from, with the mission's sigmas.
pub fn prior(run: &Run, tracks: &StageResult) -> Result<CameraPrior> {
    let Optics { camera, lens: guess } = tracks.json(tracks::OPTICS)?;
    let given = run.mission.settings.camera.sigmas();
    Ok(match guess {
        Some(guess) => CameraPrior::guessed(camera, 100.0 * guess.relative_sigma, &given),
        None => CameraPrior::stated(camera, &given),
    })
}
