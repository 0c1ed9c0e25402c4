//! The three maps of preference, and their weighted geometric mean.

use crate::data::site::Situation;
use crate::landing::Settings;
use crate::raster::Raster;
use crate::raster::distance::squared_distances_px;
use crate::raster::grid::{Grid, NO};

/// All are 0 out of reach.
#[derive(Clone, Debug, PartialEq)]
pub struct Criteria {
    /// The distance to the nearest place that is not safe to aim at.
    pub clearance_m: Grid<f32>,
    /// The cosine of the angle off the goal; 0 beyond a right angle.
    pub direction: Grid<f32>,
    /// Rises from 0 at the shortest hop towards 1.
    pub distance: Grid<f32>,
}

impl Criteria {
    /// Only the [`NO`] cells of `tested` limit the clearance.
    pub fn new(tested: &Grid<u8>, situation: &Situation, settings: &Settings) -> Self {
        let (placement, hopper, to_goal) = (tested.placement, &situation.hopper, situation.goal_direction());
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

    /// Each map is scaled to a largest value of 1. A zero rules a place out even in a map of no weight, but no
    /// lack of interest does.
    pub fn score(&self, interest: Option<&Grid<f32>>, settings: &Settings) -> Grid<f32> {
        let maps = [&self.clearance_m.cells, &self.direction.cells, &self.distance.cells];
        let peaks = maps.map(|map| map.values.iter().copied().fold(0.0, f32::max));
        let weights = [settings.clearance_weight, settings.direction_weight, settings.distance_weight];
        let total = weights.iter().sum::<f64>() + interest.map_or(0.0, |_| settings.interest_weight);
        let (shares, interest_share) =
            (weights.map(|weight| (weight / total) as f32), (settings.interest_weight / total) as f32);
        let cells = Raster::from_fn(maps[0].width, maps[0].height, |x, y| {
            if maps.iter().all(|map| map[(x, y)] > 0.0) {
                let place_m = self.distance.placement.centre_of(x, y);
                let worth = interest.map(|grid| grid.at(&place_m).map_or(0.0, |&it| it).max(1e-3).powf(interest_share));
                (0..maps.len()).map(|i| (maps[i][(x, y)] / peaks[i]).powf(shares[i])).chain(worth).product()
            } else {
                0.0
            }
        });
        Grid { placement: self.distance.placement, cells }
    }
}
