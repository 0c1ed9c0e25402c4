//! The least and the greatest value under a disc. What lies outside the raster plays no part.

use super::Raster;
use crate::simd::vectorised;

pub fn dilated<T: Copy + PartialOrd>(raster: &Raster<T>, radius_px: f64) -> Raster<T> {
    extreme(raster, radius_px, |a, b| if a > b { a } else { b })
}

pub fn eroded<T: Copy + PartialOrd>(raster: &Raster<T>, radius_px: f64) -> Raster<T> {
    extreme(raster, radius_px, |a, b| if a < b { a } else { b })
}

/// Without the peaks that are narrower than the disc. Planes and pits stay.
pub fn opened<T: Copy + PartialOrd>(raster: &Raster<T>, radius_px: f64) -> Raster<T> {
    dilated(&eroded(raster, radius_px), radius_px)
}

/// A disc is a stack of chords. Each is the one before it widened, so the work grows with the radius, not the area.
fn extreme<T: Copy>(raster: &Raster<T>, radius_px: f64, pick: impl Fn(T, T) -> T + Copy) -> Raster<T> {
    let (width, height) = (raster.width, raster.height);
    let (mut result, mut chord) = (raster.clone(), Vec::with_capacity(width));
    let half_chord = |rows: usize| ((radius_px.powi(2) - (rows as f64).powi(2)).sqrt() as usize).min(width - 1);
    vectorised!({
        for y in 0..height {
            let (row, mut half) = (raster.row(y), 0);
            chord.clear();
            chord.extend_from_slice(row);
            for rows in (0..=(radius_px as usize).min(height)).rev() {
                while half < half_chord(rows) {
                    half += 1;
                    merge(&mut chord, &row[half..], pick);
                    merge(&mut chord[half..], row, pick);
                }
                for target in [y.wrapping_sub(rows), y + rows] {
                    if target < height {
                        merge(result.row_mut(target), &chord, pick);
                    }
                }
            }
        }
    });
    result
}

#[inline(always)]
fn merge<T: Copy>(kept: &mut [T], other: &[T], pick: impl Fn(T, T) -> T) {
    for (kept, &other) in kept.iter_mut().zip(other) {
        *kept = pick(*kept, other);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dilation_equals_the_search_of_each_disc() {
        let raster = Raster::from_fn(23, 17, |x, y| (x * 7919 + y * y * 104_729) % 1009);
        for radius_px in [0.5, 1.0, 2.3, 5.0, 40.0] {
            let greatest = |x: usize, y: usize| {
                let is_near = |i: &usize| ((i % 23).abs_diff(x) as f64).hypot((i / 23).abs_diff(y) as f64) <= radius_px;
                (0..23 * 17).filter(is_near).map(|i| raster.values[i]).max().unwrap()
            };
            assert_eq!(dilated(&raster, radius_px), Raster::from_fn(23, 17, greatest));
        }
    }

    #[test]
    fn an_opening_takes_a_rock_off_a_slope() {
        let ground = opened(&Raster::from_fn(30, 30, |x, y| x + 50 * usize::from((x, y) == (15, 15))), 3.0);
        assert!(ground[(8, 8)] == 8 && ground[(15, 15)].abs_diff(15) <= 1);
    }
}
