//! Looking ahead: the cheapest sequence of hops from every place to the goal, over all the ground seen so far.
//!
//! Costs are lengths, in units of the longest hop. Unseen ground is taken to be fit, so that the plan explores; but the
//! hope fades each time the hopper stands near it and still does not see it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nalgebra::{Point2, Vector2};

use crate::data::site::Situation;
use crate::data::surface::HazardMap;
use crate::raster::Raster;
use crate::raster::filter::gaussian_blur;
use crate::raster::grid::{Grid, Placement};

/// Nodes of the lattice along the longest hop.
const NODES_PER_HOP: isize = 10;
/// Bounds the lattice, also for a hopper with shorter hops than the map was made for.
const MAX_HORIZON_HOPS: f64 = 21.0;
/// Makes one long hop cheaper than two short ones.
const HOP_COST: f32 = 0.03;
/// Of landing among hazards. It is finite so that places can still be ranked when no clear way is known.
const UNFIT_COST: f32 = 10.0;
/// A node is unfit if even its best aim point has this risk from the hazards that were seen.
const UNFIT_RISK: f32 = 0.02;

#[derive(Clone, Copy)]
struct Node {
    /// Where the hopper would land.
    height_m: f32,
    /// Of the ground that was seen.
    top_m: f32,
    landing_cost: f32,
}

pub struct Outlook {
    /// What the way on from a place costs beyond the straight line to the goal.
    detours: Grid<f32>,
    /// The node that each node hops to.
    next: Raster<Option<(usize, usize)>>,
}

impl Outlook {
    /// `visited_m` are the places of earlier launches.
    pub fn new(map: &HazardMap, visited_m: &[Point2<f64>], situation: &Situation) -> Self {
        let mut nodes = lattice(map, visited_m, situation);
        let places_m = Raster::from_fn(nodes.cells.width, nodes.cells.height, |x, y| nodes.placement.centre_of(x, y));
        let revisits = places_m.map(|place_m| revisit_cost(place_m, visited_m, situation));
        nodes.cells.values.iter_mut().zip(&revisits.values).for_each(|(node, cost)| node.landing_cost += cost);
        let (costs, next) = cheapest_ways(&nodes, situation);
        let cells = Raster::from_fn(costs.width, costs.height, |x, y| {
            (costs[(x, y)] - straight_cost(&places_m[(x, y)], situation)).min(10.0 * UNFIT_COST) + revisits[(x, y)]
        });
        Self { detours: Grid { placement: nodes.placement, cells }, next }
    }

    /// Of the way to the goal after a landing at a place.
    pub fn cost_from(&self, place_m: &Point2<f64>, situation: &Situation) -> f32 {
        straight_cost(place_m, situation) + self.detours.interpolated(place_m).unwrap_or_default() as f32
    }

    /// The landings that would follow one at a place, up to the goal or the horizon.
    pub fn plan_from(&self, place_m: &Point2<f64>) -> Vec<Point2<f64>> {
        let nodes = std::iter::successors(self.detours.cell_of(place_m), |&node| self.next[node]);
        nodes.skip(1).map(|(x, y)| self.detours.placement.centre_of(x, y)).collect()
    }
}

fn straight_cost(place_m: &Point2<f64>, situation: &Situation) -> f32 {
    ((situation.goal_m - place_m).norm() / situation.hopper.max_hop_m) as f32
}

/// A hop for each earlier launch from the very place, fading over half a hop. Next to the goal, returning is no fault.
fn revisit_cost(place_m: &Point2<f64>, visited_m: &[Point2<f64>], situation: &Situation) -> f32 {
    let far_from_goal = visited_m.iter().filter(|launch_m| straight_cost(launch_m, situation) > 1.0);
    let nearness = |launch_m: &Point2<f64>| 1.0 - 2.0 * (place_m - launch_m).norm() / situation.hopper.max_hop_m;
    far_from_goal.map(|launch_m| nearness(launch_m).max(0.0) as f32).sum()
}

/// Covers the map and a hop of unseen ground around it, through which a plan may go round.
fn lattice(map: &HazardMap, visited_m: &[Point2<f64>], situation: &Situation) -> Grid<Node> {
    let (hopper, Grid { placement, cells: chances }) = (&situation.hopper, &map.chances);
    let scatter_m = (hopper.max_hop_m * hopper.angle_sigma_deg.to_radians()).hypot(hopper.position_sigma_m);
    let likely = chances.map(|&chance| if chance > HazardMap::LIKELY { chance } else { 0.0 });
    let risks = gaussian_blur(&likely, (scatter_m / placement.cell_m).clamp(0.3, 30.0) as f32);

    let (cell_m, limit_m) =
        (hopper.max_hop_m / NODES_PER_HOP as f64, Vector2::repeat(MAX_HORIZON_HOPS * hopper.max_hop_m));
    let margin_m = Vector2::repeat(hopper.max_hop_m);
    let low_m = (placement.centre_of(0, chances.height) - margin_m).sup(&(situation.launch_m.xy() - limit_m));
    let high_m = (placement.centre_of(chances.width, 0) + margin_m).inf(&(situation.launch_m.xy() + limit_m));
    let size = (high_m - low_m).map(|side_m| (side_m / cell_m).ceil() as usize);
    let coarse = Placement { left_m: low_m.x, top_m: high_m.y, cell_m };
    let cells = Raster::from_fn(size.x, size.y, |x, y| {
        let place_m = coarse.centre_of(x, y);
        let (mut node, mut least_risk) = (unseen_node(map, &place_m, visited_m, situation), f32::INFINITY);
        let (mut cells, mut known) = (0, 0);
        for (cell, _) in map.chances.cells_around(&place_m, cell_m / 2.0) {
            cells += 1;
            if !chances[cell].is_nan() {
                (known, node.top_m) = (known + 1, node.top_m.max(map.heights_m.cells[cell]));
                if risks[cell] < least_risk {
                    (least_risk, node.height_m) = (risks[cell], map.heights_m.cells[cell]);
                }
            }
        }
        match (least_risk > UNFIT_RISK, 2 * known > cells) {
            (true, _) if known > 0 => Node { landing_cost: UNFIT_COST, ..node },
            (false, true) => Node { landing_cost: 0.0, ..node },
            _ => node,
        }
    });
    Grid { placement: coarse, cells }
}

fn unseen_node(map: &HazardMap, place_m: &Point2<f64>, visited_m: &[Point2<f64>], situation: &Situation) -> Node {
    let (pixel, here_m) = (map.heights_m.placement.pixel_of(place_m).cast::<f32>(), situation.launch_m.xy());
    let is_near = |launch_m: &&Point2<f64>| (place_m - *launch_m).norm() < situation.hopper.max_hop_m;
    Node {
        height_m: map.heights_m.cells.sample(pixel.x, pixel.y),
        top_m: f32::NEG_INFINITY,
        landing_cost: visited_m.iter().chain([&here_m]).filter(is_near).count() as f32,
    }
}

/// Dijkstra's search, backward from the goal.
fn cheapest_ways(nodes: &Grid<Node>, situation: &Situation) -> (Raster<f32>, Raster<Option<(usize, usize)>>) {
    let (cells, hopper) = (&nodes.cells, &situation.hopper);
    let reach = -NODES_PER_HOP..=NODES_PER_HOP;
    let hops: Vec<(isize, isize, f32)> = (reach.clone().flat_map(|y| reach.clone().map(move |x| (x, y))))
        .map(|(x, y)| (x, y, (x as f32).hypot(y as f32) / NODES_PER_HOP as f32))
        .filter(|&(.., length)| length > 0.0 && ((hopper.min_hop_m / hopper.max_hop_m) as f32..=1.0).contains(&length))
        .collect();
    let climb_m = (hopper.max_hop_m * hopper.launch_angle_deg.to_radians().tan()) as f32;
    let (mut costs, mut next) = (final_costs(nodes, situation), cells.map(|_| None));
    // The bits of floats that are not negative sort like the floats.
    let entry = |cost: f32, node: (usize, usize)| Reverse(((cost + cells[node].landing_cost).to_bits(), node));
    let ends = costs.values.iter().enumerate().filter(|(_, cost)| cost.is_finite());
    let mut open: BinaryHeap<_> = ends.map(|(i, &cost)| entry(cost, (i % cells.width, i / cells.width))).collect();
    while let Some(Reverse((bits, to))) = open.pop() {
        if Reverse((bits, to)) != entry(costs[to], to) {
            continue;
        }
        for &(right, down, length) in &hops {
            let from = (to.0.wrapping_add_signed(right), to.1.wrapping_add_signed(down));
            let cost = f32::from_bits(bits) + length + HOP_COST;
            let is_better = from.0 < cells.width && from.1 < cells.height && cost < costs[from];
            if is_better && arc_is_clear(cells, from, to, length * climb_m) {
                (costs[from], next[from]) = (cost, Some(to));
                open.push(entry(cost, from));
            }
        }
    }
    (costs, next)
}

/// A way ends next to the goal, or at a side of the lattice beyond which the goal lies. Infinite elsewhere.
fn final_costs(nodes: &Grid<Node>, situation: &Situation) -> Raster<f32> {
    let Raster { width, height, .. } = nodes.cells;
    let goal = nodes.placement.pixel_of(&situation.goal_m);
    let is_beyond =
        |at: usize, goal: f64, count: usize| (at == 0 && goal < 0.0) || (at == count - 1 && goal > at as f64);
    Raster::from_fn(width, height, |x, y| {
        let place_m = nodes.placement.centre_of(x, y);
        let is_near = (situation.goal_m - place_m).norm() <= situation.hopper.min_hop_m + nodes.placement.cell_m;
        let is_end = is_near || is_beyond(x, goal.x, width) || is_beyond(y, goal.y, height);
        if is_end { straight_cost(&place_m, situation) } else { f32::INFINITY }
    })
}

/// `climb_m` is what the line of launch gains over the hop. The ends are left to the choice of the place itself.
fn arc_is_clear(nodes: &Raster<Node>, from: (usize, usize), to: (usize, usize), climb_m: f32) -> bool {
    let (start, end) = (Vector2::new(from.0 as f32, from.1 as f32), Vector2::new(to.0 as f32, to.1 as f32));
    let (rise_m, steps) = (nodes[to].height_m - nodes[from].height_m, from.0.abs_diff(to.0).max(from.1.abs_diff(to.1)));
    let clears = |step: usize| {
        let share = step as f32 / steps as f32;
        let at = start.lerp(&end, share).add_scalar(0.5);
        nodes[from].height_m + share * (climb_m - share * (climb_m - rise_m))
            > nodes[(at.x as usize, at.y as usize)].top_m
    };
    rise_m < climb_m / 2.0 && (2..steps - 1).all(clears)
}
