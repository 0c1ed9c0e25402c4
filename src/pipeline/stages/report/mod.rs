//! The `report` stage draws the pictures of each hop and of the mission, and writes the page that holds them.
//!
//! It reads the earlier stages' files and calls `hopmap_report`. A new figure of a hop goes into `hop.rs`, and a new
//! layer of the map into `mission.rs`.

mod hop;
mod mission;

use std::iter::once;

use hopmap_base::error::{Error, Result};
use hopmap_data::summary::Summary;
use hopmap_report::page::{Figure, HopPart, base64, data_url, render_footer, render_head, render_hop};
use hopmap_report::scene::Scene;

pub use self::hop::draw_hop;
pub use self::mission::draw_mission;
use super::select;
use crate::results::{HopResults, result_of};
use crate::run::Run;
use crate::store::StageResult;
use crate::{Stage, ledger};

/// The page holds this run's summary, so it is written every time.
pub fn write_page(run: &Run, summary: &Summary, hops: &[HopResults], mission_stages: &[StageResult]) -> Result<()> {
    let drawn = result_of(mission_stages, Stage::Report).filter(|drawn| drawn.has(mission::SCENE));
    let scene = drawn.map(scene).transpose()?;
    let out = &run.request.out;
    let failed = |cause| Error::failed(out, cause);
    let last = hops.last().map(hop_part).transpose()?;
    let head = render_head(summary, scene.as_ref(), last.as_ref()).map_err(failed)?;
    let footer = render_footer(summary, scene.as_ref()).map_err(failed)?;
    let section = |(index, results)| render_hop(summary, index, &hop_part(results)?).map_err(failed);
    let pieces = || once(Ok(head.clone())).chain(hops.iter().enumerate().map(section)).chain(once(Ok(footer.clone())));
    ledger::write_pieces(out, "report.html", pieces)
}

/// Replaces a file's name by its contents as a data URL, so that the page stands alone.
fn embed(drawn: &StageResult, source: &mut String) -> Result<()> {
    *source = data_url(source, &drawn.bytes(source)?);
    Ok(())
}

fn hop_part(results: &HopResults) -> Result<HopPart> {
    let mut part = HopPart::default();
    if let Some(drawn) = results.get(Stage::Report).filter(|drawn| drawn.has(hop::FIGURES)) {
        part.figures = drawn.json::<Vec<Figure>>(hop::FIGURES)?;
        part.figures.iter_mut().try_for_each(|figure| embed(drawn, &mut figure.source))?;
    }
    if let Some(selected) = results.get(Stage::Select).filter(|selected| selected.has(select::FORECASTS)) {
        let forecasts: select::Forecasts = selected.json(select::FORECASTS)?;
        part.forecasts = forecasts.into_iter().map(|(method, (_, forecast))| (method, forecast)).collect();
    }
    Ok(part)
}

fn scene(drawn: &StageResult) -> Result<Scene> {
    let mut scene: Scene = drawn.json(mission::SCENE)?;
    scene.layers.iter_mut().try_for_each(|layer| embed(drawn, &mut layer.source))?;
    scene.points.source = base64(&drawn.bytes(&scene.points.source)?);
    Ok(scene)
}
