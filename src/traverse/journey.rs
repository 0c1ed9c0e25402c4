//! The loop: fly, sense, choose, and fly again.

use hopmap_base::error::{Error, Result};
use hopmap_data::site::{Method, Site};
use hopmap_motion::Launch;
use hopmap_sim::flight::Flight;
use hopmap_sim::landing::{come_to_rest, launch_with_errors};
use hopmap_sim::scene::Scene;
use hopmap_sim::script::first_launch;
use hopmap_sim::world::World;
use nalgebra::{Point3, Vector2};

use super::Limits;
use super::study::{Ending, FlownHop, Journey};

/// A hop as the hopper's sensors get it.
pub struct Flown<'a> {
    pub index: usize,
    pub launch: &'a Launch,
    pub flight: &'a Flight,
    /// The centre of mass at rest, from where a frame may be taken. Absent after a crash.
    pub rest_m: Option<Point3<f64>>,
    /// What the planner is told of the bounce. Absent after a crash, and where bounces are not told.
    pub rest_offset_m: Option<Vector2<f64>>,
}

pub trait Navigator {
    fn record(&mut self, hop: &Flown) -> Result<()>;
    /// The hop after the last one recorded, or why there is none.
    fn choose(&mut self) -> Result<std::result::Result<Site, String>>;
}

/// The scene's first hop is flown as listed and is not judged: nothing has been seen before it.
pub fn travel(
    scene: &Scene,
    world: &World,
    method: Method,
    limits: &Limits,
    navigator: &mut dyn Navigator,
) -> Result<Journey> {
    let mut launch =
        first_launch(scene, world).map_err(|cause| Error::invalid(format!("scene {}: {cause}", scene.name)))?;
    let (mut hops, mut command) = (Vec::new(), None);
    let (ending, cause) = loop {
        let index = hops.len();
        let Some(flight) = Flight::new(scene, world, &launch, index) else {
            let launch_m = launch.from_m.xy();
            hops.push(FlownHop { command, launch_m, touchdown_m: None, rest_m: None, rests_on_hazard: false });
            break (Ending::Crashed, Some("it flew off the edge of the ground".to_owned()));
        };
        let touchdown_m = flight.touchdown_m().xy();
        let crashes = command.is_some() && world.true_ground().is_hazard(&touchdown_m, &scene.hopper);
        let landing = come_to_rest(scene, world, &flight, index).filter(|_| !crashes);
        let rest_m = landing.as_ref().map(|landing| landing.rest_m.xy());
        let rests_on_hazard = rest_m.is_some_and(|rest_m| world.true_ground().is_hazard(&rest_m, &scene.hopper));
        hops.push(FlownHop {
            command,
            launch_m: launch.from_m.xy(),
            touchdown_m: Some(touchdown_m),
            rest_m,
            rests_on_hazard,
        });
        let rest_offset_m = landing.as_ref().map(|landing| landing.reported_offset_m).filter(|_| limits.tells_bounces);
        let rest_m = landing.as_ref().map(|landing| landing.rest_m);
        navigator.record(&Flown { index, launch: &launch, flight: &flight, rest_m, rest_offset_m })?;

        let Some(landing) = landing else {
            let cause =
                if crashes { "its first contact was on a hazard" } else { "it bounced off the edge of the ground" };
            break (Ending::Crashed, Some(cause.to_owned()));
        };
        if (landing.rest_m.xy() - scene.goal.place_m()).norm() <= limits.goal_radius_m {
            break (Ending::Arrived, None);
        }
        if hops.len() >= limits.max_hops {
            break (Ending::OutOfHops, Some(format!("it had not arrived after {} hops", hops.len())));
        }
        match navigator.choose()? {
            Ok(site) => (command, launch) = (Some(site), launch_with_errors(scene, landing.rest_m, &site, hops.len())),
            Err(reason) => break (Ending::DeadEnd, Some(reason)),
        }
    };
    Ok(Journey { seed: scene.seed, method, ending, cause, hops })
}
