//! The orthoimage, painted from the frames.
//!
//! The elevation model is cut into blocks, and each block ranks the views by how finely they show it. A cell takes its
//! pixels from the first of them in which it is not hidden. The views' brightness is levelled before, so that no seam
//! shows. Frames are loaded a few at a time, and twice, so that memory does not grow with their number.

mod blocks;
mod levelling;
mod paint;
mod pictures;
mod sight;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

use self::blocks::Blocks;
use self::paint::NO_VIEW;
use self::pictures::{Batch, Picture};
use self::sight::Scene;
pub use self::sight::View;
use crate::data::surface::Orthoimage;
use crate::geometry::globe::Location;
use crate::raster::Raster;
use crate::raster::grid::{Grid, Placement};
use crate::stats::quantile;

/// The pixels are about as fine as the frames show this share of the blocks.
const FINEST_SHARE: f64 = 0.1;
const MAX_HALVINGS: f64 = 4.0;
const FRAMES_AT_ONCE: usize = 10;

/// The orthoimage over the map's ground, with a power of two of pixels to the side of a cell and at most `max_cells`.
///
/// The views are in the site frame, and the map is in the stereographic system of `location` if there is one. `load`
/// gives the picture of a view by its index, at the size of its camera. Where no view shows a cell, it keeps the map's
/// `colour`.
pub fn orthoimage<E: Send>(
    heights_m: &Grid<f32>,
    colour: &Orthoimage,
    location: Option<Location>,
    views: &[View],
    max_cells: usize,
    load: impl Fn(usize) -> Result<Picture, E> + Sync,
) -> Result<Orthoimage, E> {
    let batches = || {
        (0..views.len()).step_by(FRAMES_AT_ONCE).map(|first_view| {
            let indices = (first_view..views.len().min(first_view + FRAMES_AT_ONCE)).into_par_iter();
            indices.map(&load).collect::<Result<_, E>>().map(|pictures| Batch { first_view, pictures })
        })
    };
    let scene = Scene::new(heights_m, location, views);
    let mut blocks = Blocks::ranked(&scene);
    for batch in batches() {
        blocks.measure(&scene, &batch?);
    }
    levelling::level(&mut blocks, views.len());

    let split = pixels_to_a_cell(&blocks, heights_m, max_cells);
    let Grid { placement, cells } = colour;
    let mut pixels = Raster::par_from_fn(cells.width * split, cells.height * split, |x, y| {
        cells[(x >> split.ilog2(), y >> split.ilog2())]
    });
    let chosen =
        Raster::par_from_fn(cells.width, cells.height, |x, y| blocks.best_view(&scene, (x, y)).unwrap_or(NO_VIEW));
    for batch in batches() {
        paint::paint(&mut pixels, &scene, &blocks, &chosen, &batch?);
    }
    Ok(Grid { placement: Placement { cell_m: placement.cell_m / split as f64, ..*placement }, cells: pixels })
}

fn pixels_to_a_cell(blocks: &Blocks, heights_m: &Grid<f32>, max_cells: usize) -> usize {
    let cell_m = heights_m.placement.cell_m;
    let finest_m = quantile(blocks.finest_pixels_m(), FINEST_SHARE).unwrap_or(cell_m);
    let mut split = 1 << (cell_m / finest_m).log2().round().clamp(0.0, MAX_HALVINGS) as usize;
    while split > 1 && heights_m.cells.values.len() * split * split > max_cells {
        split /= 2;
    }
    split
}
