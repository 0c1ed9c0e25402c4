//! The mean and the deviation of hue, intensity and saturation over a tile, in the six-sided pyramid of colours.

use std::f64::consts::TAU;

use hopmap_raster::Raster;
use nalgebra::Vector2;

/// In the order of [`NAMES`]. Hue is in turns and the others run from 0 to 1. A grey tile has no hue.
pub type Features = [Option<f64>; 6];

pub const NAMES: [&str; 6] =
    ["hue_mean", "hue_deviation", "intensity_mean", "intensity_deviation", "saturation_mean", "saturation_deviation"];

/// `None` for a tile of which under half was seen, or lies in the image.
pub fn tile_features(image: &Raster<[u8; 4]>, tile_px: usize) -> Raster<Option<Features>> {
    let side_px = tile_px.min(image.width).min(image.height);
    Raster::par_from_fn(image.width.div_ceil(tile_px), image.height.div_ceil(tile_px), |column, row| {
        // The last tiles reach back into their neighbours, so that all are whole.
        let span = |index: usize, size: usize| Some((index * tile_px).min(size - side_px)).map(|at| at..at + side_px);
        let (columns, rows) = span(column, image.width).zip(span(row, image.height))?;
        let seen: Vec<_> = rows.flat_map(|y| &image.row(y)[columns.clone()]).filter(|pixel| pixel[3] > 0).collect();
        (2 * seen.len() >= side_px * side_px).then(|| features(&seen))
    })
}

fn features(pixels: &[&[u8; 4]]) -> Features {
    let (mut hues, mut coloured) = (Vector2::zeros(), 0.0);
    let (mut sums, mut squares) = (Vector2::zeros(), Vector2::zeros());
    for &&[red, green, blue, _] in pixels {
        let (most, least) = (f64::from(red.max(green).max(blue)), f64::from(red.min(green).min(blue)));
        let values = Vector2::new(most / 255.0, (most - least) / most.max(1.0));
        (sums, squares) = (sums + values, squares + values.component_mul(&values));
        if most > least {
            let angle_rad = TAU * hue([red, green, blue].map(f64::from), most, least);
            (hues, coloured) = (hues + Vector2::new(angle_rad.cos(), angle_rad.sin()), coloured + 1.0);
        }
    }
    let means = sums / pixels.len() as f64;
    let deviations = (squares / pixels.len() as f64 - means.component_mul(&means)).map(|it: f64| it.max(0.0).sqrt());
    // Hue is an angle: its mean is that of the directions, and its deviation comes from how long that is.
    let hue = (coloured > 0.0).then(|| hues / coloured);
    let spread = |mean: Vector2<f64>| (2.0 * (1.0 - mean.norm())).max(0.0).sqrt() / TAU;
    [hue.map(turns_of), hue.map(spread), Some(means.x), Some(deviations.x), Some(means.y), Some(deviations.y)]
}

/// From 0 to 1.
pub fn turns_of(direction: Vector2<f64>) -> f64 {
    (direction.y.atan2(direction.x) / TAU).rem_euclid(1.0)
}

fn hue([red, green, blue]: [f64; 3], most: f64, least: f64) -> f64 {
    let (sector, rise) = match most {
        _ if most == red => (0.0, green - blue),
        _ if most == green => (2.0, blue - red),
        _ => (4.0, red - green),
    };
    (sector + rise / (most - least)) / 6.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hues_on_both_sides_of_red_have_red_as_their_mean() {
        let stripes = |a: [u8; 4], b: [u8; 4]| tile_features(&Raster::from_fn(8, 8, |x, _| [a, b][x % 2]), 8)[(0, 0)];
        let [hue, spread, intensity, _, saturation, evenness] =
            stripes([200, 120, 100, 1], [200, 100, 120, 1]).unwrap().map(Option::unwrap);
        assert!(hue.min(1.0 - hue) < 1e-9 && (spread - 0.2 / 6.0).abs() < 1e-3);
        assert!((intensity - 200.0 / 255.0).abs() + (saturation - 0.5).abs() + evenness < 1e-6);
        let grey = stripes([51; 4], [153; 4]).unwrap();
        assert!(grey[0].is_none() && (grey[3].unwrap() - 0.2).abs() < 1e-9);
        assert!((stripes([0, 90, 90, 1], [0, 9, 9, 1]).unwrap()[0].unwrap() - 0.5).abs() < 1e-9);
        assert_eq!(stripes([0; 4], [0; 4]), None);
    }
}
