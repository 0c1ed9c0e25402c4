//! The cheapest path that a rover can steer, by hybrid A* (Dolgov and others, 2008).
//!
//! A path is made of equal steps, and turns by at most one of sixteen headings between two of them. So its corners lie
//! on circles no tighter than the rover's. The cost of the way on for a rover that turns on the spot guides the search.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::f64::consts::TAU;

use hopmap_raster::Raster;
use nalgebra::{Point2, Vector2};

use super::dstar::Planner;
use crate::data::CostMap;

const HEADINGS: u8 = 16;
const TURN_RAD: f64 = TAU / HEADINGS as f64;
/// A step is at least this many cells long, and is costed at this spacing.
const LEAST_STEP_CELLS: f64 = 0.25;
const SAMPLE_CELLS: f64 = 0.25;
/// The last leg runs straight to the goal from within this many steps.
const LAST_STEPS: f64 = 4.0;
/// A turn costs this share of a step, so that a path does not weave.
const TURN_STEPS: f64 = 0.05;
/// The guide weighs this much, which trades a few percent of the cost for a much shorter search.
const GREED: f64 = 1.05;
const MAX_NODES: usize = 3_000_000;

struct Node {
    place: Point2<f64>,
    heading: u8,
    cost: f64,
    parent: Option<usize>,
}

/// The path with both ends, and its cost; `None` if none was found. The rover may start in any heading.
pub fn steerable_path(
    costs: &CostMap,
    [start, goal]: [Point2<f64>; 2],
    radius_m: f64,
) -> Option<(Vec<Point2<f64>>, f64)> {
    let step_m = (2.0 * radius_m * (TURN_RAD / 2.0).sin()).max(LEAST_STEP_CELLS * costs.placement.cell_m);
    let to_goal = Planner::new(&costs.cells, costs.cell_of(&start)?, costs.cell_of(&goal)?).costs_to_goal();
    let first_rad = (goal.y - start.y).atan2(goal.x - start.x);
    let way = |heading: u8| {
        let (sin, cos) = (first_rad + TURN_RAD * f64::from(heading)).sin_cos();
        Vector2::new(cos, sin)
    };
    let mut nodes: Vec<Node> =
        (0..HEADINGS).map(|heading| Node { place: start, heading, cost: 0.0, parent: None }).collect();
    // The bits of positive numbers are in their order.
    let mut open: BinaryHeap<_> = (0..nodes.len()).map(|index| Reverse((0_u64, index))).collect();
    let mut closed = HashSet::new();
    while let Some(Reverse((_, index))) = open.pop().filter(|_| nodes.len() < MAX_NODES) {
        let Node { place, heading, cost, parent } = nodes[index];
        if place == goal {
            let trail = std::iter::successors(Some(index), |&index| nodes[index].parent);
            let mut path: Vec<_> = trail.map(|index| nodes[index].place).collect();
            path.reverse();
            return Some((path, cost));
        }
        if !closed.insert(((place - start).map(|run_m| (2.0 * run_m / step_m).round() as i64), heading)) {
            continue;
        }
        let rest_m = (goal - place).norm();
        let can_end = way(heading).angle(&(goal - place)) < TURN_RAD * (rest_m / step_m).min(1.0);
        let last_leg =
            (rest_m < LAST_STEPS * step_m && can_end || parent.is_none() && heading == 0).then_some((goal, heading));
        let turns = [0, 1, HEADINGS - 1].map(|turn| (heading + turn) % HEADINGS);
        for (next, next_heading) in turns.map(|it| (place + way(it) * step_m, it)).into_iter().chain(last_leg) {
            let turn_cost = if next_heading == heading { 0.0 } else { TURN_STEPS * step_m };
            let cost = cost + leg_cost(costs, &place, &next) + turn_cost;
            let promise = cost + if next == goal { 0.0 } else { GREED * way_on(costs, &to_goal, &next) };
            if promise.is_finite() {
                open.push(Reverse((promise.to_bits(), nodes.len())));
                nodes.push(Node { place: next, heading: next_heading, cost, parent: Some(index) });
            }
        }
    }
    None
}

/// Places along a straight leg, each with the length that it stands for.
pub fn samples(cell_m: f64, from: &Point2<f64>, to: &Point2<f64>) -> impl Iterator<Item = (Point2<f64>, f64)> {
    let length_m = (to - from).norm();
    let count = (length_m / (SAMPLE_CELLS * cell_m)).ceil();
    (1..=count as u64).map(move |step| (from.lerp(to, step as f64 / count), length_m / count))
}

fn leg_cost(costs: &CostMap, from: &Point2<f64>, to: &Point2<f64>) -> f64 {
    let cost_of = |(place, length_m): (Point2<f64>, f64)| {
        costs.at(&place).filter(|cost| cost.is_finite()).map(|&cost| f64::from(cost) * length_m)
    };
    samples(costs.placement.cell_m, from, to).map(cost_of).sum::<Option<f64>>().unwrap_or(f64::INFINITY)
}

/// By way of the best of the cells around, so that it falls within a cell too.
fn way_on(costs: &CostMap, to_goal: &Raster<f32>, place: &Point2<f64>) -> f64 {
    let cell_m = costs.placement.cell_m;
    let through = |(cell, step_m): (_, Vector2<f64>)| {
        f64::from(to_goal[cell]) * cell_m + step_m.norm() * f64::from(costs.cells[cell])
    };
    costs.cells_around(place, cell_m).map(through).fold(f64::INFINITY, f64::min)
}

#[cfg(test)]
mod tests {
    use hopmap_raster::grid::{Grid, Placement};

    use super::*;
    use crate::data::length_of;

    /// A square of 10 m in which a wall runs from the left along y = 5 to x = 8.
    fn hairpin(is_free: impl Fn(f64, f64) -> bool) -> CostMap {
        let placement = Placement { left_m: 0.0, top_m: 10.0, cell_m: 0.1 };
        let cost = |x, y| {
            let at = placement.centre_of(x, y);
            if is_free(at.x, at.y) && ((at.y - 5.0).abs() > 0.1 || at.x > 8.0) { 1.0 } else { f32::INFINITY }
        };
        Grid { placement, cells: Raster::from_fn(100, 100, cost) }
    }

    const ENDS: [Point2<f64>; 2] = [Point2::new(1.0, 4.5), Point2::new(1.0, 5.5)];

    #[test]
    fn a_hairpin_is_taken_no_tighter_than_the_rover_turns() {
        for radius_m in [0.3, 2.0] {
            let (path, _) = steerable_path(&hairpin(|_, _| true), ENDS, radius_m).unwrap();
            for corner in path.windows(3) {
                let (before, after) = (corner[1] - corner[0], corner[2] - corner[1]);
                let curvature_pm = 2.0 * before.angle(&after).sin() / (corner[2] - corner[0]).norm();
                assert!(curvature_pm * radius_m < 1.02, "{corner:?}");
            }
            assert!(path[0] == ENDS[0] && (14.0..15.0 + 2.0 * radius_m).contains(&length_of(&path)));
        }
    }

    #[test]
    fn a_corridor_too_narrow_to_turn_in_has_no_path() {
        let corridor = hairpin(|_, y| (y - 5.0).abs() < 1.0);
        assert!(steerable_path(&corridor, ENDS, 0.5).is_some() && steerable_path(&corridor, ENDS, 1.5).is_none());
    }
}
