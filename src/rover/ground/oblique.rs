//! A camera that looks down at level ground from a known height.

use hopmap_geometry::camera::Camera;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use nalgebra::{Point2, Vector2, Vector3};

use crate::data::Stance;

/// Further out, in the camera's heights, a small error of tilt moves the ground too much.
const MAX_RANGE_HEIGHTS: f64 = 12.0;
const CELLS_PER_HEIGHT: f64 = 16.0;

pub struct Mount {
    pub camera: Camera,
    pub height_m: f64,
    /// Below the horizon.
    pub tilt_rad: f64,
}

impl Mount {
    /// Where a rover that stands so sees a place on the ground; `None` outside the image or too far away.
    pub fn pixel_of(&self, stance: &Stance, place_m: &Point2<f64>) -> Option<Vector2<f64>> {
        let (step_m, (sin, cos)) = (place_m - stance.place_m, self.tilt_rad.sin_cos());
        let (ahead_m, right_m) = (step_m.dot(&stance.ahead()), -step_m.dot(&stance.left()));
        let local = Vector3::new(right_m, self.height_m * cos - ahead_m * sin, ahead_m * cos + self.height_m * sin);
        self.camera
            .project(&local)
            .filter(|pixel| self.camera.contains(pixel, -0.49) && step_m.norm() <= self.range_m())
    }

    pub fn range_m(&self) -> f64 {
        MAX_RANGE_HEIGHTS * self.height_m
    }

    /// The ground around the rover, with the value of the pixel that sees each cell, or else NaN.
    pub fn on_ground(&self, stance: &Stance, value_at: impl Fn(usize, usize) -> f32) -> Grid<f32> {
        let (cell_m, side) = (self.height_m / CELLS_PER_HEIGHT, (2.0 * MAX_RANGE_HEIGHTS * CELLS_PER_HEIGHT) as usize);
        let placement =
            Placement { left_m: stance.place_m.x - self.range_m(), top_m: stance.place_m.y + self.range_m(), cell_m };
        let value = |x: usize, y: usize| {
            let pixel = self.pixel_of(stance, &placement.centre_of(x, y));
            pixel.map_or(f32::NAN, |pixel| value_at((pixel.x + 0.5) as usize, (pixel.y + 0.5) as usize))
        };
        Grid { placement, cells: Raster::from_fn(side, side, value) }
    }
}

#[cfg(test)]
mod tests {
    use hopmap_geometry::camera::Lens;

    use super::*;

    #[test]
    fn the_axis_meets_the_ground_at_the_height_over_the_tangent_of_the_tilt() {
        let mount = Mount {
            camera: Camera::centred(Lens::Pinhole, 321, 241, 300.0),
            height_m: 0.21,
            tilt_rad: 28f64.to_radians(),
        };
        let stance = Stance { place_m: Point2::new(1.0, 2.0), heading_rad: 90f64.to_radians() };
        let (ahead_m, range_m) = (0.21 / mount.tilt_rad.tan(), 0.21 / mount.tilt_rad.sin());
        let pixel = mount.pixel_of(&stance, &Point2::new(1.1, 2.0 + ahead_m)).unwrap();
        assert!((pixel - Vector2::new(160.0 + 30.0 / range_m, 120.0)).norm() < 1e-9);
        assert_eq!(mount.pixel_of(&stance, &Point2::new(1.0, 1.5)), None);
    }
}
