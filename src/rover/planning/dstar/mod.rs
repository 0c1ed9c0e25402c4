//! D* Lite (Koenig and Likhachev, 2002) on eight neighbours: a search from the goal that mends itself as cells change.
//!
//! Costs are whole numbers, since the method compares keys for equality and rounding would leave cells unmended.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hopmap_raster::Raster;

pub type Cell = (usize, usize);
type Key = (u64, u64);

/// A step's length. The two stand as one to the root of two, within a billionth.
const STRAIGHT: u64 = 13_860;
const DIAGONAL: u64 = 19_601;
/// The weight of a cell of cost 1, and the most that any may have.
const UNIT: u32 = 256;
const MAX_WEIGHT: f32 = 1e4 * UNIT as f32;
const BLOCKED: u32 = u32::MAX;
const NEVER: u64 = u64::MAX;
const STEPS: [(isize, isize); 8] = [(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)];

pub struct Planner {
    weights: Raster<u32>,
    /// A cell's cost to the goal as last settled, and as its neighbours now make it.
    settled: Raster<u64>,
    offered: Raster<u64>,
    /// It may hold cells that have since been settled, or queued again.
    open: BinaryHeap<Reverse<(Key, Cell)>>,
    here: Cell,
    goal: Cell,
    /// Stands in for lowering all keys in the queue when the rover moves.
    moved: u64,
    pub expansions: usize,
}

fn weight_of(cost: f32) -> u32 {
    if cost.is_finite() { (cost.max(1.0) * UNIT as f32).min(MAX_WEIGHT).round() as u32 } else { BLOCKED }
}

fn least_cost(from: Cell, to: Cell) -> u64 {
    let (across, down) = (from.0.abs_diff(to.0) as u64, from.1.abs_diff(to.1) as u64);
    2 * u64::from(UNIT) * (DIAGONAL * across.min(down) + STRAIGHT * across.abs_diff(down))
}

impl Planner {
    /// A cell costs 1 or more, or is infinite. Both cells must lie on the grid.
    pub fn new(costs: &Raster<f32>, start: Cell, goal: Cell) -> Self {
        let (weights, never) = (costs.map(|&cost| weight_of(cost)), || costs.map(|_| NEVER));
        let open = BinaryHeap::new();
        let mut planner =
            Self { weights, settled: never(), offered: never(), open, here: start, goal, moved: 0, expansions: 0 };
        planner.reconsider(goal);
        planner
    }

    pub fn move_to(&mut self, cell: Cell) {
        self.moved += least_cost(self.here, cell);
        self.here = cell;
    }

    pub fn set_cost(&mut self, cell: Cell, cost: f32) {
        if std::mem::replace(&mut self.weights[cell], weight_of(cost)) != weight_of(cost) {
            // Diagonal steps past its corners run between its neighbours too.
            self.around(cell).chain([cell]).for_each(|near| self.reconsider(near));
        }
    }

    /// The cheapest way from the rover to the goal with both ends, and its cost in cells; `None` if there is none.
    pub fn plan(&mut self) -> Option<(Vec<Cell>, f64)> {
        self.search(false);
        let cost = Some(self.settled[self.here]).filter(|&cost| cost < NEVER)?;
        let next = |&cell: &Cell| {
            // Of equal steps, the one toward the goal keeps the way near the straight line.
            let aside = |to: Cell| to.0.abs_diff(self.goal.0).pow(2) + to.1.abs_diff(self.goal.1).pow(2);
            let best =
                self.steps_from(cell).min_by_key(|&(to, step)| (self.settled[to].saturating_add(step), aside(to)));
            best.filter(|_| cell != self.goal).map(|(to, _)| to)
        };
        Some((std::iter::successors(Some(self.here), next).collect(), cost as f64 / least_cost((0, 0), (1, 0)) as f64))
    }

    /// Every cell's cost to the goal, in cells. It is infinite where there is no way.
    pub fn costs_to_goal(mut self) -> Raster<f32> {
        self.search(true);
        self.settled
            .map(|&cost| if cost == NEVER { f32::INFINITY } else { cost as f32 / least_cost((0, 0), (1, 0)) as f32 })
    }

    /// Settles the rover's cell, or all that can be reached.
    fn search(&mut self, is_for_all: bool) {
        while let Some(&Reverse((key, cell))) = self.open.peek()
            && (is_for_all || key < self.key(self.here) || self.settled[self.here] != self.offered[self.here])
        {
            self.open.pop();
            let (settled, offered) = (self.settled[cell], self.offered[cell]);
            if settled == offered || key > self.key(cell) {
                continue;
            } else if key < self.key(cell) {
                self.queue(cell);
                continue;
            }
            self.expansions += 1;
            self.settled[cell] = if offered < settled { offered } else { NEVER };
            for from in self.around(cell) {
                let Some(step) = self.step(from, cell) else { continue };
                if offered < settled && offered + step < self.offered[from] {
                    self.offered[from] = offered + step;
                    self.queue(from);
                } else if offered > settled && self.offered[from] == settled + step {
                    self.reconsider(from);
                }
            }
            self.queue(cell);
        }
    }

    /// Of equal estimates, cells whose cost has risen come first, and then those nearest the rover. The paper takes
    /// those nearest the goal, and so expands every one of the many equally short ways over open ground.
    fn key(&self, cell: Cell) -> Key {
        let (settled, offered) = (self.settled[cell], self.offered[cell]);
        let order = if settled < offered { settled } else { NEVER - offered };
        (settled.min(offered).saturating_add(least_cost(self.here, cell) + self.moved), order)
    }

    fn queue(&mut self, cell: Cell) {
        if self.settled[cell] != self.offered[cell] {
            self.open.push(Reverse((self.key(cell), cell)));
        }
    }

    fn reconsider(&mut self, cell: Cell) {
        let best = self.steps_from(cell).map(|(to, step)| self.settled[to].saturating_add(step)).min();
        let offered = if cell == self.goal && self.weights[cell] != BLOCKED { 0 } else { best.unwrap_or(NEVER) };
        if std::mem::replace(&mut self.offered[cell], offered) != offered {
            self.queue(cell);
        }
    }

    fn around(&self, (x, y): Cell) -> impl Iterator<Item = Cell> + use<> {
        let (width, height) = (self.weights.width, self.weights.height);
        let cells =
            STEPS.into_iter().map(move |(right, down)| (x.wrapping_add_signed(right), y.wrapping_add_signed(down)));
        cells.filter(move |&(x, y)| x < width && y < height)
    }

    fn steps_from(&self, from: Cell) -> impl Iterator<Item = (Cell, u64)> {
        self.around(from).filter_map(move |to| Some((to, self.step(from, to)?)))
    }

    /// Half of it is in each cell. A diagonal step needs both cells beside it free.
    fn step(&self, from: Cell, to: Cell) -> Option<u64> {
        let is_free = [from, to, (from.0, to.1), (to.0, from.1)].iter().all(|&cell| self.weights[cell] != BLOCKED);
        let length = if from.0 == to.0 || from.1 == to.1 { STRAIGHT } else { DIAGONAL };
        is_free.then(|| length * u64::from(self.weights[from] + self.weights[to]))
    }
}

#[cfg(test)]
mod tests;
