//! The surface that a level's search starts from.

use nalgebra::{Matrix3, Vector3};

use super::refine::Evidence;
use super::rig::{Rig, View};
use crate::data::model::Model;
use crate::data::tracks::sighting_in;
use crate::raster::Raster;
use crate::raster::filter::{decimate, doubled, gaussian_blur};
use crate::stats::quantile;

/// A plane through the view's landmarks, bent to meet them. `None` if it has too few.
pub fn sparse_surface(rig: &Rig, view: &View, model: &Model) -> Option<Raster<f32>> {
    let (width, height) = (rig.camera.width, rig.camera.height);
    let sample = |landmark: &crate::data::model::Landmark| {
        let at = sighting_in(&landmark.sightings, view.frame)?.pixel / (1 << rig.level) as f32;
        let pixel = ((at.x.round() as usize).min(width - 1), (at.y.round() as usize).min(height - 1));
        Some((pixel, (landmark.position - view.pose.centre()).norm().recip() as f32))
    };
    let samples: Vec<((usize, usize), f32)> = model.landmarks.iter().filter_map(sample).collect();
    // Over a plane, inverse range is linear in the bearing.
    let normal: Matrix3<f32> =
        samples.iter().map(|&(pixel, _)| rig.bearings[pixel] * rig.bearings[pixel].transpose()).sum();
    let plane = normal
        .cholesky()?
        .solve(&samples.iter().map(|&(pixel, value)| rig.bearings[pixel] * value).sum::<Vector3<f32>>());
    let (mut sums, mut weights) = (Raster::filled(width, height, 0.0), Raster::filled(width, height, 0.0));
    for &(pixel, value) in &samples {
        sums[pixel] += value - plane.dot(&rig.bearings[pixel]);
        weights[pixel] += 1.0;
    }
    let bends = fill_in(&gaussian_blur(&sums, 4.0), &gaussian_blur(&weights, 4.0), 0.002);
    let least = 0.7 * quantile(samples.iter().map(|sample| f64::from(sample.1)), 0.02)? as f32;
    Some(Raster::from_fn(width, height, |x, y| {
        (plane.dot(&rig.bearings[(x, y)]) + bends[(x, y)]).max(least).ln() / rig.step
    }))
}

/// The surface at twice the size, with what was not matched replaced from around it.
pub fn finer_surface(surface: &Raster<f32>, evidence: &Evidence, finer: &Rig) -> Raster<f32> {
    let weights = evidence.correlation.map(|&correlation| if correlation > 0.3 { 1.0 } else { 0.0 });
    let sums = Raster { values: surface.values.iter().zip(&weights.values).map(|(a, b)| a * b).collect(), ..*surface };
    let smooth = gaussian_blur(&fill_in(&sums, &weights, 1e-3), 1.0);
    // Steps halve with the pixels.
    let mut finer = doubled(&smooth, finer.camera.width, finer.camera.height);
    finer.values.iter_mut().for_each(|nearness| *nearness *= 2.0);
    finer
}

/// `sums / weights`, blended with ever coarser means where the weight is under about `faint`.
fn fill_in(sums: &Raster<f32>, weights: &Raster<f32>, faint: f32) -> Raster<f32> {
    if sums.width.max(sums.height) <= 2 {
        let mean = sums.values.iter().sum::<f32>() / weights.values.iter().sum::<f32>().max(1e-20);
        return sums.map(|_| mean);
    }
    let halve = |image| decimate(&gaussian_blur(image, 1.0));
    let mut means = doubled(&fill_in(&halve(sums), &halve(weights), faint / 2.0), sums.width, sums.height);
    for ((mean, sum), weight) in means.values.iter_mut().zip(&sums.values).zip(&weights.values) {
        *mean = (sum + faint * *mean) / (weight + faint);
    }
    means
}
