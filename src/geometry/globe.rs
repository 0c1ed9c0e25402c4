//! Where the site frame lies on its body, and the stereographic map that is centred there.

use nalgebra::{Point3, Rotation3, Vector3};
use serde::Serialize;

/// The site's place on its body, which is taken to be a sphere.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Location {
    pub body_radius_m: f64,
    pub latitude_deg: f64,
    pub longitude_deg: f64,
    /// The azimuth of the site's +x, clockwise from north.
    pub azimuth_deg: f64,
    /// The height of the site's origin over the sphere.
    pub height_m: f64,
}

impl Location {
    /// A place in the site frame as easting, northing and height over the sphere, and the rotation that takes
    /// directions there. The site frame is flat, so on a small body its level ground rises with distance.
    pub fn to_map(self, place_m: &Point3<f64>) -> (Point3<f64>, Rotation3<f64>) {
        let north_up = self.north_up();
        let from_centre_m = north_up * place_m.coords + Vector3::z() * (self.body_radius_m + self.height_m);
        let range_m = from_centre_m.norm();
        let east_north_m = from_centre_m.xy() * 2.0 * self.body_radius_m / (range_m + from_centre_m.z);
        // The vertical at the place leans from the site's, and is turned back onto the map's z.
        let lean_axis = from_centre_m.cross(&Vector3::z()).try_normalize(0.0).unwrap_or_default();
        let lean_rad = from_centre_m.xy().norm().atan2(from_centre_m.z);
        let upright = Rotation3::new(lean_axis * lean_rad);
        (east_north_m.push(range_m - self.body_radius_m).into(), upright * north_up)
    }

    /// The place in the site frame of an easting, a northing and a height over the sphere.
    pub fn to_site(self, on_map_m: &Point3<f64>) -> Point3<f64> {
        let half_tangent = on_map_m.coords.xy() / (2.0 * self.body_radius_m);
        let squared = half_tangent.norm_squared();
        let up = (2.0 * half_tangent).push(1.0 - squared) / (1.0 + squared);
        let from_site_m = up * (self.body_radius_m + on_map_m.z) - Vector3::z() * (self.body_radius_m + self.height_m);
        self.north_up().inverse_transform_point(&from_site_m.into())
    }

    pub fn latitude_longitude_deg(self, place_m: &Point3<f64>) -> [f64; 2] {
        let up = self.vertical_on_body(place_m);
        [up.z.atan2(up.xy().norm()), up.y.atan2(up.x)].map(f64::to_degrees)
    }

    /// The azimuth of a heading of the site frame at a place, clockwise from the north there.
    pub fn azimuth_at_deg(self, place_m: &Point3<f64>, heading_deg: f64) -> f64 {
        let (sin, cos) = heading_deg.to_radians().sin_cos();
        let (way, up) = (self.body_from_site() * Vector3::new(cos, sin, 0.0), self.vertical_on_body(place_m));
        let east = Vector3::z().cross(&up);
        way.dot(&east).atan2(way.dot(&up.cross(&east))).to_degrees().rem_euclid(360.0)
    }

    /// A unit vector in the body's axes, whose z is the north pole and whose x has a longitude of zero.
    fn vertical_on_body(self, place_m: &Point3<f64>) -> Vector3<f64> {
        self.body_from_site() * (place_m.coords + Vector3::z() * (self.body_radius_m + self.height_m)).normalize()
    }

    fn body_from_site(self) -> Rotation3<f64> {
        let to_meridian = Rotation3::from_axis_angle(&Vector3::z_axis(), (90.0 + self.longitude_deg).to_radians());
        let off_pole = Rotation3::from_axis_angle(&Vector3::x_axis(), (90.0 - self.latitude_deg).to_radians());
        to_meridian * off_pole * self.north_up()
    }

    fn north_up(self) -> Rotation3<f64> {
        Rotation3::from_axis_angle(&Vector3::z_axis(), (90.0 - self.azimuth_deg).to_radians())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_on_a_small_sphere_has_no_height_and_its_stereographic_radius() {
        let location = Location {
            body_radius_m: 400.0,
            latitude_deg: 10.0,
            longitude_deg: 20.0,
            azimuth_deg: 180.0,
            height_m: 2.0,
        };
        let up = Vector3::new(0.2f64.sin(), 0.0, 0.2f64.cos());
        let (place_m, turn) = location.to_map(&Point3::from(up * 400.0 - Vector3::z() * 402.0));
        assert!((place_m - Point3::new(0.0, -800.0 * 0.1f64.tan(), 0.0)).norm() < 1e-9, "{place_m}");
        assert!((turn * up - Vector3::z()).norm() + (turn * Vector3::y() - Vector3::x()).norm() < 1e-12);
        let anywhere_m = Point3::new(31.0, -12.0, 4.0);
        assert!((location.to_site(&location.to_map(&anywhere_m).0) - anywhere_m).norm() < 1e-9);
    }

    #[test]
    fn a_step_north_raises_the_latitude_and_a_step_east_the_longitude() {
        let location =
            Location { body_radius_m: 1e6, latitude_deg: 60.0, longitude_deg: -30.0, azimuth_deg: 90.0, height_m: 0.0 };
        let degree_m = 1e6 * 1_f64.to_radians();
        let [latitude_deg, longitude_deg] =
            location.latitude_longitude_deg(&Point3::new(1e-4 * degree_m, 3e-4 * degree_m, 0.0));
        assert!((latitude_deg - 60.0003).abs() < 1e-8 && (longitude_deg + 29.9998).abs() < 1e-8);
        assert!((location.azimuth_at_deg(&Point3::origin(), 120.0) - 330.0).abs() < 1e-9);
    }
}
