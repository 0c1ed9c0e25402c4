//! A landmark from a track.

use nalgebra::{Matrix3, Point3, Vector3};

use crate::data::model::{Landmark, Model};
use crate::data::tracks::Sighting;

/// A landmark's rays must spread over this angle, or with a long lens over this many pixels.
const MIN_ANGLE_RAD: f64 = 1.0f64.to_radians();
const MIN_ANGLE_PX: f64 = 12.0;

type Ray = (Point3<f64>, Vector3<f64>);

/// Drops the worst sightings until the rest lie within `max_error_px`. `None` if too few remain or their rays are
/// too close to parallel.
pub fn triangulate(model: &Model, track: &[Sighting], max_error_px: f64) -> Option<Landmark> {
    let with_ray = |seen: &Sighting| Some((*seen, model.poses[seen.frame].as_ref()?.ray(&model.camera, &seen.at())?));
    let mut rays: Vec<(Sighting, Ray)> = track.iter().filter_map(with_ray).collect();
    let needed = rays.len().div_ceil(2).max(2);
    while rays.len() >= needed {
        let position = nearest_point(&rays, Some(nearest_point(&rays, None)?))?;
        let error = |seen: &Sighting| model.residual_px(&position, seen).map_or(f64::MAX, |error| error.norm());
        let worst = rays.iter().map(|(seen, _)| error(seen)).fold(0.0, f64::max);
        if worst <= max_error_px {
            let from =
                |way: Vector3<f64>| rays.iter().map(|ray| ray.1.1).min_by(|a, b| a.dot(&way).total_cmp(&b.dot(&way)));
            let end = from(rays[0].1.1)?;
            let is_wide = from(end)?.dot(&end) < MIN_ANGLE_RAD.min(MIN_ANGLE_PX / model.camera.focal_px()).cos();
            return is_wide.then(|| Landmark { position, sightings: rays.iter().map(|ray| ray.0).collect() });
        }
        rays.retain(|(seen, _)| error(seen) < max_error_px.max(0.7 * worst));
    }
    None
}

/// Least squares of the distances to the rays, or of the angles once the point is roughly known.
fn nearest_point(rays: &[(Sighting, Ray)], roughly: Option<Point3<f64>>) -> Option<Point3<f64>> {
    let (mut normal, mut target) = (Matrix3::zeros(), Vector3::zeros());
    for (_, (origin, way)) in rays {
        let across = (Matrix3::identity() - way * way.transpose())
            / roughly.map_or(1.0, |point| (point - origin).norm_squared());
        normal += across;
        target += across * origin.coords;
    }
    Some(normal.cholesky()?.solve(&target).into())
}
