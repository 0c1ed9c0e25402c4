//! The ground of a scene, in its light.

use hopmap_base::parallel;
use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::{Point2, Point3, UnitQuaternion, Vector3};

use super::height_field::{HeightField, Ray};
use super::judge::TrueGround;
use super::lamp::Lamp;
use super::landforms::bare_ground;
use super::rocks::{Rocks, add_rocks};
use super::scene::Scene;
use super::surface::{self, Surface};

const LOWEST_SUN_SINE: f64 = 0.035;

pub struct World {
    pub ground: HeightField,
    /// It is in the light of the first launch.
    pub surface: Surface,
    /// A world whose sun moves keeps it, to be lit again.
    pub albedo: Option<Raster<f32>>,
    pub rocks: Option<Rocks>,
    /// Under a lamp the surface is lit evenly, and each frame shades it anew.
    pub lamp: Option<Lamp>,
}

impl World {
    /// The site frame's origin is the centre of a hopper at rest. The scene's hops play no part.
    pub fn new(scene: &Scene) -> Self {
        Self::build(scene, || surface::grain(&toward_sun(scene), scene.ground.contrast as f32, scene.seed))
    }

    /// The same ground under the sun of the hop with this index; `None` if that is the first hop's sun.
    pub fn relit_for_hop(scene: &Scene, index: usize) -> Option<Self> {
        Self::relit(scene, scene.sun.turn_deg * index as f64)
    }

    /// The same for that hop's frame at rest; `None` if the sun has not moved since the flight.
    pub fn relit_for_rest(scene: &Scene, index: usize) -> Option<Self> {
        let since_flight_deg = scene.rest.map(|rest| rest.sun_turn_deg).filter(|turn_deg| *turn_deg != 0.0)?;
        Self::relit(scene, scene.sun.turn_deg * index as f64 + since_flight_deg)
    }

    fn relit(scene: &Scene, turn_deg: f64) -> Option<Self> {
        let mut later = scene.clone();
        later.sun.heading_deg += turn_deg;
        (later.sun != scene.sun).then(|| Self::new(&later))
    }

    /// The same ground and light, for when no frame is rendered.
    pub fn without_grain(scene: &Scene) -> Self {
        Self::build(scene, || Raster::filled(16, 16, 0.0))
    }

    fn build(scene: &Scene, grain: impl FnOnce() -> Raster<f32> + Send) -> Self {
        let (sun, contrast) = (toward_sun(scene), scene.ground.contrast as f32);
        let shape = || {
            let mut heights = bare_ground(&scene.ground, scene.seed);
            let origin = heights.placement.pixel_of(&Point2::origin()).cast::<f32>();
            let excess_m = heights.cells.sample(origin.x, origin.y) + scene.hopper.radius_m as f32;
            heights.cells.values.iter_mut().for_each(|height_m| *height_m -= excess_m);
            let mut albedo = surface::albedo(heights.cells.width, heights.cells.height, contrast, scene.seed);
            let rocks = add_rocks(&mut heights, &mut albedo, &scene.ground, scene.seed);
            (heights, albedo, rocks)
        };
        let ((heights, albedo, rocks), grain) = parallel::join(shape, grain);
        let level = scene.lamp.map(|_| Grid { placement: heights.placement, cells: heights.cells.map(|_| 0.0) });
        let surface = Surface::new(level.as_ref().unwrap_or(&heights), &albedo, grain, &sun);
        Self {
            surface: surface.painted(scene.ground.supplied.albedo.as_ref()),
            ground: HeightField::new(heights),
            albedo: scene.site.filter(|_| scene.lamp.is_none()).map(|_| albedo),
            rocks: Some(rocks),
            lamp: scene.lamp,
        }
    }

    pub fn true_ground(&self) -> TrueGround<'_> {
        TrueGround {
            heights_m: &self.ground.heights,
            bare_m: self.rocks.as_ref().and_then(|rocks| rocks.bare_m.as_ref()),
        }
    }

    /// The surface after the body has turned by this rotation vector; `None` if it does not turn. The sun never sets.
    pub fn surface_after(&self, turn_rad: Vector3<f64>) -> Option<Surface> {
        let mut sun = UnitQuaternion::from_scaled_axis(-turn_rad) * self.surface.sun;
        sun.z = sun.z.max(LOWEST_SUN_SINE);
        Some(self.surface.relit(&self.ground.heights, self.albedo.as_ref()?, &sun.normalize()))
    }

    /// Whether no ground lies between an eye and a point a hand above the ground at a place.
    pub fn is_in_sight(&self, eye_m: Point3<f64>, place_m: &Point2<f64>) -> bool {
        self.rest_at(place_m, 0.05).is_some_and(|aim_m| {
            self.ground
                .cast(&Ray { origin_m: eye_m, direction: aim_m - eye_m }, 0.0)
                .is_none_or(|hit| hit.range_m >= 1.0)
        })
    }

    /// The centre of a hopper that rests at a place; `None` beyond the ground's edge.
    pub fn rest_at(&self, place_m: &Point2<f64>, radius_m: f64) -> Option<Point3<f64>> {
        Some(Point3::new(place_m.x, place_m.y, self.ground.height_m(place_m)? + radius_m))
    }
}

/// A sun overhead leaves the albedo as it is, for a lamp to shade. The search for shadows needs it to have a heading.
fn toward_sun(scene: &Scene) -> Vector3<f64> {
    scene.lamp.map_or(scene.sun.direction(), |_| Vector3::new(0.0, 1e-9, 1.0))
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::height_field::tests::sampled;

    /// Without grain, under an overhead sun.
    pub fn plain_world(height_m: impl Fn(f64, f64) -> f64, albedo: impl Fn(f64, f64) -> f64) -> World {
        let (heights, sun) = (sampled(height_m), Vector3::new(0.0, 1e-9, 1.0));
        let surface = Surface::new(&heights, &sampled(albedo).cells, Raster::filled(16, 16, 0.0), &sun);
        World { ground: HeightField::new(heights), surface, albedo: None, rocks: None, lamp: None }
    }
}
