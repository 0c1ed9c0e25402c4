//! Gradients of a height raster, and relief shading: matte ground under one distant light, by Lambert's cosine law.
//!
//! Vectors have x to the east, y to the north and z up. All relief is lit from the north-west, as on printed maps.

use nalgebra::{Point2, RealField, Vector2, Vector3};

use super::Raster;
use super::grid::Grid;

/// A light, and the greys that it gives.
struct Shading<T> {
    toward_light: Vector3<T>,
    /// The grey of ground that faces away from the light.
    darkest: T,
    /// What ground that faces the light squarely adds to `darkest`.
    range: T,
}

/// Its darkest grey is lighter than the colour of unseen ground.
const MAP_SHADING: Shading<f64> = Shading { toward_light: Vector3::new(-0.61, 0.61, 0.5), darkest: 70.0, range: 185.0 };
const POINT_SHADING: Shading<f32> =
    Shading { toward_light: Vector3::new(-0.5, 0.5, 0.707), darkest: 40.0, range: 180.0 };

impl<T: RealField + Copy> Shading<T> {
    fn grey(&self, normal: &Vector3<T>) -> T {
        self.darkest + self.range * lambert(normal, &self.toward_light)
    }
}

/// The cosine of the light's angle of incidence, or 0 on ground that faces away. Both vectors have unit length.
pub fn lambert<T: RealField + Copy>(normal: &Vector3<T>, toward_light: &Vector3<T>) -> T {
    normal.dot(toward_light).max(T::zero())
}

/// The unit vector toward a light whose azimuth counts clockwise from the north.
pub fn toward_light(azimuth_deg: f64, elevation_deg: f64) -> Vector3<f32> {
    let azimuth_rad = azimuth_deg.to_radians() as f32;
    let elevation_rad = elevation_deg.to_radians() as f32;
    (Vector2::new(azimuth_rad.sin(), azimuth_rad.cos()) * elevation_rad.cos()).push(elevation_rad.sin())
}

/// The gradient to the east and to the north, by central differences. At the raster's border they are one-sided.
pub fn rise_per_pixel(heights: &Raster<f32>, x: usize, y: usize) -> Vector2<f32> {
    let (left, right) = (x.saturating_sub(1), (x + 1).min(heights.width - 1));
    let (top, bottom) = (y.saturating_sub(1), (y + 1).min(heights.height - 1));
    let east = (heights[(right, y)] - heights[(left, y)]) / (right - left) as f32;
    let north = (heights[(x, top)] - heights[(x, bottom)]) / (bottom - top) as f32;
    Vector2::new(east, north)
}

/// The upward unit normal of ground that rises by `gradient`.
pub fn normal_of(gradient: Vector2<f32>) -> Vector3<f32> {
    Vector3::new(-gradient.x, -gradient.y, 1.0).normalize()
}

/// The shaded relief of every cell, from 0 to 1. It is NaN where the gradient is not finite, as beside a hole.
pub fn shaded_relief(Grid { placement, cells }: &Grid<f32>) -> Raster<f32> {
    let toward_light = toward_light(315.0, 35.0);
    Raster::from_fn(cells.width, cells.height, |x, y| {
        let normal = normal_of(rise_per_pixel(cells, x, y) / placement.cell_m as f32);
        if normal.z > 0.0 { lambert(&normal, &toward_light) } else { f32::NAN }
    })
}

/// The grey of a map's shaded relief at a place, if that was seen. An unseen neighbour counts as level with the place,
/// so that holes do not grow.
pub fn hillshade_at(heights_m: &Grid<f32>, place_m: &Point2<f64>) -> Option<u8> {
    let cell_m = heights_m.placement.cell_m;
    let height_m = |step: Vector2<f64>| {
        heights_m.at(&(place_m + step * cell_m)).filter(|height_m| !height_m.is_nan()).copied().map(f64::from)
    };
    let here_m = height_m(Vector2::zeros())?;
    let rise_m = |step: Vector2<f64>| height_m(step).unwrap_or(here_m) - height_m(-step).unwrap_or(here_m);
    let normal = Vector3::new(-rise_m(Vector2::x()), -rise_m(Vector2::y()), 2.0 * cell_m).normalize();
    Some(MAP_SHADING.grey(&normal) as u8)
}

/// A grey for each point of a cloud that has normals but no colours.
pub fn shaded_colours(normals: &[Vector3<f32>]) -> Vec<[u8; 3]> {
    normals.iter().map(|normal| [POINT_SHADING.grey(normal) as u8; 3]).collect()
}

/// The share of regolith's light that follows Lommel and Seeliger's law and not Lambert's. This is McEwen's fit of the
/// Moon's limb darkening to the phase angle, which reaches zero at 104°.
pub fn lommel_seeliger_weight(phase_deg: f32) -> f32 {
    (1.0 + phase_deg * (-0.019 + phase_deg * (0.242e-3 - phase_deg * 1.46e-6))).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Placement;

    #[test]
    fn a_slope_that_faces_the_north_west_is_the_brighter_in_every_shading() {
        let placement = Placement { left_m: 0.0, top_m: 0.0, cell_m: 1.0 };
        let [facing, averted] = [0.3, -0.3].map(|rise: f32| {
            let heights_m = Grid { placement, cells: Raster::from_fn(3, 3, |x, y| rise * (x + y) as f32) };
            let normal = normal_of(rise_per_pixel(&heights_m.cells, 1, 1));
            let hillshade = hillshade_at(&heights_m, &placement.centre_of(1, 1)).unwrap();
            [shaded_relief(&heights_m)[(1, 1)], hillshade.into(), shaded_colours(&[normal])[0][0].into()]
        });
        assert!(facing.iter().zip(&averted).all(|(facing, averted)| facing > averted), "{facing:?} {averted:?}");
    }
}
