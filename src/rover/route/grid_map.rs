//! Routes on Moving AI maps, and their scenarios.

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_base::parallel::InParallel;
use hopmap_formats::files;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use nalgebra::Point2;
use serde::Serialize;

use super::output::write;
use super::{RouteRequest, moving_ai};
use crate::data::{CostMap, Route};
use crate::planning::route::route;

/// Rows run down, so a grid map lies on the ground with y negated.
fn flipped(place: Point2<f64>) -> Point2<f64> {
    Point2::new(place.x, 0.0 - place.y)
}

fn grid_costs(is_free: &Raster<bool>) -> CostMap {
    let placement = Placement { left_m: -0.5, top_m: 0.5, cell_m: 1.0 };
    Grid { placement, cells: is_free.map(|&is_free| if is_free { 1.0 } else { f32::INFINITY }) }
}

pub(super) fn on_grid_map(request: &RouteRequest, is_free: &Raster<bool>) -> Result<Route> {
    if !request.clouds.is_empty()
        || request.weights.is_some()
        || request.mission.is_some()
        || !request.overrides.is_empty()
    {
        return Err(Error::input(
            &request.map,
            "a Moving AI map has no metres, so it takes no cloud, weights, mission or settings",
        ));
    }
    let costs = grid_costs(is_free);
    let [start, goal] = request.ends.map(flipped);
    let mut route = route(&costs, |_| Some(0.0), [start, goal], 0.0);
    if let Some(out) = &request.out {
        write(out, &route, &costs, [start, goal], ("cells", &hopmap_formats::crs::Crs::site()), flipped)?;
    }
    route.path = route.path.into_iter().map(flipped).collect();
    Ok(route)
}

/// The length that was found for a scenario, beside the one that its file gives.
#[derive(Serialize)]
pub struct Solved {
    pub line: usize,
    pub optimal_length: f64,
    pub length: Option<f64>,
    pub matches: bool,
}

/// Solves every `stride`th scenario of the file.
pub fn solve_scenarios(map: &Path, scenarios: &Path, stride: usize) -> Result<Vec<Solved>> {
    let costs = grid_costs(&files::read_as(map, moving_ai::decode_map)?);
    let listed = files::read_as(scenarios, moving_ai::decode_scenarios)?;
    if let Some(other) = listed.iter().find(|scenario| scenario.size != (costs.cells.width, costs.cells.height)) {
        return Err(Error::input(scenarios, format!("line {}: it is for a map of another size", other.line)));
    }
    let solve = |scenario: &moving_ai::Scenario| {
        let [start, goal] = [scenario.start, scenario.goal].map(|(x, y)| costs.placement.centre_of(x, y));
        let length = route(&costs, |_| Some(0.0), [start, goal], 0.0).length;
        // The files round to six digits.
        let matches = length.is_some_and(|length| (length - scenario.length).abs() <= 1e-5 * length);
        Solved { line: scenario.line, optimal_length: scenario.length, length, matches }
    };
    Ok(listed.iter().step_by(stride).par_map(solve))
}
