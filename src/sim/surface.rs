//! How bright the ground looks. This is Lambert's part of its light, which is worked out once for every view.

use std::sync::Arc;

use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::{Point2, Vector2, Vector3};

use super::mipmap::{Footprint, Layout, Mipmap};
use super::photometry::rise_m;
use super::random::{Purpose, Random};
use super::shadows::sun_clearance_m;
use super::supplied::Picture;

/// Of level ground in the sun and in shadow, as shares of full scale.
const SUNLIT: f32 = 0.5;
pub const SHADOWED: f32 = 0.04;
const PENUMBRA_M: f32 = 0.008;

const GRAIN_TEXELS: usize = 2048;
const GRAIN_LEVELS: usize = 5;
/// The grain lies on the ground at two sizes, whose repeats (21 m and 3 m) never line up.
/// Each has faded out by the given level, where larger patterns take over.
const GRAIN_LAYERS: [(Layout, f32); 2] = [
    (Layout { corner_m: Point2::new(0.0, 0.0), texels_per_m: 97.0 }, 4.0),
    (Layout { corner_m: Point2::new(0.0, 0.0), texels_per_m: 701.0 }, 3.0),
];

pub struct Surface {
    layout: Layout,
    /// On the grid of the heights, with cast shadows.
    light: Mipmap,
    /// For close views, which draw the edges of shadows within a cell.
    unshadowed: Raster<f32>,
    pub sun_clearance_m: Raster<f32>,
    /// Relative changes of brightness from what is too small to have a shape in the heights.
    grain: Arc<Mipmap>,
    /// A user's albedo, by which all else is multiplied.
    picture: Option<Arc<Picture>>,
    /// The unit vector toward the sun.
    pub sun: Vector3<f64>,
}

impl Surface {
    pub fn new(heights: &Grid<f32>, albedo: &Raster<f32>, grain: Raster<f32>, sun: &Vector3<f64>) -> Self {
        Self::lit(heights, albedo, Arc::new(Mipmap::new(grain, GRAIN_LEVELS, true)), sun)
    }

    /// The same ground under another sun. The grain keeps its shading.
    pub fn relit(&self, heights: &Grid<f32>, albedo: &Raster<f32>, sun: &Vector3<f64>) -> Self {
        Self { picture: self.picture.clone(), ..Self::lit(heights, albedo, self.grain.clone(), sun) }
    }

    pub fn painted(self, albedo: Option<&Grid<f32>>) -> Self {
        Self { picture: albedo.map(|albedo| Arc::new(Picture::new(albedo))), ..self }
    }

    fn lit(heights: &Grid<f32>, albedo: &Raster<f32>, grain: Arc<Mipmap>, to_sun: &Vector3<f64>) -> Self {
        let (cells, placement) = (&heights.cells, heights.placement);
        let sun_clearance_m = sun_clearance_m(heights, to_sun);
        let (sun, run_m) = (to_sun.cast::<f32>(), 2.0 * placement.cell_m as f32);
        let unshadowed = Raster::par_from_fn(cells.width, cells.height, |x, y| {
            let normal = (-rise_m(cells, x, y)).push(run_m);
            let facing = (normal.dot(&sun) / normal.norm()).max(0.0);
            albedo[(x, y)] * (SHADOWED + (SUNLIT - SHADOWED) * facing / sun.z)
        });
        let light = Raster::from_fn(cells.width, cells.height, |x, y| {
            shadowed(unshadowed[(x, y)], sun_clearance_m[(x, y)], placement.cell_m as f32)
        });
        Self {
            layout: Layout::of(&placement),
            light: Mipmap::new(light, 7, false),
            unshadowed,
            sun_clearance_m,
            grain,
            picture: None,
            sun: *to_sun,
        }
    }

    /// Of one cell of the heights, without grain or a picture.
    pub fn cell_brightness(&self, cell: (usize, usize)) -> f32 {
        shadowed(self.unshadowed[cell], self.sun_clearance_m[cell], PENUMBRA_M)
    }

    #[inline]
    pub fn brightness(&self, footprint: &Footprint) -> f32 {
        let (place_m, length_m) = (footprint.centre_m, footprint.length_m);
        // From 0, where a pixel covers under half a cell, to 1, where it covers a whole one.
        let far = (2.0 * length_m * self.layout.texels_per_m as f32 - 1.0).clamp(0.0, 1.0);
        let mut light = 0.0;
        if far > 0.0 {
            light += far * self.light.mean(&self.layout, footprint);
        }
        if far < 1.0 {
            let cell = (place_m - self.layout.corner_m) * self.layout.texels_per_m;
            let (x, y) = ((cell.x - 0.5) as f32, (-cell.y - 0.5) as f32);
            let edge_m = PENUMBRA_M.max(length_m);
            light += (1.0 - far) * shadowed(self.unshadowed.sample(x, y), self.sun_clearance_m.sample(x, y), edge_m);
        }
        for (layout, faded_level) in &GRAIN_LAYERS {
            let strength = (faded_level - footprint.level(layout)).min(1.0);
            if strength > 0.0 {
                light *= 1.0 + strength * self.grain.mean(layout, footprint);
            }
        }
        self.picture.as_ref().map_or(light, |picture| light * picture.mean(footprint))
    }
}

fn shadowed(light: f32, clearance_m: f32, edge_m: f32) -> f32 {
    let dark = light.min(SHADOWED);
    dark + (light - dark) * (clearance_m / edge_m + 1.0).clamp(0.0, 1.0)
}

/// Around 1, with patches from 8 cm to 5 m.
pub fn albedo(width: usize, height: usize, contrast: f32, seed: u64) -> Raster<f32> {
    let sigmas = [0.03, 0.06, 0.06, 0.06, 0.06, 0.06, 0.06, 0.06].map(|sigma| sigma * contrast);
    Random::new(seed, Purpose::Albedo, 0).fractal(width, height, &sigmas).map(|change| (1.0 + change).max(0.1))
}

/// A tile of mottled soil strewn with clods and pits, each lit on one side.
pub fn grain(sun: &Vector3<f64>, contrast: f32, seed: u64) -> Raster<f32> {
    let mut random = Random::new(seed, Purpose::Grain, 0);
    let mut tile = random.fractal(GRAIN_TEXELS, GRAIN_TEXELS, &[0.04, 0.08, 0.07, 0.04]);
    let sunward = Vector2::new(sun.x, -sun.y).cast::<f32>();
    for _ in 0..GRAIN_TEXELS * GRAIN_TEXELS / 120 {
        let centre = Vector2::from_fn(|_, _| random.between([0.0, GRAIN_TEXELS as f64]) as f32);
        let radius = random.power_law([1.6, 7.0], 2.5) as f32;
        let (bulge, tone) = (random.between([-0.8, 2.0]) as f32, random.between([-0.3, 0.2]) as f32);
        let span = |middle: f32| (middle - radius) as i32..=(middle + radius) as i32;
        for y in span(centre.y) {
            for x in span(centre.x) {
                let offset = (Vector2::new(x as f32, y as f32) - centre) / radius;
                let texel = (x.rem_euclid(GRAIN_TEXELS as i32) as usize, y.rem_euclid(GRAIN_TEXELS as i32) as usize);
                tile[texel] += (1.0 - offset.norm_squared()).max(0.0) * (tone + bulge * offset.dot(&sunward));
            }
        }
    }
    tile.map(|change| (change * contrast).max(-0.9))
}
