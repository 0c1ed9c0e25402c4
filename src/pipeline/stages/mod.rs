//! A thin file a stage: read, call the method, write.

pub mod align;
mod classify;
pub mod dense;
mod frames;
pub mod lens;
pub mod map;
mod project;
pub mod report;
pub mod scale;
pub mod select;
pub mod sfm;
pub mod tracks;

use self::frames::Frames;
use super::results::{HopResults, ReconstructedHop};
use super::run::Run;
use super::store::StageResult;
use super::{Event, Stage, doubts};
use crate::error::Result;
use crate::mission::Hop;

/// The stages that concern one hop alone.
pub fn reconstruct<'a>(run: &Run, hop: &'a Hop) -> Result<HopResults<'a>> {
    let (frames, mut results) = (Frames::new(run, hop), HopResults { hop, stages: Vec::new() });
    if let Some(tracks) = results.keep(tracks::run(run, &frames)?)
        && let Some(sfm) = results.keep(sfm::run(run, &frames, &tracks)?)
        && let Some(scale) = results.keep(scale::run(run, hop, &tracks, &sfm)?)
    {
        results.keep(dense::run(run, &frames, &tracks, &scale)?);
    }
    if let Some(last) = results.stages.last()
        && let Some(cause) = &last.record.refusal
    {
        run.observer.tell(Event::Warning(&format!("{}: {}: {cause}", hop.name, last.record.stage)));
        run.discard(Some(hop), Stage::ALL.into_iter().filter(|&stage| stage > last.record.stage))?;
    }
    Ok(results)
}

/// The stages that need all hops. Returns those that belong to the whole mission.
pub fn combine(run: &Run, hops: &mut [HopResults]) -> Result<Vec<StageResult>> {
    let mut mapped = Vec::new();
    for (index, results) in hops.iter().enumerate() {
        match [Stage::Tracks, Stage::Scale, Stage::Dense].map(|stage| results.get(stage).cloned()) {
            [Some(tracks), Some(scale), Some(dense)] => {
                scale::check_kept(run, results.hop, &scale)?;
                mapped.push(ReconstructedHop { hop: results.hop, index, tracks, scale, dense })
            }
            _ => run.discard(Some(results.hop), Stage::ALL.into_iter().filter(|&stage| stage > Stage::Dense))?,
        }
    }
    let Some(aligned) = align::run(run, &mapped)? else { return Ok(Vec::new()) };
    let placements = align::placements(&aligned, &mapped)?;
    let placed = align::stored(&aligned)?;
    for (hop, placement) in mapped.iter().zip(&placements) {
        hops[hop.index].keep(align::write_cloud(run, hop, placement)?);
        let doubts = doubts::of_last(run, &hops[..=hop.index], &placed)?;
        let results = &mut hops[hop.index];
        let surroundings = classify::Surroundings::new(run, &mapped, hop, placement)?;
        if run.pipeline.active_methods().is_empty() {
            run.discard(Some(hop.hop), [Stage::Classify, Stage::Project, Stage::Select])?;
        } else if let Some(classes) = results.keep(classify::run(run, &surroundings)?)
            && let Some(projected) = results.keep(project::run(run, &surroundings, &classes)?)
        {
            results.keep(select::run(run, hop.hop, placement, &doubts, &classes, &projected)?);
        } else if run.request.includes(Stage::Select) {
            run.discard(Some(hop.hop), [Stage::Project, Stage::Select])?;
        }
        let pictures = report::draw_hop(run, &mapped, hop, placement, results)?;
        results.keep(pictures);
    }
    let map = map::run(run, &mapped, &placements)?;
    let overview = map.as_ref().map(|map| report::draw_mission(run, map, hops, &mapped, &placements)).transpose()?;
    Ok([Some(aligned), map, overview.flatten()].into_iter().flatten().collect())
}
