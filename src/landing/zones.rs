//! Keep-out zones as hazards.

use hopmap_data::constraints::Zone;
use hopmap_data::hopper::Hopper;
use hopmap_raster::grid::Grid;

/// Gives this value to every cell where the hopper may touch a zone.
pub fn mark<T: Copy>(grid: &mut Grid<T>, zones: &[Zone], hopper: &Hopper, value: T) {
    let Grid { placement, cells } = grid;
    let reach_m = hopper.radius_m + placement.cell_m / 2.0;
    let width = cells.width;
    for (index, cell) in cells.values.iter_mut().enumerate() {
        if zones.iter().any(|zone| zone.is_touched(&placement.centre_of(index % width, index / width), reach_m)) {
            *cell = value;
        }
    }
}
