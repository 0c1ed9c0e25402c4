//! How regolith's brightness depends on the view: the Lunar-Lambert law, with McEwen's weight.

use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use hopmap_raster::shading::lommel_seeliger_weight;
use nalgebra::{Vector2, Vector3};

use super::mipmap::{Footprint, Layout, Mipmap};

/// The exposure is this much shorter than for Lambert's law, so that ground opposite the sun is not clipped.
const EXPOSURE: f32 = 0.7;
/// The cosines count as at least this, which bounds the brightness of a limb.
const MIN_COSINE: f32 = 0.05;
const LEVELS: usize = 7;

/// The ground's slopes, which a pixel averages as it does the light.
pub struct Regolith {
    layout: Layout,
    slopes: [Mipmap; 2],
}

impl Regolith {
    pub fn new(heights: &Grid<f32>) -> Self {
        let (cells, run_m) = (&heights.cells, 2.0 * heights.placement.cell_m as f32);
        let slopes = [0, 1].map(|axis| {
            Mipmap::new(
                Raster::from_fn(cells.width, cells.height, |x, y| rise_m(cells, x, y)[axis] / run_m),
                LEVELS,
                false,
            )
        });
        Self { layout: Layout::of(&heights.placement), slopes }
    }

    #[inline]
    pub fn normal(&self, footprint: &Footprint) -> Vector3<f32> {
        let [east, north] = [0, 1].map(|axis| self.slopes[axis].mean(&self.layout, footprint));
        Vector3::new(-east, -north, 1.0).normalize()
    }

    /// The brightness over that of Lambert's law. Both directions are unit vectors from the ground.
    #[inline]
    pub fn factor(&self, footprint: &Footprint, to_sun: &Vector3<f32>, to_camera: &Vector3<f32>) -> f32 {
        let normal = self.normal(footprint);
        let cosines = normal.dot(to_sun).max(MIN_COSINE) + normal.dot(to_camera).max(MIN_COSINE);
        let weight = lommel_seeliger_weight(to_sun.dot(to_camera).clamp(-1.0, 1.0).acos().to_degrees());
        EXPOSURE * (2.0 * weight / cosines + 1.0 - weight)
    }
}

/// How far the ground rises along x and y between a cell's neighbours.
pub fn rise_m(heights_m: &Raster<f32>, x: usize, y: usize) -> Vector2<f32> {
    Vector2::new(
        heights_m[((x + 1).min(heights_m.width - 1), y)] - heights_m[(x.saturating_sub(1), y)],
        heights_m[(x, y.saturating_sub(1))] - heights_m[(x, (y + 1).min(heights_m.height - 1))],
    )
}

#[cfg(test)]
mod tests {
    use nalgebra::Point2;

    use super::*;
    use crate::height_field::tests::sampled;

    #[test]
    fn with_the_sun_behind_the_camera_every_slope_is_equally_bright() {
        let to_sun = Vector3::new(0.6, 0.0, 0.8);
        let footprint = Footprint::new(Point2::new(1.0, 1.0), Vector2::x() * 0.01, Vector2::y() * 0.01);
        for slope in [-0.5, 0.0, 0.4] {
            let by_lambert = Vector3::new(-slope, 0.0, 1.0).normalize().dot(&to_sun);
            let regolith = Regolith::new(&sampled(|x, _| f64::from(slope) * x));
            assert!((by_lambert * regolith.factor(&footprint, &to_sun, &to_sun) - EXPOSURE).abs() < 1e-2);
            assert!((regolith.factor(&footprint, &to_sun, &Vector3::new(-0.96, 0.0, 0.28)) - EXPOSURE).abs() < 1e-6);
        }
    }
}
