//! The stages, one thin file each: it reads earlier stages' files, calls the method and writes the results.
//!
//! Each stage hands [`Run::stage`] its `inputs`, whose serialised form is hashed into its key. Any change of their
//! order or nesting therefore makes every stored result of that stage outdated.

pub mod align;
pub mod classify;
mod control;
pub mod dense;
pub mod frames;
pub mod lens;
pub mod map;
pub mod project;
pub mod readings;
pub mod report;
pub mod rest;
pub mod scale;
pub mod select;
pub mod sfm;
pub mod shared_lens;
mod surroundings;
pub mod tracks;
mod views;

use hopmap_base::error::Result;
use hopmap_data::doubt::Doubt;
use hopmap_data::placement::HopPlacement;
use hopmap_mission::Hop;

use self::frames::Frames;
use self::surroundings::Surroundings;
use super::Stage;
use super::doubts::DoubtCollector;
use super::memory::hops_at_once;
use super::results::{HopResults, ReconstructedHop};
use super::run::Run;
use super::side_by_side::side_by_side;
use super::store::StageResult;

/// Runs `tracks` and `sfm` alone, for a hop whose lens the others of its recording need.
pub fn pose(run: &Run, hop: &Hop) -> Result<()> {
    let frames = Frames::of_cameras(run, hop);
    match tracks::run(run, &frames)?.filter(|tracks| tracks.record.refusal.is_none()) {
        Some(tracks) => sfm::run(run, &frames, &tracks).map(drop),
        None => Ok(()),
    }
}

/// A hop on its way through the stages that concern it alone.
pub struct Reconstruction<'a> {
    run: &'a Run<'a>,
    frames: Vec<Frames<'a>>,
    pub results: HopResults<'a>,
}

impl<'a> Reconstruction<'a> {
    pub fn new(run: &'a Run, hop: &'a Hop) -> Self {
        Self { run, frames: Frames::of_cameras(run, hop), results: HopResults { hop, stages: Vec::new() } }
    }

    /// Runs the next stage, and returns whether another is to follow.
    pub fn advance(&mut self) -> Result<bool> {
        let Self { run, frames, results } = self;
        let hop = results.hop;
        let result = match &results.stages[..] {
            [] => tracks::run(run, frames)?,
            [tracks] => sfm::run(run, frames, tracks)?,
            [tracks, sfm] => scale::run(run, hop, tracks, sfm)?,
            [tracks, _, scale, ..] => dense::run(run, frames, tracks, scale)?,
        };
        if let Some(record) = result.as_ref().map(|result| &result.record)
            && let Some(cause) = &record.refusal
        {
            run.warn(&format!("{}: {}: {cause}", hop.name, record.stage));
            run.discard(hop, record.stage.later_stages())?;
        }
        Ok(results.keep(result).is_some_and(|result| result.record.stage < Stage::Dense))
    }

    /// Runs the stages as far as each gives a result.
    pub fn finish(mut self) -> Result<HopResults<'a>> {
        while self.advance()? {}
        Ok(self.results)
    }
}

/// Runs the stages that need all hops. A hop's own results join `hops`, and those of the whole mission are returned.
pub(super) fn combine(run: &Run, hops: &mut [HopResults], doubts: &mut DoubtCollector) -> Result<Vec<StageResult>> {
    let reconstructed = reconstructed_hops(run, hops)?;
    let Some(aligned) = align::run(run, &reconstructed)? else { return Ok(Vec::new()) };
    let placements = align::placements(&aligned, &reconstructed)?;
    let named_placements = align::stored(&aligned)?;

    let at_once = hops_at_once(run, reconstructed.iter().map(|reconstructed| reconstructed.hop));
    let count = reconstructed.len();
    let clouds = side_by_side(count, at_once, |index| align::write_cloud(run, &reconstructed, &placements, index))?;
    let mut doubts_by_hop = Vec::new();
    for (hop, cloud) in reconstructed.iter().zip(clouds) {
        hops[hop.index].keep(cloud);
        doubts_by_hop.push(doubts.of_last(&hops[..=hop.index], &named_placements)?);
    }

    let finish_hop = |index: usize| {
        let mut results = HopResults { hop: reconstructed[index].hop, stages: Vec::new() };
        let surroundings = Surroundings::new(run, &reconstructed, &placements, index)?;
        choose_next_hop(run, surroundings, (&placements, index), &doubts_by_hop[index], &mut results)?;
        results.keep(report::draw_hop(run, &reconstructed, &placements, index, &results)?);
        Ok(results.stages)
    };
    // The map needs no choice, so it is made beside them. It comes first, since it takes longest.
    let mut finished = side_by_side(count + 1, at_once, |task| match task.checked_sub(1) {
        Some(index) => finish_hop(index),
        None => Ok(Vec::from_iter(map::run(run, &reconstructed, &placements)?)),
    })?;
    let map = finished.remove(0).pop();
    reconstructed.iter().zip(finished).for_each(|(hop, stages)| hops[hop.index].stages.extend(stages));

    let Some(map) = map else { return Ok(vec![aligned]) };
    let overview = report::draw_mission(run, &map, hops, &reconstructed, &placements)?;
    Ok([aligned, map].into_iter().chain(overview).collect())
}

/// The hops that have a dense cloud. The others lose what earlier runs made from theirs.
fn reconstructed_hops<'a>(run: &Run, hops: &[HopResults<'a>]) -> Result<Vec<ReconstructedHop<'a>>> {
    let mut reconstructed = Vec::new();
    for (index, results) in hops.iter().enumerate() {
        match [Stage::Tracks, Stage::Scale, Stage::Dense].map(|stage| results.get(stage).cloned()) {
            [Some(tracks), Some(scale), Some(dense)] => {
                scale::check_kept(run, results.hop, &scale)?;
                reconstructed.push(ReconstructedHop { hop: results.hop, index, tracks, scale, dense })
            }
            _ => run.discard(results.hop, Stage::Dense.later_stages())?,
        }
    }
    Ok(reconstructed)
}

/// Runs `classify`, `project` and `select` around one hop's touchdown, and removes a choice that has lost its ground.
fn choose_next_hop(
    run: &Run,
    surroundings: Surroundings,
    placed: (&[HopPlacement], usize),
    doubts: &[Doubt],
    results: &mut HopResults,
) -> Result<()> {
    let hop = results.hop;
    if run.pipeline.active_methods().is_empty() {
        return run.discard(hop, [Stage::Classify, Stage::Project, Stage::Select]);
    }
    if let Some(classes) = results.keep(classify::run(run, &surroundings)?)
        && let Some(projected) = results.keep(project::run(run, &surroundings, &classes)?)
    {
        results.keep(select::run(run, hop, placed, doubts, &classes, &projected)?);
    } else if run.request.includes(Stage::Select) {
        run.discard(hop, [Stage::Project, Stage::Select])?;
    }
    Ok(())
}
