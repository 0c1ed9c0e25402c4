//! Separable filters and changes of resolution. Border values continue outwards.
//!
//! `imageproc` has blurs too, but it cuts the Gaussian off at two sigmas and does not choose vector instructions at run
//! time.

use super::Raster;
use crate::simd::{lanes, vectorised};

pub fn gaussian_blur(image: &Raster<f32>, sigma_px: f32) -> Raster<f32> {
    let radius = (3.0 * sigma_px).ceil() as usize;
    let taps: Vec<f32> = (0..=radius).map(|i| (-0.5 * (i as f32 / sigma_px).powi(2)).exp()).collect();
    let total = 2.0 * taps.iter().sum::<f32>() - taps[0];
    convolve(image, &taps.iter().map(|tap| tap / total).collect::<Vec<_>>())
}

pub fn box_blur(image: &Raster<f32>, radius: usize) -> Raster<f32> {
    convolve(image, &vec![1.0 / (2 * radius + 1) as f32; radius + 1])
}

/// Keeps every second pixel, so pixel `x` of the result lies at `2x`.
pub fn decimate(image: &Raster<f32>) -> Raster<f32> {
    Raster::from_fn(image.width.div_ceil(2), image.height.div_ceil(2), |x, y| image[(2 * x, 2 * y)])
}

/// The mean of several images. There must be at least one, and all must share one size.
pub fn mean_of(images: &[&Raster<f32>]) -> Raster<f32> {
    let mut mean = images[0].map(|_| 0.0);
    let weight = (images.len() as f32).recip();
    for image in images {
        mean.values.iter_mut().zip(&image.values).for_each(|(mean, value)| *mean += weight * value);
    }
    mean
}

/// The reverse of `decimate`, by linear interpolation.
pub fn doubled(image: &Raster<f32>, width: usize, height: usize) -> Raster<f32> {
    let mut result = Raster::filled(width, height, 0.0);
    let mut line = vec![0.0; image.width + 1];
    for y in 0..height {
        let (above, below) = (image.row(y / 2), image.row(y.div_ceil(2).min(image.height - 1)));
        line.iter_mut().zip(above).zip(below).for_each(|((mean, above), below)| *mean = (above + below) / 2.0);
        line[image.width] = line[image.width - 1];
        let (pairs, odd) = result.row_mut(y).as_chunks_mut();
        pairs.iter_mut().zip(line.windows(2)).for_each(|(pair, ends)| *pair = [ends[0], (ends[0] + ends[1]) / 2.0]);
        odd.fill(line[image.width - 1]);
    }
    result
}

/// `taps` run from the centre of a symmetric kernel outwards.
fn convolve(image: &Raster<f32>, taps: &[f32]) -> Raster<f32> {
    let width = image.width;
    let radius = taps.len() - 1;
    let mut result = Raster::filled(width, image.height, 0.0);
    let mut padded = vec![0.0; width + 2 * radius];
    vectorised!({
        for y in 0..image.height {
            let rows = |k: usize| (y.saturating_sub(k) * width, (y + k).min(image.height - 1) * width);
            convolve_line(&mut padded[radius..][..width], &image.values, taps, rows);
            let (first, last) = (padded[radius], padded[radius + width - 1]);
            padded[..radius].fill(first);
            padded[radius + width..].fill(last);
            convolve_line(result.row_mut(y), &padded, taps, |k| (radius - k, radius + k));
        }
    });
    result
}

/// Convolves along one axis. `starts(k)` gives the offsets in `values` of the two lines that tap `k` weighs.
#[inline(always)]
fn convolve_line(sums: &mut [f32], values: &[f32], taps: &[f32], starts: impl Fn(usize) -> (usize, usize) + Copy) {
    /// This many sums stay in registers through all taps.
    const BLOCK: usize = 48;
    match sums.len().checked_sub(BLOCK) {
        Some(last) => {
            for at in (0..sums.len()).step_by(BLOCK) {
                convolve_block::<BLOCK>(sums, at.min(last), values, taps, starts);
            }
        }
        None => (0..sums.len()).for_each(|at| convolve_block::<1>(sums, at, values, taps, starts)),
    }
}

#[inline(always)]
fn convolve_block<const N: usize>(
    sums: &mut [f32],
    at: usize,
    values: &[f32],
    taps: &[f32],
    starts: impl Fn(usize) -> (usize, usize),
) {
    let middle = &values[starts(0).0 + at..][..N];
    let mut block: [f32; N] = lanes(|i| taps[0] * middle[i]);
    for (k, tap) in taps.iter().enumerate().skip(1) {
        let (before, after) = (&values[starts(k).0 + at..][..N], &values[starts(k).1 + at..][..N]);
        for i in 0..N {
            block[i] += tap * (before[i] + after[i]);
        }
    }
    sums[at..][..N].copy_from_slice(&block);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blurred_point_is_the_gaussian() {
        for (width, middle) in [(31, 15), (100, 60)] {
            let point = Raster::from_fn(width, 29, |x, y| f32::from((x, y) == (middle, 14)));
            let expected = (-5.0f32 / 8.0).exp() / (8.0 * std::f32::consts::PI);
            assert!((gaussian_blur(&point, 2.0)[(middle + 2, 13)] / expected - 1.0).abs() < 0.01);
            assert!((box_blur(&point, 1)[(middle + 1, 15)] - 1.0 / 9.0).abs() < 1e-6);
        }
    }

    #[test]
    fn doubling_is_bilinear() {
        let image = Raster::from_fn(5, 4, |x, y| ((x * 31 + y * y * 17) % 40) as f32);
        for (width, height) in [(10, 8), (9, 7)] {
            let expected = Raster::from_fn(width, height, |x, y| image.sample(x as f32 / 2.0, y as f32 / 2.0));
            assert_eq!(doubled(&image, width, height), expected);
        }
    }
}
