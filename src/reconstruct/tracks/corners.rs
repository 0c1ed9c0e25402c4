//! Places worth following: the best-textured spot of each cell of a grid.

use nalgebra::Vector2;

use crate::raster::Raster;
use crate::raster::filter::box_blur;
use crate::reconstruct::frames::footage::Picture;

/// The least mean squared gradient, in the weaker direction, that stands out from noise.
const MIN_STRENGTH: f32 = 0.15;
const BORDER: usize = 4;

/// How well each spot could be followed. It is of half size, where noise is weaker and the work a quarter.
pub struct Strength(Raster<f32>);

impl Strength {
    pub fn of(picture: &Picture) -> Self {
        Self(corner_strength(&picture.levels[1].to_raster()))
    }
}

/// One corner for each cell of `cell_px` that has texture and none of the `taken` pixels.
pub fn find_corners(Strength(strength): &Strength, cell_px: usize, taken: &[Vector2<f32>]) -> Vec<Vector2<f32>> {
    let cell = (cell_px / 2).max(3);
    let mut is_taken = Raster::filled(strength.width / cell + 1, strength.height / cell + 1, false);
    for pixel in taken {
        is_taken[(pixel.x as usize / 2 / cell, pixel.y as usize / 2 / cell)] = true;
    }
    // Leaving out a cell's first row and column keeps neighbours from sharing a corner.
    let span = |index: usize, size: usize| (index * cell + 1).max(BORDER)..((index + 1) * cell).min(size - BORDER);
    let best_in = |(column, row): (usize, usize)| {
        let places = span(row, strength.height).flat_map(|y| span(column, strength.width).map(move |x| (x, y)));
        let (x, y) = places.max_by(|&a, &b| strength[a].total_cmp(&strength[b]))?;
        (strength[(x, y)] > MIN_STRENGTH).then(|| Vector2::new(2.0 * x as f32, 2.0 * y as f32))
    };
    let cells = (0..is_taken.height).flat_map(|row| (0..is_taken.width).map(move |column| (column, row)));
    cells.filter(|&cell| !is_taken[cell]).filter_map(best_in).collect()
}

/// The lesser eigenvalue of the structure tensor, marked down on edges, along which a patch slides.
fn corner_strength(image: &Raster<f32>) -> Raster<f32> {
    let mut products = [(); 3].map(|()| Raster::filled(image.width, image.height, 0.0));
    for y in 1..image.height - 1 {
        let (above, row, below) = (image.row(y - 1), image.row(y), image.row(y + 1));
        let [xx, xy, yy] = products.each_mut().map(|product| product.row_mut(y));
        for x in 1..image.width - 1 {
            let (across, down) = ((row[x + 1] - row[x - 1]) / 2.0, (below[x] - above[x]) / 2.0);
            (xx[x], xy[x], yy[x]) = (across * across, across * down, down * down);
        }
    }
    let [mut xx, xy, yy] = products.map(|product| box_blur(&product, 2));
    for ((xx, xy), yy) in xx.values.iter_mut().zip(&xy.values).zip(&yy.values) {
        let (mean, gap) = ((*xx + yy) / 2.0, (((*xx - yy) / 2.0).powi(2) + xy * xy).sqrt());
        *xx = mean - gap - 0.04 * (mean + gap);
    }
    xx
}
