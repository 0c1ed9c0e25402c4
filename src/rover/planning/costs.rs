//! What each cell costs a rover.

use hopmap_data::limits::{positive, within};
use hopmap_data::rover::Rover;
use hopmap_raster::Raster;
use hopmap_raster::distance::squared_distances_px;
use hopmap_raster::grid::Grid;
use serde::{Deserialize, Serialize};

use crate::data::{CostMap, Going, GoingMap};

/// Each cost is for a metre, and level ground in the open costs 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The side of a cell; an eighth of the rover's track, or the data's spacing, if absent.
    pub cell_m: Option<f64>,
    pub unknown_cost: f64,
    /// Added next to an obstacle. It fades to nothing over `margin_m`, which is the rover's track if absent.
    pub obstacle_cost: f64,
    pub margin_m: Option<f64>,
    /// Added at the steepest slope allowed, and by its square below that.
    pub slope_cost: f64,
    /// Added for a certain step or slope beyond the limits, and in proportion for a possible one.
    pub doubt_cost: f64,
    /// From this chance of a step or a slope beyond the limits, a cell is an obstacle.
    pub max_chance_pct: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            cell_m: None,
            unknown_cost: 3.0,
            obstacle_cost: 3.0,
            margin_m: None,
            slope_cost: 1.0,
            doubt_cost: 20.0,
            max_chance_pct: 50.0,
        }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), String> {
        within("unknown_cost", self.unknown_cost, 1.0..=1000.0)?;
        within("obstacle_cost", self.obstacle_cost, 0.0..=1000.0)?;
        within("doubt_cost", self.doubt_cost, 0.0..=1000.0)?;
        within("slope_cost", self.slope_cost, 0.0..=1000.0)?;
        within("max_chance_pct", self.max_chance_pct, 0.1..=100.0)?;
        self.cell_m.map_or(Ok(()), |cell_m| within("cell_m", cell_m, 1e-3..=1e4))?;
        self.margin_m.map_or(Ok(()), |margin_m| positive("margin_m", margin_m))
    }
}

/// Ground that either saw is seen, and the worse opinion holds. Both must lie on one grid.
pub fn merged(mut first: GoingMap, second: &GoingMap) -> GoingMap {
    for (ours, theirs) in first.cells.values.iter_mut().zip(&second.cells.values) {
        let worse = |(a, b): (Going, Going)| Going { chance: a.chance.max(b.chance), slope: a.slope.max(b.slope) };
        *ours = ours.zip(*theirs).map(worse).or(*ours).or(*theirs);
    }
    first
}

/// `weights` are those of the ground's types. One takes the place of the cost of level ground, and of unknown ground if
/// it is higher.
pub fn cost_map(going: &GoingMap, weights: Option<&Grid<f32>>, rover: &Rover, settings: &Settings) -> CostMap {
    let (placement, limit) = (going.placement, (settings.max_chance_pct / 100.0) as f32);
    let squared_px = squared_distances_px(&going.cells, |cell| cell.is_some_and(|going| going.chance >= limit));
    let margin_px = settings.margin_m.unwrap_or(rover.track_m) / placement.cell_m;
    let cells = Raster::par_from_fn(going.cells.width, going.cells.height, |x, y| {
        if squared_px[(x, y)] == 0.0 {
            return f32::INFINITY;
        }
        // `max` passes over NaN, which is ground of no known type.
        let weight = weights.and_then(|weights| weights.at(&placement.centre_of(x, y))).map_or(1.0, |it| it.max(1.0));
        let nearness = (1.0 - squared_px[(x, y)].sqrt() / margin_px).max(0.0) as f32;
        let (plain, doubt) = match going.cells[(x, y)] {
            Some(Going { chance, slope }) => (weight + settings.slope_cost as f32 * slope.min(1.0).powi(2), chance),
            None => (weight.max(settings.unknown_cost as f32), 0.0),
        };
        plain + settings.obstacle_cost as f32 * nearness + settings.doubt_cost as f32 * doubt
    });
    Grid { placement, cells }
}

#[cfg(test)]
mod tests {
    use hopmap_raster::grid::Placement;

    use super::*;

    #[test]
    fn obstacles_slopes_types_and_unknown_ground_each_have_their_cost() {
        fn row<T>(value_at: impl Fn(usize) -> T) -> Grid<T> {
            Grid {
                placement: Placement { left_m: 0.0, top_m: 0.0, cell_m: 0.2 },
                cells: Raster::from_fn(7, 1, |x, _| value_at(x)),
            }
        }
        let hopper = row(|x| (x < 5).then_some(Going { chance: 0.0, slope: if x == 3 { 0.5 } else { 0.0 } }));
        let rover = row(|x| [0, 5].contains(&x).then_some(Going { chance: f32::from(x == 0), slope: 0.0 }));
        let weights = row(|x| if x == 4 { 2.0 } else { f32::NAN });
        let costs = cost_map(&merged(hopper, &rover), Some(&weights), &Rover::default(), &Settings::default());
        assert_eq!(costs.cells.values, [f32::INFINITY, 2.5, 1.0, 1.25, 2.0, 1.0, 3.0]);
    }
}
