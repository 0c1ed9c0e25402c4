//! The three maps of preference, and their weighted geometric mean.

use hopmap_data::site::Situation;
use hopmap_raster::Raster;
use hopmap_raster::distance::squared_distances_px;
use hopmap_raster::grid::{Grid, NO};

use crate::Settings;

/// Every place counts as at least this interesting, so that a lack of interest rules none out.
const LEAST_INTEREST: f32 = 1e-3;

/// The maps that a place's score is made of. All are 0 out of reach.
#[derive(Clone, Debug, PartialEq)]
pub struct Criteria {
    /// The distance to the nearest place that is not safe to aim at.
    pub clearance_m: Grid<f32>,
    /// The cosine of the angle off the goal; 0 beyond a right angle.
    pub direction: Grid<f32>,
    /// The preference for long hops, which rises from 0 at the shortest towards 1.
    pub distance: Grid<f32>,
}

impl Criteria {
    /// Only the [`NO`] cells of `tested` limit the clearance.
    pub fn new(tested: &Grid<u8>, situation: &Situation, settings: &Settings) -> Self {
        let placement = tested.placement;
        let hopper = &situation.hopper;
        let to_goal = situation.goal_direction();
        let Raster { width, height, .. } = tested.cells;
        let squared_clearances_px = squared_distances_px(&tested.cells, |&cell| cell == NO);
        let zeros = || Grid { placement, cells: Raster::filled(width, height, 0.0) };
        let mut maps = Self { clearance_m: zeros(), direction: zeros(), distance: zeros() };
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let step_m = placement.centre_of(x, y) - situation.launch_m.xy();
            let distance_m = step_m.norm();
            if (hopper.min_hop_m..=hopper.max_hop_m).contains(&distance_m) {
                let clearance_m = squared_clearances_px[(x, y)].sqrt() * placement.cell_m;
                let share = (distance_m - hopper.min_hop_m) / (hopper.max_hop_m - hopper.min_hop_m);
                maps.clearance_m.cells[(x, y)] = clearance_m.min(hopper.max_hop_m) as f32;
                maps.direction.cells[(x, y)] = (step_m.dot(&to_goal) / distance_m).max(0.0) as f32;
                maps.distance.cells[(x, y)] = 1.0 - ((-settings.distance_gain * share) as f32).exp();
            }
        }
        maps
    }

    /// The weighted geometric mean of the maps, each scaled to a largest value of 1. A zero rules a place out even in a
    /// map of no weight.
    pub fn score(&self, interest: Option<&Grid<f32>>, settings: &Settings) -> Grid<f32> {
        let placement = self.distance.placement;
        let Raster { width, height, .. } = self.distance.cells;
        let maps = [&self.clearance_m.cells, &self.direction.cells, &self.distance.cells];
        let peaks = maps.map(|map| map.values.iter().copied().fold(0.0, f32::max));
        let weights = [settings.clearance_weight, settings.direction_weight, settings.distance_weight];
        let total = weights.iter().sum::<f64>() + interest.map_or(0.0, |_| settings.interest_weight);
        let exponents = weights.map(|weight| (weight / total) as f32);
        let interest_exponent = (settings.interest_weight / total) as f32;
        let cells = Raster::from_fn(width, height, |x, y| {
            if !maps.iter().all(|map| map[(x, y)] > 0.0) {
                return 0.0;
            }
            let factors = (0..maps.len()).map(|i| (maps[i][(x, y)] / peaks[i]).powf(exponents[i]));
            let interest_here = interest.map(|grid| grid.at(&placement.centre_of(x, y)).copied().unwrap_or(0.0));
            let interest_factor = interest_here.map(|value| value.max(LEAST_INTEREST).powf(interest_exponent));
            factors.chain(interest_factor).product()
        });
        Grid { placement, cells }
    }
}
