//! Grids that are made a tile at a time, so that they need not be in memory whole.

use hopmap_base::parallel::InParallel;

use super::Raster;
use super::grid::{Grid, Placement};

pub const TILE_PX: usize = 256;

/// A grid of which each tile is held as a `T`.
pub struct Tiled<T> {
    pub placement: Placement,
    /// The width and height of the whole, in cells.
    pub size: (usize, usize),
    /// They are in the order of [`corners`]. The last of a row or a column is cut off at the grid's edge.
    pub tiles: Vec<T>,
}

impl<T: Send> Tiled<T> {
    /// `tile_at` is given a tile's corner and its size.
    pub fn from_fn(
        placement: Placement,
        size: (usize, usize),
        tile_at: impl Fn((usize, usize), (usize, usize)) -> T + Sync,
    ) -> Self {
        let tile =
            |(left, top): (usize, usize)| tile_at((left, top), (TILE_PX.min(size.0 - left), TILE_PX.min(size.1 - top)));
        Self { placement, size, tiles: corners(size).par_map(tile) }
    }

    /// Cuts a grid into tiles, and converts each.
    pub fn of<C: Copy + Sync>(grid: &Grid<C>, convert: impl Fn(Raster<C>) -> T + Sync) -> Self {
        Self::from_fn(grid.placement, (grid.cells.width, grid.cells.height), |(left, top), (width, height)| {
            let rows: Vec<_> = (top..top + height).map(|y| &grid.cells.row(y)[left..left + width]).collect();
            convert(Raster { width, height, values: rows.concat() })
        })
    }

    /// The tile that holds a cell.
    pub fn tile_of(&self, (x, y): (usize, usize)) -> &T {
        &self.tiles[y / TILE_PX * self.size.0.div_ceil(TILE_PX) + x / TILE_PX]
    }
}

/// The column and row of each tile's top left cell, row by row.
pub fn corners((width, height): (usize, usize)) -> impl Iterator<Item = (usize, usize)> {
    (0..height).step_by(TILE_PX).flat_map(move |top| (0..width).step_by(TILE_PX).map(move |left| (left, top)))
}
