//! Filters of whole images, and changes of resolution. Border values continue outwards.

use super::Raster;
use super::blur::Blur;

pub fn gaussian_blur(image: &Raster<f32>, sigma_px: f32) -> Raster<f32> {
    Blur::gaussian(sigma_px).image(&image.values, (image.width, image.height), 1)
}

pub fn box_blur(image: &Raster<f32>, radius: usize) -> Raster<f32> {
    Blur::mean(radius).image(&image.values, (image.width, image.height), 1)
}

/// A Gaussian blur and then [`decimate`], without the rows that it drops.
pub fn halved(image: &Raster<f32>, sigma_px: f32) -> Raster<f32> {
    Blur::gaussian(sigma_px).image(&image.values, (image.width, image.height), 2)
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
