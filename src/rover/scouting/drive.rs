//! A rover that sees only what is near and not hidden, and mends its plan as it goes.

use hopmap_raster::grid::Grid;
use hopmap_sim::world::World;

use super::chart::Chart;
use super::scout::Scout;
use crate::data::{CostMap, Drive, length_of};
use crate::planning::dstar::{Cell, Planner};

/// The height of the rover's eye.
const MAST_M: f64 = 0.6;
/// A little above the cost of open ground. Much more, and the rover would follow seen ground for its own sake.
const UNKNOWN_COST: f32 = 1.2;
/// The rover feels the cells that its next step may touch.
const TOUCH_CELLS: f64 = 1.5;

pub struct Course<'a> {
    pub world: &'a World,
    /// The truth.
    pub costs: &'a CostMap,
    pub start: Cell,
    pub goal: Cell,
    pub sight_m: f64,
}

/// Also returns what the rover knew at the end.
pub fn drive(course: &Course, mut scout: Option<Scout>) -> (Drive, CostMap) {
    let Course { world, costs, start, goal, sight_m } = *course;
    let (placement, planner) = (costs.placement, Planner::new(&costs.cells.map(|_| UNKNOWN_COST), start, goal));
    let mut chart = Chart { truth: costs, known: Grid { placement, cells: costs.cells.map(|_| f32::NAN) }, planner };
    let (mut here, mut drive) =
        (start, Drive { path_m: vec![placement.centre_of(start.0, start.1)], ..Drive::default() });
    while here != goal {
        let place_m = placement.centre_of(here.0, here.1);
        let (eye_m, touch_m) = (world.rest_at(&place_m, MAST_M), TOUCH_CELLS * placement.cell_m);
        for (cell, step_m) in costs.cells_around(&place_m, sight_m.max(touch_m)) {
            let is_in_sight =
                || step_m.norm() <= sight_m && eye_m.is_some_and(|eye_m| world.is_in_sight(eye_m, &(place_m + step_m)));
            if chart.is_unknown(cell) && (step_m.norm() <= touch_m || is_in_sight()) {
                chart.learn(cell);
            }
        }
        let Some((path, _)) = chart.planner.plan() else {
            drive.failure = Some("obstacles close every way to the goal".into());
            break;
        };
        // The rover waits for what its scout has to tell.
        if scout.as_mut().is_some_and(|scout| scout.look_along(&path, &mut chart)) {
            continue;
        }
        here = path[1];
        chart.planner.move_to(here);
        drive.path_m.push(placement.centre_of(here.0, here.1));
    }
    (drive.length_m, drive.expansions) = (length_of(&drive.path_m), chart.planner.expansions);
    drive.scout_m = scout.map(Scout::into_places_m).unwrap_or_default();
    (drive, chart.known)
}
