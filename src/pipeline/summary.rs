//! Gathering the summary from the stages' files.

use std::collections::BTreeMap;

use super::Stage;
use super::run::Run;
use super::stages::scale::Motion;
use super::stages::{HopResults, align, dense, result_of, scale, select, tracks};
use super::store::Done;
use crate::data::flight::Flight;
use crate::data::placement::HopPlacement;
use crate::data::summary::{
    AlignmentSummary, Failure, FrameNote, HopSummary, LinkSummary, ScaleSummary, Status, Summary,
};
use crate::error::Result;
use crate::formats::FORMAT_VERSION;
use crate::geometry::stats::median;

pub fn summarise(run: &Run, hops: &[HopResults], whole: &[Done]) -> Result<Summary> {
    let placed = result_of(whole, Stage::Align).map(align::stored).transpose()?.unwrap_or_default();
    let first = placed.first().and_then(|(name, _)| run.mission.hops.iter().find(|hop| hop.name == *name));
    let site_frame = first.map(|hop| match (run.pipeline.is_metric(), hop.times_from_launch) {
        (false, _) => format!("the first posed camera of {}, at an arbitrary scale", hop.name),
        (true, true) => format!("the centre of mass at the launch of {}, z up", hop.name),
        (true, false) => format!("the centre of mass at the first posed frame of {}, z up", hop.name),
    });
    Ok(Summary {
        format_version: FORMAT_VERSION,
        program_version: env!("CARGO_PKG_VERSION"),
        mission: run.mission.settings.name.clone(),
        is_metric: run.pipeline.is_metric(),
        site_frame,
        settings: serde_json::json!({ "mission": run.mission.settings, "pipeline": run.pipeline }),
        hops: hops.iter().map(|results| summarise_hop(run, results, &placed)).collect::<Result<_>>()?,
        seconds: seconds(whole),
    })
}

fn seconds(stages: &[Done]) -> BTreeMap<String, f64> {
    stages.iter().map(|done| (done.record.stage.to_string(), done.record.seconds)).collect()
}

fn summarise_hop(run: &Run, results: &HopResults, placed: &[(String, HopPlacement)]) -> Result<HopSummary> {
    let refusal =
        |done: &Done| Some(Failure { stage: done.record.stage.to_string(), cause: done.record.refusal.clone()? });
    let failure = results.stages.iter().find_map(refusal);
    let last_asked = run.request.until.unwrap_or(Stage::Dense).min(Stage::Dense);
    let motion = results.get(Stage::Scale).map(scale::motion).transpose()?;
    let flight = motion.as_ref().and_then(|motion| motion.flight.as_ref());
    let placement = placed.iter().find(|(name, _)| *name == results.hop.name).map(|(_, placement)| placement);
    let (frames_skipped, frames_off_parabola) = frame_notes(results, motion.as_ref())?;
    Ok(HopSummary {
        name: results.hop.name.clone(),
        status: match (&failure, results.get(last_asked)) {
            (Some(_), _) => Status::Failed,
            (None, Some(_)) => Status::Done,
            (None, None) => Status::Pending,
        },
        failure,
        doubts: results.stages.iter().map(Done::doubts).collect::<Result<Vec<_>>>()?.concat(),
        frames_used: motion.iter().flat_map(|motion| &motion.poses).flatten().count(),
        frames_skipped,
        frames_off_parabola,
        landmarks: motion.as_ref().map(|motion| motion.landmarks),
        reprojection_error_px: motion.as_ref().map(|motion| motion.reprojection_error_px),
        estimated_camera: motion
            .as_ref()
            .filter(|motion| motion.is_camera_estimated)
            .map(|motion| motion.camera.clone()),
        scale: flight.map(summarise_scale),
        points: results.get(Stage::Dense).map(dense::extent).transpose()?.map(|extent| extent.points),
        alignment: placement.zip(flight).map(|(placement, flight)| summarise_alignment(placement, flight, placed)),
        landing: results
            .get(Stage::Select)
            .map(|selected| select::decisions(run, selected))
            .transpose()?
            .unwrap_or_default(),
        seconds: seconds(&results.stages),
    })
}

/// The frames without a pose, and those off the parabola.
fn frame_notes(results: &HopResults, motion: Option<&Motion>) -> Result<(Vec<FrameNote>, Vec<FrameNote>)> {
    let mut skipped = results.hop.left_out.clone();
    // A refused tracks stage still says which frames it could read.
    let Some(roll) = results.stages.first().map(tracks::roll).transpose()? else { return Ok((skipped, Vec::new())) };
    let note = |frame: usize, reason: String| Some(FrameNote { file: roll.usable.get(frame)?.clone(), reason });
    let unposed = motion.iter().flat_map(|motion| motion.poses.iter().enumerate()).filter(|(_, pose)| pose.is_none());
    skipped.extend(roll.skipped.iter().cloned());
    skipped.extend(unposed.filter_map(|(frame, _)| {
        note(frame, "no pose: it shares too little textured ground with the other frames".into())
    }));
    let misfits = motion.iter().flat_map(|motion| &motion.flight).flat_map(|flight| &flight.misfits);
    Ok((skipped, misfits.filter_map(|(frame, misfit)| note(*frame, misfit.to_string())).collect()))
}

fn summarise_scale(flight: &Flight) -> ScaleSummary {
    let velocity_mps = flight.parabola.velocity_mps;
    ScaleSummary {
        metres_per_unit: flight.scale,
        sigma: flight.sigmas,
        launch_speed_mps: velocity_mps.norm(),
        launch_angle_deg: velocity_mps.z.atan2(velocity_mps.xy().norm()).to_degrees(),
        parabola_residual_m: median(flight.residuals_m.iter().map(|residual| residual.1)).unwrap_or(0.0),
    }
}

fn summarise_alignment(
    placement: &HopPlacement,
    flight: &Flight,
    placed: &[(String, HopPlacement)],
) -> AlignmentSummary {
    let site_from_hop = placement.site_from_hop;
    AlignmentSummary {
        aligned: placement.is_aligned,
        launch_m: site_from_hop * flight.parabola.launch_m,
        velocity_mps: site_from_hop * flight.parabola.velocity_mps,
        touchdown_m: placement.touchdown_m.map(|touchdown_m| site_from_hop * touchdown_m),
        position_sigma_m: placement.position_sigma_m,
        heading_sigma_deg: placement.heading_sigma_deg,
        correction_m: placement.correction_m,
        links: placement
            .links
            .iter()
            .map(|link| LinkSummary { to: placed[link.earlier].0.clone(), fit: link.fit.clone() })
            .collect(),
    }
}
