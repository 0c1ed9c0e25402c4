//! Connected regions of a raster.

use super::Raster;

/// Pixels by column and row.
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

/// The regions of true pixels, joined across corners too.
pub fn regions(mut is_open: Raster<bool>) -> Vec<Region> {
    let mut regions = Vec::new();
    for start in 0..is_open.values.len() {
        if !std::mem::take(&mut is_open.values[start]) {
            continue;
        }
        let (mut region, mut next) = (vec![(start % is_open.width, start / is_open.width)], 0);
        while let Some(&at) = region.get(next) {
            region.extend(square_around(&is_open, at, 1).filter(|&near| std::mem::take(&mut is_open[near])));
            next += 1;
        }
        regions.push(region);
    }
    regions
}

/// The pixels that `is_outside` holds for, up to `radius` from the region's edge. One that is near much of the edge
/// comes that many times.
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
