//! The error of each cell's height: its points' sigma, and the relief that stereo rounded off.
//!
//! A matching window averages the ground. That keeps a plane as it is, and errs about as much as the mapped ground still
//! bends over the window's width.

use hopmap_data::cloud::WINDOW_SIGMAS;
use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use hopmap_raster::regions::square_around;

/// A window counts as at most this many cells wide.
const MAX_WINDOW_CELLS: usize = 12;
/// An edge may be mapped this many cells from where it is.
const PLACE_ERROR_CELLS: usize = 2;

/// Cells without a sigma get no error either.
pub fn with_lost_relief(heights_m: &Grid<f32>, sigmas_m: Raster<f32>) -> Raster<f32> {
    let Raster { width, height, .. } = sigmas_m;
    let window_cells = |sigma_m: f32| (WINDOW_SIGMAS * sigma_m / heights_m.placement.cell_m as f32).ceil() as usize;
    let bends_m = Raster::par_from_fn(width, height, |x, y| {
        bend_m(&heights_m.cells, (x, y), window_cells(sigmas_m[(x, y)]).clamp(1, MAX_WINDOW_CELLS))
    });
    Raster::par_from_fn(width, height, |x, y| {
        let sigma_m = sigmas_m[(x, y)];
        if sigma_m.is_nan() {
            return sigma_m;
        }
        let around = square_around(&bends_m, (x, y), PLACE_ERROR_CELLS).map(|cell| bends_m[cell]);
        let known = around.filter(|bend_m| !bend_m.is_nan());
        let (sum_m2, count) = known.fold((0.0, 0.0_f32), |(sum, count), bend_m| (sum + bend_m * bend_m, count + 1.0));
        (sigma_m * sigma_m + sum_m2 / count.max(1.0)).sqrt()
    })
}

/// How far a cell lies off the line between those `reach` cells to each side, along the axis where that is more.
fn bend_m(heights_m: &Raster<f32>, (x, y): (usize, usize), reach: usize) -> f32 {
    let off_line = |before, after| (heights_m[(x, y)] - (heights_m[before] + heights_m[after]) / 2.0).abs();
    let along_x = (x >= reach && x + reach < heights_m.width).then(|| off_line((x - reach, y), (x + reach, y)));
    let along_y = (y >= reach && y + reach < heights_m.height).then(|| off_line((x, y - reach), (x, y + reach)));
    along_x.into_iter().chain(along_y).fold(f32::NAN, f32::max)
}

#[cfg(test)]
mod tests {
    use hopmap_raster::grid::Placement;

    use super::*;

    #[test]
    fn a_slope_adds_no_error_and_a_bowl_adds_its_sag_over_the_window() {
        let error_m = |height_m: fn(f32, f32) -> f32| {
            let cells = Raster::from_fn(31, 31, |x, y| height_m(0.04 * x as f32, 0.04 * y as f32));
            let heights_m = Grid { placement: Placement { left_m: 0.0, top_m: 0.0, cell_m: 0.04 }, cells };
            with_lost_relief(&heights_m, Raster::filled(31, 31, 0.024))[(15, 15)]
        };
        assert!((error_m(|x, y| 0.7 * x - 0.2 * y) - 0.024).abs() < 1e-6);
        // The window reaches five cells, or 0.2 m.
        assert!((error_m(|x, y| 0.5 * x * x + 0.8 * y * y) - 0.024_f32.hypot(0.8 * 0.2 * 0.2)).abs() < 1e-5);
    }
}
