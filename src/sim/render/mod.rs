//! The light that reaches each pixel, by casting its ray from the pose of its own row.

use std::ops::Range;

use hopmap_base::parallel::InParallel;
use hopmap_geometry::camera::Camera;
use hopmap_geometry::pose::MovingPose;
use hopmap_raster::Raster;
use nalgebra::{Isometry3, Matrix3, Point3, Vector2, Vector3};

use super::blur::blurred;
use super::flight::Flight;
use super::height_field::{Hit, Ray};
use super::lamp::{Beam, Lamp, metered};
use super::mipmap::Footprint;
use super::photometry::Regolith;
use super::scene::{Optics, Photometry, Scene};
use super::surface::{SHADOWED, Surface};
use super::world::World;

/// Rays skip empty space together in square tiles, and then in blocks, of this many pixels a side.
const TILE_PX: usize = 16;
const BLOCK_PX: usize = 4;
/// A pixel lies on an outline where inverse range bends by this share of itself; on a plane it hardly bends.
const OUTLINE_BEND: f32 = 0.03;
/// Where a pixel on an outline is sampled again.
const ROTATED_GRID_PX: [[f64; 2]; 4] = [[-0.45, -0.15], [0.15, -0.45], [0.45, 0.15], [-0.15, 0.45]];
/// The ground counts as seen at this sine or steeper, which bounds a footprint's length.
const MIN_GRAZING: f64 = 0.05;
const SUN_WIDTH_RAD: f64 = 0.0093;

pub struct Renderer<'a> {
    world: &'a World,
    camera: Camera,
    /// Of each pixel and a border of one more, in camera axes.
    bearings: Raster<Vector3<f32>>,
    exposure_s: f64,
    hopper_radius_m: f64,
    /// Without it the ground follows Lambert's law.
    regolith: Option<Regolith>,
    /// A lamp, and the slopes that it shades.
    lamp: Option<(Lamp, Regolith)>,
}

pub struct View {
    /// As shares of full scale, before gain and noise.
    pub brightness: Raster<f32>,
    /// Of the pixels, those that do not see sky.
    pub ground_share: f64,
}

impl<'a> Renderer<'a> {
    pub fn new(scene: &Scene, world: &'a World) -> Self {
        Self::through(&scene.camera, scene, world)
    }

    pub fn through(optics: &Optics, scene: &Scene, world: &'a World) -> Self {
        Self {
            exposure_s: scene.sensor.exposure_s,
            hopper_radius_m: scene.hopper.radius_m,
            regolith: (scene.ground.photometry == Photometry::LunarLambert)
                .then(|| Regolith::new(&world.ground.heights)),
            ..Self::bare(optics.camera(), world).by_lamp(world.lamp)
        }
    }

    /// Without blur, by Lambert's law, and with no body that casts a shadow.
    pub fn bare(camera: Camera, world: &'a World) -> Self {
        let bearing = |x: usize, y: usize| camera.bearing(&Vector2::new(x as f64 - 1.0, y as f64 - 1.0));
        // A checked lens reaches the corners, and so every pixel.
        let bearings =
            Raster::from_fn(camera.width + 2, camera.height + 2, |x, y| bearing(x, y).unwrap_or(Vector3::z()).cast());
        Self { world, camera, bearings, exposure_s: 0.0, hopper_radius_m: 0.0, regolith: None, lamp: None }
    }

    pub fn by_lamp(self, lamp: Option<Lamp>) -> Self {
        Self { lamp: lamp.map(|lamp| (lamp, Regolith::new(&self.world.ground.heights))), ..self }
    }

    pub fn render(&self, flight: &Flight, time_s: f64) -> View {
        let rows = (0..self.camera.height).map(|y| Row::at(flight, time_s + self.camera.row_delay_s(y as f64)));
        let relit = self.world.surface_after(flight.body_turn_rad(time_s));
        self.expose(rows.collect(), relit.as_ref().unwrap_or(&self.world.surface))
    }

    pub fn render_still(&self, site_from_camera: &Isometry3<f64>) -> View {
        let pose = MovingPose::still(*site_from_camera);
        self.expose((0..self.camera.height).map(|_| Row::new(pose, pose.centre())).collect(), &self.world.surface)
    }

    fn expose(&self, rows: Vec<Row>, surface: &Surface) -> View {
        let (width, height) = (self.camera.width, self.camera.height);
        let exposure = Exposure { renderer: self, surface, rows };

        let mut samples = Raster::filled(width, height, Sample::default());
        let bands = samples.values.chunks_mut(TILE_PX * width).enumerate();
        bands.par_for_each(|(band, samples)| exposure.fill_band(band * TILE_PX, samples));

        let mut brightness = samples.map(|sample| sample.brightness);
        brightness.values.chunks_mut(width).enumerate().par_for_each(|(y, row)| {
            (0..width).filter(|&x| on_outline(&samples, x, y)).for_each(|x| row[x] = exposure.resample(x, y, &samples));
        });
        if self.exposure_s > 0.0 {
            brightness = blurred(&brightness, |x, y| exposure.streak_px(x, y, samples[(x, y)].nearness));
        }
        if self.lamp.is_some() {
            brightness = metered(&brightness);
        }
        let ground = samples.values.iter().filter(|sample| sample.nearness > 0.0).count();
        View { brightness, ground_share: ground as f64 / samples.values.len() as f64 }
    }
}

#[derive(Clone, Copy, Default)]
struct Sample {
    brightness: f32,
    /// The inverse of the range; 0 for sky.
    nearness: f32,
}

fn on_outline(samples: &Raster<Sample>, x: usize, y: usize) -> bool {
    let at = |x, y| samples[(x, y)].nearness;
    let bends = |before: f32, after: f32| (before + after - 2.0 * at(x, y)).abs() > OUTLINE_BEND * at(x, y);
    (x > 0 && x + 1 < samples.width && bends(at(x - 1, y), at(x + 1, y)))
        || (y > 0 && y + 1 < samples.height && bends(at(x, y - 1), at(x, y + 1)))
}

/// The hopper at the middle of one row's exposure.
struct Row {
    pose: MovingPose,
    site_from_camera: Matrix3<f64>,
    centre_of_mass_m: Point3<f64>,
}

impl Row {
    fn at(flight: &Flight, time_s: f64) -> Self {
        Self::new(flight.pose(time_s), flight.centre_of_mass(time_s).position_m)
    }

    fn new(pose: MovingPose, centre_of_mass_m: Point3<f64>) -> Self {
        let site_from_camera = pose.world_from_camera.rotation.to_rotation_matrix().into_inner();
        Self { pose, site_from_camera, centre_of_mass_m }
    }
}

struct Spot {
    footprint: Footprint,
    hopper_shade: f32,
    to_camera: Vector3<f32>,
    beam: Option<Beam>,
}

/// One frame while it is being taken.
struct Exposure<'a> {
    renderer: &'a Renderer<'a>,
    surface: &'a Surface,
    rows: Vec<Row>,
}

impl Exposure<'_> {
    /// Samples the centre of each pixel in a band of rows from `top`.
    fn fill_band(&self, top: usize, samples: &mut [Sample]) {
        let width = self.renderer.camera.width;
        let split = |span: Range<usize>, size| span.clone().step_by(size).map(move |i| i..span.end.min(i + size));
        let band = top..top + samples.len() / width;
        let (mut sights, mut spots) = (Vec::new(), Vec::new());
        for tile in split(0..width, TILE_PX) {
            let tile_clear_m = self.clear_range_m(&tile, &band, 0.0);
            for rows in split(band.clone(), BLOCK_PX) {
                for columns in split(tile.clone(), BLOCK_PX) {
                    let clear_m = self.clear_range_m(&columns, &rows, tile_clear_m);
                    for (x, y) in rows.clone().flat_map(|y| columns.clone().map(move |x| (x, y))) {
                        let (ray, sample) = (self.ray(x, y), &mut samples[(y - top) * width + x]);
                        if let Some(hit) = self.renderer.world.ground.cast(&ray, clear_m) {
                            sample.nearness = (hit.range_m as f32).max(1e-6).recip();
                            sights.push((x, y, ray, hit));
                        }
                    }
                }
            }
            // Short loops with one job each let the processor work on several pixels at once.
            spots.extend(sights.iter().map(|(x, y, ray, hit)| self.spot(*x, *y, ray, hit, 1.0)));
            for ((x, y, ..), spot) in sights.drain(..).zip(spots.drain(..)) {
                samples[(y - top) * width + x].brightness = self.brightness(&spot);
            }
        }
    }

    fn clear_range_m(&self, columns: &Range<usize>, rows: &Range<usize>, clear_m: f64) -> f64 {
        // A lens and a rolling shutter bow the sides, so the corners move outwards.
        let reach = 0.05 * columns.len().max(rows.len()) as f64;
        let (left, right, top, bottom) = (columns.start, columns.end - 1, rows.start, rows.end - 1);
        let corners = [
            self.ray_beside(left, top, [-reach, -reach]),
            self.ray_beside(right, top, [reach, -reach]),
            self.ray_beside(left, bottom, [-reach, reach]),
            self.ray_beside(right, bottom, [reach, reach]),
        ];
        self.renderer.world.ground.clear_range_m(&corners, clear_m)
    }

    fn resample(&self, x: usize, y: usize, samples: &Raster<Sample>) -> f32 {
        // These rays lie between those of the pixels around, so they start just short of the nearest of those hits.
        let around = |at: usize, count: usize| at.saturating_sub(1)..count.min(at + 2);
        let neighbours = around(y, samples.height).flat_map(|row| &samples.row(row)[around(x, samples.width)]);
        let clear_m = 0.99 / f64::from(neighbours.fold(0.0, |nearest, sample| sample.nearness.max(nearest)));
        let beside = |shift_px| {
            let ray = self.ray_beside(x, y, shift_px);
            let hit = self.renderer.world.ground.cast(&ray, clear_m);
            hit.map_or(0.0, |hit| self.brightness(&self.spot(x, y, &ray, &hit, 0.7)))
        };
        (samples[(x, y)].brightness + ROTATED_GRID_PX.into_iter().map(beside).sum::<f32>()) / 5.0
    }

    #[inline(always)]
    fn ray(&self, x: usize, y: usize) -> Ray {
        let (row, bearing) = (&self.rows[y], self.renderer.bearings[(x + 1, y + 1)]);
        Ray { origin_m: row.pose.centre(), direction: row.site_from_camera * bearing.cast() }
    }

    #[inline(always)]
    fn ray_beside(&self, x: usize, y: usize, shift_px: [f64; 2]) -> Ray {
        let (ray, [per_column, per_row]) = (self.ray(x, y), self.turns(x, y));
        Ray { direction: ray.direction + per_column * shift_px[0] + per_row * shift_px[1], ..ray }
    }

    /// How a ray's direction changes from one column to the next, and from one row.
    #[inline(always)]
    fn turns(&self, x: usize, y: usize) -> [Vector3<f64>; 2] {
        let (at, site_from_camera) = (&self.renderer.bearings, &self.rows[y].site_from_camera);
        let turn = |after: Vector3<f32>, before: Vector3<f32>| site_from_camera * ((after - before) * 0.5).cast();
        [turn(at[(x + 2, y + 1)], at[(x, y + 1)]), turn(at[(x + 1, y + 2)], at[(x + 1, y)])]
    }

    /// The ground that lies within `size_px` around a pixel's ray.
    #[inline(always)]
    fn spot(&self, x: usize, y: usize, ray: &Ray, &Hit { range_m, normal }: &Hit, size_px: f64) -> Spot {
        // The rays of the next column and row meet the tangent plane these steps away.
        let slide = ray.direction / (-normal.dot(&ray.direction)).max(MIN_GRAZING);
        let [per_column, per_row] = self.turns(x, y);
        let step_m = |turn: Vector3<f64>| (turn + slide * normal.dot(&turn)) * (range_m * size_px);
        let (point_m, steps_m) = (ray.at(range_m), [step_m(per_column), step_m(per_row)]);
        let Renderer { lamp, world, .. } = self.renderer;
        Spot {
            footprint: Footprint::new(point_m.xy(), steps_m[0].xy().cast(), steps_m[1].xy().cast()),
            hopper_shade: self.hopper_shade(&(self.rows[y].centre_of_mass_m - point_m), &steps_m),
            to_camera: -ray.direction.cast(),
            beam: lamp
                .as_ref()
                .map(|(lamp, _)| lamp.beam_at(&point_m, &self.rows[y].pose.world_from_camera, &world.ground)),
        }
    }

    #[inline(always)]
    fn brightness(&self, spot: &Spot) -> f32 {
        let lit = self.surface.brightness(&spot.footprint);
        let (lit, to_light) = match spot.beam.zip(self.renderer.lamp.as_ref()) {
            Some((Beam { to_lamp, irradiance }, (_, slopes))) => {
                (lit * irradiance * slopes.normal(&spot.footprint).dot(&to_lamp).max(0.0), to_lamp)
            }
            None => (lit - spot.hopper_shade * (lit - SHADOWED).max(0.0), self.surface.sun.cast()),
        };
        let by_view = |regolith: &Regolith| regolith.factor(&spot.footprint, &to_light, &spot.to_camera);
        lit * self.renderer.regolith.as_ref().map_or(1.0, by_view)
    }

    /// The share of a footprint that lies in the shadow of the hopper, a sphere.
    #[inline]
    fn hopper_shade(&self, to_hopper_m: &Vector3<f64>, steps_m: &[Vector3<f64>; 2]) -> f32 {
        let (sun, radius_m) = (&self.surface.sun, self.renderer.hopper_radius_m);
        let sunward_m = to_hopper_m.dot(sun);
        let aside_m = to_hopper_m - sun * sunward_m;
        if sunward_m < 0.0 || aside_m.norm_squared() > 9.0 * radius_m * radius_m {
            return 0.0;
        }
        let distance_m = aside_m.norm().max(1e-9);
        let pixel_m = (aside_m.dot(&steps_m[0]).abs() + aside_m.dot(&steps_m[1]).abs()) / distance_m;
        (0.5 + (radius_m - distance_m) / (pixel_m + SUN_WIDTH_RAD * sunward_m + 1e-9)).clamp(0.0, 1.0) as f32
    }

    /// How far the image of what a pixel sees moves during the exposure.
    fn streak_px(&self, x: usize, y: usize, nearness: f32) -> Vector2<f32> {
        let (row, bearing) = (&self.rows[y], self.renderer.bearings[(x + 1, y + 1)].cast());
        let velocity_mps = row.site_from_camera.tr_mul(&row.pose.velocity);
        let change = -(row.pose.spin_radps.cross(&bearing) + velocity_mps * f64::from(nearness));
        let projected = self.renderer.camera.project_with_jacobian(&bearing);
        projected.map_or(Vector2::zeros(), |(_, jacobian)| (jacobian * change * self.renderer.exposure_s).cast())
    }
}

#[cfg(test)]
mod tests;
