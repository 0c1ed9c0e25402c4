//! The `dense` stage makes a hop's cloud by multi-view stereo.
//!
//! It reads the frames and the model of `scale`, and calls [`densify`]. It writes the cloud in the hop's own frame,
//! and its extent.

use serde::{Deserialize, Serialize};

use super::frames::Frames;
use super::{scale, tracks};
use crate::data::cloud::Cloud;
use crate::data::flight::{Flight, FlightSigmas};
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
    /// The distance of the farthest point from the hop's origin.
    pub radius_m: f64,
}

pub fn run(run: &Run, frames: &Frames, tracks: &StageResult, scale: &StageResult) -> Result<Option<StageResult>> {
    let inputs = (frames.identity(), scale, &run.pipeline.dense);
    run.stage(Stage::Dense, Some(frames.hop), &inputs, |writer| {
        let mut model: Model = scale.json(scale::MODEL)?;
        let flight = scale::motion(scale)?.flight;
        if let Some(flight) = &flight {
            drop_poses_outside_flight(&mut model, flight);
        }
        let footage = frames.footage(Stage::Dense, &tracks::frame_list(tracks)?)?;
        let tell_step = |of| run.observer.tell(Event::Step { of });
        let Reconstruction { mut cloud, doubts } =
            densify(footage, &model, &run.pipeline.dense, &tell_step).map_err(refused)?;
        if let Some(flight) = &flight {
            add_flight_sigmas(&mut cloud, &flight.sigmas);
        }
        let radius_m = cloud.points.iter().map(|point| point.coords.norm()).fold(0.0, f64::max);
        writer.doubts(Stage::Dense, &doubts)?;
        writer.json(EXTENT, &Extent { points: cloud.len(), radius_m })?;
        Ok(writer.write(CLOUD, Ok(ply::encode(&cloud)))?)
    })
}

/// Stereo cannot use these frames, since it is not known how the camera moved during them.
fn drop_poses_outside_flight(model: &mut Model, flight: &Flight) {
    for (frame, misfit) in &flight.misfits {
        if !misfit.is_in_flight() {
            model.poses[*frame] = None;
        }
    }
}

/// Adds the errors of the scale and the vertical to each point's sigma of height.
fn add_flight_sigmas(cloud: &mut Cloud, flight_sigmas: &FlightSigmas) {
    for (sigma_m, point_m) in cloud.height_sigmas.iter_mut().flatten().zip(&cloud.points) {
        *sigma_m = sigma_m.hypot(flight_sigmas.height_m(point_m) as f32);
    }
}

/// The hop's cloud in its own frame.
pub fn cloud(dense: &StageResult) -> Result<Cloud> {
    dense.read(CLOUD, ply::decode)
}

/// The hop's cloud with the sigmas of stereo alone. Errors of the scale and the vertical move the ground as a whole,
/// and blur no rock.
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
