use nalgebra::{Isometry3, Point3};
use rayon::prelude::*;

use super::{dense, scale, tracks};
use crate::data::placement::HopPlacement;
use crate::error::{Error, Result};
use crate::formats::{ply, trajectory};
use crate::mission::Hop;
use crate::pipeline::results::ReconstructedHop;
use crate::pipeline::run::Run;
use crate::pipeline::store::StageResult;
use crate::pipeline::{Event, Stage};
use crate::reconstruct::align::{Leg, Survey, place_hops};
use crate::reconstruct::checks::contacts;
use crate::reconstruct::scale::touchdown_time_s;

const PLACEMENTS: &str = "align/placements.json";
const TRAJECTORY: &str = "trajectory.csv";
pub const CLOUD: &str = "cloud.ply";

/// Each reconstructed hop's name and placement.
type Stored = Vec<(String, HopPlacement)>;

pub fn run(run: &Run, hops: &[ReconstructedHop]) -> Result<Option<StageResult>> {
    let of_hop = |mapped: &ReconstructedHop| {
        let times_s: Vec<_> = mapped.hop.frames.iter().map(|entry| entry.time_s).collect();
        let stated = (mapped.hop.flight_time_s, mapped.hop.heading_deg, mapped.hop.rest_offset_m);
        (
            mapped.hop.name.clone(),
            mapped.index,
            [&mapped.tracks, &mapped.scale, &mapped.dense].map(StageResult::clone),
            times_s,
            stated,
        )
    };
    let inputs =
        (hops.iter().map(of_hop).collect::<Vec<_>>(), run.mission.settings.hopper.radius_m, &run.pipeline.align);
    run.stage(Stage::Align, None, &inputs, |products| {
        let legs: Vec<Option<Leg>> =
            (0..hops.len()).into_par_iter().map(|k| leg(run, hops, k)).collect::<Result<_>>()?;
        let placements = match legs.into_iter().collect::<Option<Vec<Leg>>>() {
            Some(legs) => place_hops(&legs, &run.pipeline.align),
            None => (0..hops.len()).map(HopPlacement::alone).collect(),
        };
        for (mapped, _) in hops.iter().zip(&placements).filter(|(_, placement)| !placement.is_aligned) {
            run.observer.tell(Event::Warning(&format!(
                "{}: not aligned with the first hop, so it stays out of the merged map",
                mapped.hop.name
            )));
        }
        let mut rows = Vec::new();
        for (mapped, placement) in hops.iter().zip(&placements) {
            rows.extend(trajectory_rows(mapped.hop, &mapped.tracks, &mapped.scale, placement)?);
        }
        products.write(TRAJECTORY, trajectory::encode(&rows))?;
        Ok(products
            .json(PLACEMENTS, &hops.iter().map(|mapped| mapped.hop.name.clone()).zip(placements).collect::<Stored>())?)
    })
}

pub fn stored(aligned: &StageResult) -> Result<Stored> {
    aligned.json(PLACEMENTS)
}

pub fn placements(aligned: &StageResult, hops: &[ReconstructedHop]) -> Result<Vec<HopPlacement>> {
    let (names, placements): (Vec<String>, _) = stored(aligned)?.into_iter().unzip();
    if !names.iter().eq(hops.iter().map(|mapped| &mapped.hop.name)) {
        return Err(Error::invalid("the stored alignment is of other hops; run from the align stage"));
    }
    Ok(placements)
}

/// The hop's cloud in the site frame, and the check of its contacts with that ground.
pub fn write_cloud(run: &Run, mapped: &ReconstructedHop, placement: &HopPlacement) -> Result<Option<StageResult>> {
    let (hop, radius_m) = (mapped.hop, run.mission.settings.hopper.radius_m.filter(|_| mapped.hop.times_from_launch));
    let inputs = (&mapped.dense, &mapped.scale, placement.site_from_hop, hop.flight_time_s, radius_m);
    run.stage(Stage::Align, Some(hop), &inputs, |products| {
        let cloud = dense::cloud(&mapped.dense)?;
        if let Some((flight, radius_m)) = scale::motion(&mapped.scale)?.flight.zip(radius_m) {
            products.doubts(Stage::Align, &contacts::heights(&cloud, &flight, hop.flight_time_s, radius_m))?;
        }
        Ok(products.write(CLOUD, Ok(ply::encode(&cloud.transformed(&placement.site_from_hop))))?)
    })
}

/// `None` for a hop without a scale.
fn leg(run: &Run, hops: &[ReconstructedHop], k: usize) -> Result<Option<Leg>> {
    let (mapped, hop) = (&hops[k], hops[k].hop);
    let Some(flight) = scale::motion(&mapped.scale)?.flight else { return Ok(None) };
    let cloud = dense::cloud(&mapped.dense)?;
    let on_mapped_ground = || {
        let ground_m: Vec<Point3<f64>> =
            cloud.points.iter().copied().filter(|point| point.y.abs() < 0.25 * point.x.abs()).collect();
        touchdown_time_s(&flight.trajectory, &ground_m, run.mission.settings.hopper.radius_m.unwrap_or(0.0))
    };
    let touchdown_s = hop.flight_time_s.filter(|_| hop.times_from_launch).or_else(on_mapped_ground);
    Ok(Some(Leg {
        survey: Survey::new(&cloud),
        sigmas: flight.sigmas,
        touchdown_m: touchdown_s.map(|time_s| flight.trajectory.position_m(time_s)),
        last_seen_m: flight.trajectory.position_m(flight.last_time_s()),
        heading_deg: hop.heading_deg,
        rest_offset_m: hop.rest_offset_m,
        lost_before: k.checked_sub(1).map_or(0, |before| mapped.index - hops[before].index - 1),
    }))
}

/// Whether the alignment was made from these poses. A run that ends before it leaves an older one in place.
pub fn is_of(
    aligned: &StageResult,
    hop: &Hop,
    [found, scaled]: [&StageResult; 2],
    placement: &HopPlacement,
) -> Result<bool> {
    let ours = trajectory::encode(&trajectory_rows(hop, found, scaled, placement)?).map_err(Error::other)?;
    let stored = aligned.read(TRAJECTORY, |bytes| Ok(String::from_utf8_lossy(bytes).into_owned()))?;
    Ok(String::from_utf8_lossy(&ours).split_once('\n').is_some_and(|(_, rows)| stored.contains(rows)))
}

fn trajectory_rows(
    hop: &Hop,
    found: &StageResult,
    scaled: &StageResult,
    placement: &HopPlacement,
) -> Result<Vec<trajectory::Row>> {
    let (roll, poses, mut rows) = (tracks::frame_list(found)?, scale::motion(scaled)?.poses, Vec::new());
    for ((file, time_s), pose) in roll.usable.iter().zip(roll.column(hop, |entry| entry.time_s)).zip(poses) {
        let row = |site_from_camera: Isometry3<f64>| trajectory::Row {
            hop: hop.name.clone(),
            file: file.clone(),
            time_s,
            site_from_camera,
        };
        rows.extend(pose.map(|pose| row(placement.site_from_hop * pose.world_from_camera)));
    }
    Ok(rows)
}
