//! Sensing without images: the true ground that a camera had in sight, with noise that grows with range.

use std::f64::consts::{FRAC_PI_2, TAU};

use hopmap_data::cloud::Cloud;
use hopmap_geometry::camera::Camera;
use hopmap_geometry::pose::MovingPose;
use hopmap_motion::direction;
use hopmap_raster::Raster;
use nalgebra::{Point2, Point3, Vector3};

use super::flight::Flight;
use super::random::{Purpose, Random};
use super::scene::Scene;
use super::world::World;

/// Spread evenly over a flight. Ground counts as seen from two of them on, since depth needs two.
const VIEWS: usize = 5;
/// A view reaches this many of the longest hop along x and along y.
const RANGE_HOPS: f64 = 2.0;
/// The error of a height, in what a pixel covers at the range of the nearest view.
const SIGMA_PIXELS: f64 = 0.3;
/// Normals are differences over this many cells to each side, about a stereo window.
const NORMAL_CELLS: usize = 2;
/// Lines of sight may graze the ground by this much, since they are sampled at whole cells.
const GRAZE_M: f32 = 0.01;
const HEADINGS: usize = 180;
/// A prime, so that the noise does not repeat from row to row.
const NOISE_VALUES: usize = 65_521;

/// All that the hops so far have seen.
pub struct Sight<'a> {
    world: &'a World,
    camera: Camera,
    range_cells: usize,
    /// The least that any hop has had at each cell; infinite where none has seen it.
    sigmas_m: Raster<f32>,
    /// A cell's error keeps its sign and shrinks with its sigma.
    noise: Vec<f32>,
}

/// What the views of one flight have of a cell.
#[derive(Clone, Copy)]
struct Sightings {
    views: u8,
    squared_range_m2: f32,
}

impl<'a> Sight<'a> {
    pub fn new(scene: &Scene, world: &'a World) -> Self {
        let (heights, mut random) = (&world.ground.heights, Random::new(scene.seed, Purpose::Sight, 0));
        Self {
            world,
            camera: scene.camera.camera(),
            range_cells: ((RANGE_HOPS * scene.hopper.max_hop_m / heights.placement.cell_m) as usize).max(1),
            sigmas_m: heights.cells.map(|_| f32::INFINITY),
            noise: (0..NOISE_VALUES).map(|_| random.normal() as f32).collect(),
        }
    }

    pub fn add(&mut self, flight: &Flight) {
        let mut sightings = self.sigmas_m.map(|_| Sightings { views: 0, squared_range_m2: f32::INFINITY });
        for view in 0..VIEWS {
            self.look(
                &flight.pose(flight.duration_s * (view + 1) as f64 / (VIEWS + 1) as f64),
                1 << view,
                &mut sightings,
            );
        }
        let (per_m, sunlit) = ((SIGMA_PIXELS / self.camera.focal_px()) as f32, &self.world.surface.sun_clearance_m);
        for (index, seen) in sightings.values.iter().enumerate() {
            let has_two_views = seen.views & seen.views.wrapping_sub(1) != 0;
            if has_two_views && sunlit.values[index] > 0.0 {
                self.sigmas_m.values[index] = self.sigmas_m.values[index].min(per_m * seen.squared_range_m2.sqrt());
            }
        }
    }

    /// Walks from under the camera to each cell on the edge of its range, keeping the horizon.
    fn look(&self, pose: &MovingPose, view: u8, sightings: &mut Raster<Sightings>) {
        let (heights, eye_m, range) = (&self.world.ground.heights, pose.centre(), self.range_cells as isize);
        let (Some((column, row)), fields) = (heights.cell_of(&eye_m.xy()), self.fields_of_view(pose)) else { return };
        for (right, down) in (-range..range).flat_map(|i| [(i, -range), (range, i), (-i, range), (-range, -i)]) {
            let heading = (-down as f64).atan2(right as f64) / TAU + 1.0;
            let Some([lowest, highest]) = fields[(heading * HEADINGS as f64 + 0.5) as usize % HEADINGS] else {
                continue;
            };
            let (right, down) = (right as f32 / range as f32, down as f32 / range as f32);
            let (stride_m, mut horizon) = (right.hypot(down) * heights.placement.cell_m as f32, f32::NEG_INFINITY);
            for step in (1..=range).map(|step| step as f32) {
                let (x, y) = (column as f32 + 0.5 + right * step, row as f32 + 0.5 + down * step);
                let cell = (x as u32 as usize, y as u32 as usize);
                if x < 0.0 || y < 0.0 || cell.0 >= sightings.width || cell.1 >= sightings.height {
                    break;
                }
                let (run_m, rise_m) = (step * stride_m, heights.cells[cell] - eye_m.z as f32);
                if rise_m + GRAZE_M >= horizon * run_m && (lowest * run_m..=highest * run_m).contains(&rise_m) {
                    let seen = &mut sightings[cell];
                    seen.views |= view;
                    seen.squared_range_m2 = seen.squared_range_m2.min(run_m * run_m + rise_m * rise_m);
                }
                horizon = horizon.max(rise_m / run_m);
            }
        }
    }

    /// For each heading, the lowest and the highest slope of a line of sight that lies in the image.
    fn fields_of_view(&self, pose: &MovingPose) -> Vec<Option<[f32; 2]>> {
        const ELEVATIONS: i32 = 30;
        let camera_from_site = pose.world_from_camera.rotation.inverse();
        let field = |heading: usize| {
            let is_in_image = |&elevation_rad: &f64| {
                let way = camera_from_site * direction(TAU * heading as f64 / HEADINGS as f64, elevation_rad);
                self.camera.project(&way).is_some_and(|pixel| self.camera.contains(&pixel, 0.0))
            };
            let elevations = (1 - ELEVATIONS..ELEVATIONS).map(|i| FRAC_PI_2 * f64::from(i) / f64::from(ELEVATIONS));
            let mut slopes = elevations.filter(is_in_image).map(|elevation_rad| elevation_rad.tan() as f32);
            Some([slopes.next()?, slopes.next_back()?])
        };
        (0..HEADINGS).map(field).collect()
    }

    pub fn has_seen(&self, place_m: &Point2<f64>) -> bool {
        self.world.ground.heights.cell_of(place_m).is_some_and(|cell| self.sigmas_m[cell].is_finite())
    }

    /// Every `stride`th of the seen cells in a square around a place.
    pub fn cloud(&self, centre_m: &Point2<f64>, half_side_m: f64, stride: usize, with_normals: bool) -> Cloud {
        let (heights, mut points, mut sigmas_m, mut normals) = (&self.world.ground.heights, vec![], vec![], vec![]);
        let (centre, reach) = (heights.placement.pixel_of(centre_m), half_side_m / heights.placement.cell_m);
        let span = |middle: f64, count: usize| {
            (((middle - reach) as usize).max(NORMAL_CELLS)..((middle + reach) as usize + 2).min(count - NORMAL_CELLS))
                .step_by(stride)
        };
        for y in span(centre.y, heights.cells.height) {
            for x in span(centre.x, heights.cells.width).filter(|&x| self.sigmas_m[(x, y)].is_finite()) {
                let (place_m, sigma_m) = (heights.placement.centre_of(x, y), self.sigmas_m[(x, y)]);
                let error_m = sigma_m * self.noise[(y * heights.cells.width + x) % NOISE_VALUES];
                points.push(Point3::new(place_m.x, place_m.y, (heights.cells[(x, y)] + error_m).into()));
                sigmas_m.push(sigma_m);
                normals.extend(with_normals.then(|| self.normal(x, y)));
            }
        }
        Cloud { points, normals: with_normals.then_some(normals), height_sigmas: Some(sigmas_m), ..Cloud::default() }
    }

    fn normal(&self, x: usize, y: usize) -> Vector3<f32> {
        let (heights, apart) = (&self.world.ground.heights, NORMAL_CELLS);
        let at = |x, y| heights.cells[(x, y)];
        let run_m = (2.0 * apart as f64 * heights.placement.cell_m) as f32;
        Vector3::new(at(x - apart, y) - at(x + apart, y), at(x, y + apart) - at(x, y - apart), run_m).normalize()
    }
}

#[cfg(test)]
mod tests {
    use hopmap_motion::Launch;

    use super::*;
    use crate::scene::tests::small_scene;
    use crate::world::tests::plain_world;

    #[test]
    fn ground_behind_a_wall_or_the_camera_is_not_sensed_and_the_rest_has_its_stated_noise() {
        let world = plain_world(|x, y| if (5.0..5.2).contains(&x) && y > 0.0 { 3.0 } else { -0.12 }, |_, _| 1.0);
        let (scene, from_m) = (small_scene(), Point3::origin());
        let launch = Launch { from_m, heading_rad: 0.0, elevation_rad: 1.0, speed_mps: 2.5 };
        let mut sight = Sight::new(&scene, &world);
        sight.add(&Flight::new(&scene, &world, &launch, 0).unwrap());
        let patch = |x, y| sight.cloud(&Point2::new(x, y), 0.4, 1, false);
        assert!(patch(6.0, 1.5).is_empty() && patch(-1.0, 0.0).is_empty());
        let Cloud { points, height_sigmas, .. } = patch(6.0, -1.0);
        let squares =
            points.iter().zip(height_sigmas.unwrap()).map(|(at, sigma)| ((at.z + 0.12) / f64::from(sigma)).powi(2));
        assert!(points.len() >= 400 && (squares.sum::<f64>() / points.len() as f64 - 1.0).abs() < 0.25);
    }
}
