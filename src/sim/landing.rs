//! A commanded hop as it really goes: the errors of its launch, what it meets, and where it stops.

use nalgebra::{Point2, Point3, Vector2};

use super::flight::Flight;
use super::random::{Purpose, Random};
use super::scene::Scene;
use super::world::World;
use crate::data::hopper::Hopper;
use crate::data::site::Site;
use crate::motion::Launch;
use crate::raster::Raster;
use crate::raster::filter::gaussian_blur;
use crate::raster::morphology::opened;

/// Rocks are what an opening with a disc of this radius takes off the ground.
const ROCK_RADIUS_M: f64 = 0.32;
/// The sigma of the Gaussian over which slopes count.
const SLOPE_SIGMA_M: f64 = 0.1;

pub struct Landing {
    /// The centre of mass.
    pub rest_m: Point3<f64>,
    /// From touchdown to rest as the hopper reports it, with its error of position.
    pub reported_offset_m: Vector2<f64>,
}

/// The launch of hop number `index`. Its errors depend on the seed and that number alone.
pub fn launch_with_errors(scene: &Scene, from_m: Point3<f64>, command: &Site, index: usize) -> Launch {
    let (hopper, mut random) = (&scene.hopper, Random::new(scene.seed, Purpose::Launch, index));
    Launch {
        from_m,
        heading_rad: (command.heading_deg + hopper.angle_sigma_deg * random.normal()).to_radians(),
        elevation_rad: (command.launch_angle_deg + hopper.angle_sigma_deg * random.normal()).to_radians(),
        speed_mps: (command.speed_mps + hopper.speed_sigma_mps * random.normal()).max(command.speed_mps / 100.0),
    }
}

/// `None` if the hopper bounces off the ground's edge.
pub fn come_to_rest(scene: &Scene, world: &World, flight: &Flight, index: usize) -> Option<Landing> {
    let (hopper, touchdown_m) = (&scene.hopper, flight.touchdown_m().xy());
    let velocity_mps = flight.trajectory.velocity_at_mps(flight.duration_s);
    let place_m =
        scene.dynamics().rest_place_m(touchdown_m, velocity_mps, &hopper.body(), |at| world.ground.height_m(at));
    let mut random = Random::new(scene.seed, Purpose::Position, index);
    let error_m = Vector2::from_fn(|_, _| hopper.position_sigma_m * random.normal());
    Some(Landing {
        rest_m: world.rest_at(&place_m, hopper.radius_m)?,
        reported_offset_m: place_m - touchdown_m + error_m,
    })
}

/// Whether the true ground at a place is too steep, or has too tall a rock within the hopper's radius.
pub fn is_hazard(world: &World, place_m: &Point2<f64>, hopper: &Hopper) -> bool {
    let heights = &world.ground.heights;
    let (Some((column, row)), cell_m) = (heights.cell_of(place_m), heights.placement.cell_m) else { return true };
    let half = ((2.0 * ROCK_RADIUS_M + hopper.radius_m.max(4.0 * SLOPE_SIGMA_M)) / cell_m).ceil() as usize;
    let near_m = Raster::from_fn(2 * half + 1, 2 * half + 1, |x, y| {
        heights.cells.sample((column + x) as f32 - half as f32, (row + y) as f32 - half as f32)
    });
    let base_m = opened(&near_m, ROCK_RADIUS_M / cell_m + 0.01);
    let has_rock = |cell: (usize, usize)| {
        (cell.0 as f64 - half as f64).hypot(cell.1 as f64 - half as f64) <= hopper.radius_m / cell_m + 0.01
            && f64::from(near_m[cell] - base_m[cell]) > hopper.max_rock_m
    };
    let smooth_m = gaussian_blur(&base_m, (SLOPE_SIGMA_M / cell_m) as f32);
    let rise_m = (smooth_m[(half + 1, half)] - smooth_m[(half - 1, half)])
        .hypot(smooth_m[(half, half + 1)] - smooth_m[(half, half - 1)]);
    f64::from(rise_m) / (2.0 * cell_m) > hopper.max_slope_deg.to_radians().tan()
        || (0..near_m.height).any(|y| (0..near_m.width).any(|x| has_rock((x, y))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::scene::tests::small_scene;
    use crate::sim::world::tests::plain_world;

    #[test]
    fn hazards_are_tall_rocks_within_the_radius_and_steep_ground() {
        let height_m = |x: f64, y: f64| {
            let block = |at: f64, height_m: f64| if (x - at).abs() < 0.1 && y.abs() < 0.1 { height_m } else { 0.0 };
            block(1.0, 0.08) + block(3.0, 0.12) + 0.3 * (x - 5.0).clamp(0.0, 2.0) + 0.4 * (x - 7.0).max(0.0)
        };
        let (world, hopper) = (plain_world(height_m, |_, _| 1.0), small_scene().hopper);
        let hazards = [1.0, 3.0, 3.17, 3.3, 6.0, 8.0].map(|x| is_hazard(&world, &Point2::new(x, 0.0), &hopper));
        assert_eq!(hazards, [false, true, true, false, false, true]);
    }
}
