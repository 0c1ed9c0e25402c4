//! What a rover has learnt of the ground, and its plan over that.

use crate::data::CostMap;
use crate::planning::dstar::{Cell, Planner};

pub struct Chart<'a> {
    pub truth: &'a CostMap,
    /// NaN where it has learnt nothing.
    pub known: CostMap,
    pub planner: Planner,
}

impl Chart<'_> {
    pub fn learn(&mut self, cell: Cell) {
        self.known.cells[cell] = self.truth.cells[cell];
        self.planner.set_cost(cell, self.truth.cells[cell]);
    }

    pub fn is_unknown(&self, cell: Cell) -> bool {
        self.known.cells[cell].is_nan()
    }
}
