//! A commanded hop as it really goes: the errors of its launch, and where it stops.

use hopmap_data::site::Site;
use hopmap_motion::Launch;
use nalgebra::{Point3, Vector2};

use super::flight::Flight;
use super::judge::with_errors;
use super::random::{Purpose, Random};
use super::scene::Scene;
use super::world::World;

pub struct Landing {
    /// The centre of mass.
    pub rest_m: Point3<f64>,
    /// From touchdown to rest as the hopper reports it, with its error of position.
    pub reported_offset_m: Vector2<f64>,
}

/// The launch of hop number `index`. Its errors depend on the seed and that number alone.
pub fn launch_with_errors(scene: &Scene, from_m: Point3<f64>, command: &Site, index: usize) -> Launch {
    with_errors(&scene.hopper, from_m, command, &mut Random::new(scene.seed, Purpose::Launch, index))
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
