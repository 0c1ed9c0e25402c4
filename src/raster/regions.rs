//! Connected regions of a raster.

use super::Raster;

/// A region's pixels, each as (column, row).
pub type Region = Vec<(usize, usize)>;

/// The pixels up to `radius` columns and rows from `at`, itself included.
pub fn square_around<T>(
    raster: &Raster<T>,
    (x, y): (usize, usize),
    radius: usize,
) -> impl Iterator<Item = (usize, usize)> + use<T> {
    let columns = x.saturating_sub(radius)..(x + radius + 1).min(raster.width);
    let rows = y.saturating_sub(radius)..(y + radius + 1).min(raster.height);
    rows.flat_map(move |y| columns.clone().map(move |x| (x, y)))
}

/// The 8-connected regions of true pixels, by flood fill.
///
/// `imageproc` labels such regions too, but gives an image of labels where the callers need lists of pixels.
pub fn regions(mut unvisited: Raster<bool>) -> Vec<Region> {
    let mut regions = Vec::new();
    for start in 0..unvisited.values.len() {
        if !std::mem::take(&mut unvisited.values[start]) {
            continue;
        }
        let mut region = vec![(start % unvisited.width, start / unvisited.width)];
        let mut next = 0;
        while let Some(&at) = region.get(next) {
            region.extend(square_around(&unvisited, at, 1).filter(|&near| std::mem::take(&mut unvisited[near])));
            next += 1;
        }
        regions.push(region);
    }
    regions
}

/// The outside pixels within `radius` of the region's edge. Each comes once for every pixel of the edge that it is
/// near.
pub fn surroundings<'a>(
    region: &'a Region,
    is_outside: &'a Raster<bool>,
    radius: usize,
) -> impl Iterator<Item = (usize, usize)> + 'a {
    let edge = region.iter().filter(|&&at| square_around(is_outside, at, 1).any(|near| is_outside[near]));
    edge.flat_map(move |&at| square_around(is_outside, at, radius)).filter(|&near| is_outside[near])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_diagonal_is_one_region_and_a_far_corner_another() {
        let found = regions(Raster::from_fn(5, 3, |x, y| x == y || (x, y) == (4, 0)));
        assert_eq!(found, [vec![(0, 0), (1, 1), (2, 2)], vec![(4, 0)]]);
    }
}
