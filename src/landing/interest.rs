//! What `select.interest` makes of the ground in reach.

use super::Settings as SelectSettings;
use crate::data::site::Situation;
use crate::landforms::expression::parse;
use crate::landforms::recognise::{Settings, Terrain};
use crate::landforms::sites::nearness;
use crate::raster::grid::Grid;

/// A site keeps a third of the worth of what lies this share of the longest hop away.
const REACH_HOPS: f64 = 0.25;

/// From 0 to 1; `None` without an expression. The pipeline's check has refused a wrong one.
pub fn interest(heights_m: &Grid<f32>, situation: &Situation, settings: &SelectSettings) -> Option<Grid<f32>> {
    let (expression, placement) = (parse(settings.interest.as_ref()?).ok()?, heights_m.placement);
    let hop_px = situation.hopper.max_hop_m / placement.cell_m;
    let steps = Settings { step_px: settings.interest_step_hops * hop_px, flat_deg: Settings::USUAL_FLAT_DEG };
    let truth = Terrain::of_heights(&heights_m.cells, placement.cell_m, steps).truth(&expression);
    Some(Grid { placement, cells: nearness(&truth, REACH_HOPS * hop_px) })
}
