//! The Euclidean distance transform.

use image::GrayImage;
use imageproc::distance_transform::euclidean_squared_distance_transform;

use super::Raster;

/// The squared distance in pixels from each pixel's centre to the nearest target's; infinite if there is none.
pub fn squared_distances_px<T>(raster: &Raster<T>, is_target: impl Fn(&T) -> bool) -> Raster<f64> {
    let mut targets = GrayImage::new(raster.width as u32, raster.height as u32);
    targets.iter_mut().zip(&raster.values).for_each(|(target, value)| *target = is_target(value).into());
    let values = euclidean_squared_distance_transform(&targets).into_raw();
    Raster { width: raster.width, height: raster.height, values }
}
