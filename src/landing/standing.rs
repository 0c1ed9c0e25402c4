//! The height at which the hopper stands.

use hopmap_base::stats::median;
use hopmap_data::cloud::Cloud;
use hopmap_geometry::plane::Plane;
use nalgebra::{Point2, Point3};

/// A plane whose normal points up less than this is too steep to give a height, so the median is taken.
const MIN_NORMAL_Z: f64 = 0.5;

/// The height at a place of the plane through the points within `reach_m` of it; `None` if there is no such point.
pub fn ground_height_m(cloud: &Cloud, place_m: &Point2<f64>, reach_m: f64) -> Option<f64> {
    let near = || cloud.points.iter().filter(|point| (point.xy() - place_m).norm() <= reach_m);
    let on_plane = Plane::fit(near().copied())
        .filter(|plane| plane.normal.z.abs() > MIN_NORMAL_Z)
        .map(|plane| plane.point.z - plane.normal.xy().dot(&(place_m - plane.point.xy())) / plane.normal.z);
    on_plane.or_else(|| median(near().map(|point| point.z)))
}

/// How far a hopper whose centre is at `centre_m` floats above the mapped ground, if there is any.
pub fn clearance_m(cloud: &Cloud, centre_m: &Point3<f64>, radius_m: f64) -> Option<f64> {
    let within = |radii: f64| ground_height_m(cloud, &centre_m.xy(), radii * radius_m);
    let ground_m = within(1.0).or_else(|| within(3.0))?;
    Some(centre_m.z - radius_m - ground_m)
}

/// After a bounce the hopper stands on the mapped ground; where there is none, it keeps the height of `rest_m`.
pub fn launch_after_bounce_m(cloud: &Cloud, rest_m: Point3<f64>, radius_m: f64) -> Point3<f64> {
    Point3::new(rest_m.x, rest_m.y, rest_m.z - clearance_m(cloud, &rest_m, radius_m).unwrap_or(0.0))
}

#[cfg(test)]
mod tests {
    use hopmap_testing::ground::sampled;

    use super::*;

    #[test]
    fn the_height_is_that_of_the_ground_around_and_there_is_none_off_the_cloud() {
        let cloud = sampled(3.0, [0.1, 0.1], |x, _| 0.5 * x);
        assert!((ground_height_m(&cloud, &Point2::new(1.0, 1.0), 0.2).unwrap() - 0.5).abs() < 1e-9);
        assert_eq!(ground_height_m(&cloud, &Point2::new(9.0, 1.0), 0.2), None);
    }
}
