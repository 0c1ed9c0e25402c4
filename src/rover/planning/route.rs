//! The cheapest route between two places on a cost map.

use nalgebra::Point2;

use super::dstar::Planner;
use super::turns::{samples, steerable_path};
use crate::data::{CostMap, Route, length_of};

/// `chance_at` gives that of an obstacle in a cell, or `None` if it was not seen.
pub fn route(
    costs: &CostMap,
    chance_at: impl Fn((usize, usize)) -> Option<f32>,
    [start, goal]: [Point2<f64>; 2],
    turn_radius_m: f64,
) -> Route {
    let find = || {
        let free_cell = |name: &str, place: &Point2<f64>| match costs.cell_of(place) {
            None => Err(format!("the {name} lies outside the map")),
            Some(cell) if costs.cells[cell].is_infinite() => Err(format!("the {name} lies inside an obstacle")),
            Some(cell) => Ok(cell),
        };
        let plan = Planner::new(&costs.cells, free_cell("start", &start)?, free_cell("goal", &goal)?).plan();
        plan.ok_or_else(|| "obstacles close every way to the goal".to_owned())
    };
    let (cells, cost) = match find() {
        Ok(plan) => plan,
        Err(reason) => return Route { reason: Some(reason), ..Route::default() },
    };
    let cell_m = costs.placement.cell_m;
    // Each stretch is a cell, and the length of the path in it.
    let (path, cost, stretches): (Vec<_>, _, Vec<_>) = if turn_radius_m > 0.0 && start != goal {
        let Some((path, cost)) = steerable_path(costs, [start, goal], turn_radius_m) else {
            let reason = format!("a way exists, but none was found that turns no tighter than {turn_radius_m} m");
            return Route { reason: Some(reason), ..Route::default() };
        };
        let along = path.windows(2).flat_map(|ends| samples(cell_m, &ends[0], &ends[1]));
        let stretches = along.filter_map(|(place, length)| Some((costs.cell_of(&place)?, length))).collect();
        (path, cost, stretches)
    } else {
        // The ends are the places themselves, not their cells' centres.
        let between = cells.iter().take(cells.len() - 1).skip(1).map(|&(x, y)| costs.placement.centre_of(x, y));
        let path: Vec<_> = [start].into_iter().chain(between).chain([goal]).collect();
        let stretches = cells.iter().copied().zip(path.windows(2).map(length_of).chain([0.0])).collect();
        (path, cost * cell_m, stretches)
    };
    let unseen = stretches.iter().filter(|(cell, _)| chance_at(*cell).is_none());
    Route {
        length: Some(length_of(&path)),
        cost: Some(cost),
        unseen_length: Some(unseen.fold(0.0, |sum, (_, length)| sum + length)),
        worst_chance: stretches.iter().filter_map(|&(cell, _)| chance_at(cell)).reduce(f32::max),
        reason: None,
        path: corners(path),
    }
}

/// Without the points in the middle of straight runs.
fn corners(path: Vec<Point2<f64>>) -> Vec<Point2<f64>> {
    let is_corner = |k: usize| {
        let (before, after) = (path[k] - path[k - 1], path[k + 1] - path[k]);
        before.perp(&after).abs() > 1e-6 * before.norm() * after.norm()
    };
    (0..path.len()).filter(|&k| k == 0 || k + 1 == path.len() || is_corner(k)).map(|k| path[k]).collect()
}
