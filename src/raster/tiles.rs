//! Grids that are made a tile at a time, so that they need not be in memory whole.

use super::grid::Placement;

pub const TILE_PX: usize = 256;

/// A grid of which each tile is held as a `T`.
pub struct Tiled<T> {
    pub placement: Placement,
    /// The width and height of the whole, in cells.
    pub size: (usize, usize),
    /// They are in the order of [`corners`]. The last of a row or a column is cut off at the grid's edge.
    pub tiles: Vec<T>,
}

/// The column and row of each tile's top left cell, row by row.
pub fn corners((width, height): (usize, usize)) -> impl Iterator<Item = (usize, usize)> {
    (0..height).step_by(TILE_PX).flat_map(move |top| (0..width).step_by(TILE_PX).map(move |left| (left, top)))
}
