use serde::{Deserialize, Serialize};

use super::frames::Frames;
use super::{scale, tracks};
use crate::data::cloud::Cloud;
use crate::data::model::Model;
use crate::error::Result;
use crate::formats::ply;
use crate::pipeline::run::{Run, refused};
use crate::pipeline::store::StageResult;
use crate::pipeline::{Event, Stage};
use crate::reconstruct::dense::{Reconstruction, densify};

const CLOUD: &str = "dense/cloud.ply";
const EXTENT: &str = "dense/extent.json";

#[derive(Serialize, Deserialize)]
pub struct Extent {
    pub points: usize,
    /// The farthest point from the hop's origin.
    pub radius_m: f64,
}

pub fn run(run: &Run, frames: &Frames, tracks: &StageResult, scale: &StageResult) -> Result<Option<StageResult>> {
    run.stage(Stage::Dense, Some(frames.hop), &(frames.identity(), scale, &run.pipeline.dense), |products| {
        let (mut model, flight): (Model, _) = (scale.json(scale::MODEL)?, scale::motion(scale)?.flight);
        // How the camera moved during these frames is not known.
        for (frame, _) in flight.iter().flat_map(|flight| &flight.misfits).filter(|(_, misfit)| !misfit.is_in_flight())
        {
            model.poses[*frame] = None;
        }
        let (footage, observer) = (frames.footage(Stage::Dense, &tracks::frame_list(tracks)?)?, run.observer);
        let Reconstruction { mut cloud, doubts } =
            densify(footage, &model, &run.pipeline.dense, &|of| observer.tell(Event::Step { of })).map_err(refused)?;
        if let (Some(flight), Some(sigmas_m)) = (flight, &mut cloud.height_sigmas) {
            for (sigma_m, point_m) in sigmas_m.iter_mut().zip(&cloud.points) {
                *sigma_m = sigma_m.hypot(flight.sigmas.height_m(point_m) as f32);
            }
        }
        let radius_m = cloud.points.iter().map(|point| point.coords.norm()).fold(0.0, f64::max);
        products.doubts(Stage::Dense, &doubts)?;
        products.json(EXTENT, &Extent { points: cloud.len(), radius_m })?;
        Ok(products.write(CLOUD, Ok(ply::encode(&cloud)))?)
    })
}

/// In the hop's own frame.
pub fn cloud(dense: &StageResult) -> Result<Cloud> {
    dense.read(CLOUD, ply::decode)
}

/// The same with the sigmas of stereo alone. Errors of the scale and the vertical move the ground as a whole, and blur
/// no rock.
pub fn cloud_with_stereo_sigmas(dense: &StageResult, scale: &StageResult) -> Result<Cloud> {
    let mut cloud = cloud(dense)?;
    if let (Some(flight), Some(sigmas_m)) = (scale::motion(scale)?.flight, &mut cloud.height_sigmas) {
        for (sigma_m, point_m) in sigmas_m.iter_mut().zip(&cloud.points) {
            let variance = sigma_m.powi(2) - flight.sigmas.height_m(point_m).powi(2) as f32;
            // Rounding must not leave a point exact.
            *sigma_m = variance.max(0.0).sqrt().max(0.01 * *sigma_m);
        }
    }
    Ok(cloud)
}

pub fn extent(dense: &StageResult) -> Result<Extent> {
    dense.json(EXTENT)
}
