//! The `dense` stage makes a hop's cloud by multi-view stereo, and measures the rocks on it.
//!
//! It reads the frames and the model of `scale`, and calls [`densify`] and [`find_rocks`]. It writes the cloud, its
//! extent and the rocks, in the hop's own frame, and keeps the frames that the orthoimage needs. Frames at rest get
//! their poses here, since that takes both the frames and the cloud.

use hopmap_base::error::Result;
use hopmap_codecs::{geotiff, packed_cloud, ply};
use hopmap_data::cloud::Cloud;
use hopmap_data::flight::{Flight, FlightSigmas};
use hopmap_data::model::Model;
use hopmap_data::rocks::{RockSurvey, SurveyLists};
use hopmap_reconstruct::dense::{Reconstruction, densify, distrust_doubled_ground};
use hopmap_reconstruct::rocks::find_rocks;
use serde::{Deserialize, Serialize};

use super::frames::{Frames, reduction};
use super::{rest, scale, tracks, views};
use crate::cache::WithOptional;
use crate::run::{Run, refused};
use crate::store::{StageResult, StageWriter};
use crate::{Event, Stage};

/// Its sigmas are those of stereo alone.
const CLOUD: &str = "dense/cloud.points";
/// Earlier releases wrote this, with the sigmas of the flight in it.
const PLY_CLOUD: &str = "dense/cloud.ply";
const EXTENT: &str = "dense/extent.json";
const ROCKS: &str = "dense/rocks.json";
const SMALLEST_ROCKS: &str = "dense/smallest_rock.tif";

#[derive(Serialize, Deserialize)]
pub struct Extent {
    pub points: usize,
    /// The distance of the farthest point from the hop's origin.
    pub radius_m: f64,
    /// The errors of the scale and the vertical, which the stored cloud's sigmas lack.
    #[serde(default)]
    flight_sigmas: Option<FlightSigmas>,
}

pub fn run(run: &Run, frames: &Frames, tracks: &StageResult, scale: &StageResult) -> Result<Option<StageResult>> {
    let reduction = reduction(run, frames.hop, Stage::Dense);
    let inputs = (frames.identity(), scale, &run.pipeline.dense, frames.hop.toward_sun(), reduction.step);
    let at_rest = rest::Sought::in_hop(run, frames.hop, tracks, scale)?;
    run.stage(Stage::Dense, Some(frames.hop), &WithOptional::new(inputs, at_rest.as_ref()), |writer| {
        let mut model = reduction.model(scale.bulk(scale::MODEL)?);
        let flight = scale::motion(scale)?.flight;
        if let Some(flight) = &flight {
            drop_poses_outside_flight(&mut model, flight);
        }
        let footage = frames.footage(Stage::Dense, &tracks::frame_list(tracks)?)?;
        let tell_step = |of| run.observer.tell(Event::Step { stage: Stage::Dense, hop: &frames.hop.name, of });
        let Reconstruction { mut cloud, mut doubts, references, typical_pixel } =
            densify(footage, &model, &run.pipeline.dense, &tell_step).map_err(refused)?;
        if let Some(flight) = &flight {
            doubts.extend(distrust_doubled_ground(&mut cloud, typical_pixel));
            let survey =
                run.pipeline.dense.find_rocks.then(|| find_rocks(footage, &model, &cloud, frames.hop.toward_sun()));
            survey.flatten().map_or(Ok(()), |survey| write_survey(writer, survey))?;
            views::write(writer, footage, &model, &references)?;
            at_rest.as_ref().map_or(Ok(()), |sought| sought.locate(writer, footage, (&model, flight), &cloud))?;
        }
        let radius_m = cloud.radius();
        writer.doubts(Stage::Dense, &doubts)?;
        writer.json(EXTENT, &Extent { points: cloud.len(), radius_m, flight_sigmas: flight.map(|it| it.sigmas) })?;
        Ok(writer.write(CLOUD, Ok(packed_cloud::encode(&cloud)))?)
    })
}

fn write_survey(writer: &StageWriter, RockSurvey { toward_sun, rocks, pits, smallest_m }: RockSurvey) -> Result<()> {
    writer.write(SMALLEST_ROCKS, geotiff::encode(&smallest_m))?;
    writer.bulk(ROCKS, &SurveyLists { toward_sun, rocks, pits })
}

/// The rocks in the hop's own frame; `None` if none were sought, or the sun could not be told.
pub fn survey(dense: &StageResult) -> Result<Option<RockSurvey>> {
    if !dense.has(ROCKS) {
        return Ok(None);
    }
    let SurveyLists { toward_sun, rocks, pits } = dense.bulk(ROCKS)?;
    Ok(Some(RockSurvey { toward_sun, rocks, pits, smallest_m: dense.read(SMALLEST_ROCKS, geotiff::decode)? }))
}

/// Stereo cannot use these frames, since it is not known how the camera moved during them.
fn drop_poses_outside_flight(model: &mut Model, flight: &Flight) {
    for (frame, misfit) in &flight.misfits {
        if !misfit.is_in_flight() {
            model.poses[*frame] = None;
        }
    }
}

/// The hop's cloud in its own frame.
pub fn cloud(dense: &StageResult) -> Result<Cloud> {
    if dense.has(PLY_CLOUD) {
        return dense.read(PLY_CLOUD, ply::decode);
    }
    let mut cloud = dense.read(CLOUD, packed_cloud::decode)?;
    if let Some(flight_sigmas) = extent(dense)?.flight_sigmas {
        cloud.add_flight_sigmas(&flight_sigmas);
    }
    Ok(cloud)
}

/// The hop's cloud with the sigmas of stereo alone. Errors of the scale and the vertical move the ground as a whole,
/// and blur no rock.
pub fn cloud_with_stereo_sigmas(dense: &StageResult, scale: &StageResult) -> Result<Cloud> {
    if !dense.has(PLY_CLOUD) {
        return dense.read(CLOUD, packed_cloud::decode);
    }
    let mut cloud = cloud(dense)?;
    if let Some(flight) = scale::motion(scale)?.flight {
        cloud.remove_flight_sigmas(&flight.sigmas);
    }
    Ok(cloud)
}

pub fn extent(dense: &StageResult) -> Result<Extent> {
    dense.json(EXTENT)
}
