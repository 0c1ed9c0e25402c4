//! Flies the hops that a scene lists, one after another.

use hopmap_motion::Launch;
use nalgebra::{Point2, Point3, Vector2};

use super::flight::Flight;
use super::random::{Purpose, Random};
use super::scene::{PlannedHop, Scene, Thrust};
use super::sensor::{Shot, shots, video_shots};
use super::world::World;

const FRAMES_PER_HOP: std::ops::RangeInclusive<f64> = 2.0..=9999.0;
/// More would make a table that is larger than a mission's may be.
const MAX_READINGS: f64 = 150_000.0;

/// A flight, and what the hopper recorded of it besides images.
#[derive(Clone, Debug, PartialEq)]
pub struct Hop {
    pub flight: Flight,
    pub shots: Vec<Shot>,
    pub heading_prior_deg: Option<f64>,
    pub rest_offset_m: Option<Vector2<f64>>,
}

impl Hop {
    /// `index` counts the hops from 0.
    pub fn fly(scene: &Scene, world: &World, launch: &Launch, index: usize) -> Result<Self, String> {
        Self::recorded(scene, Flight::new(scene, world, launch, index).ok_or(OFF_THE_GROUND)?, index)
    }

    /// The same hop with a frame from `rest_m`, if the scene asks for one.
    pub fn seen_at_rest(mut self, scene: &Scene, rest_m: Point3<f64>, index: usize) -> Self {
        if let Some(rest) = &scene.rest {
            let mut random = Random::new(scene.seed, Purpose::Rest, index);
            self.flight = self.flight.resting_at(rest_m, rest, &mut random);
            self.shots.push(Shot::at_rest(scene, self.flight.duration_s + rest.after_s, &mut random));
        }
        self
    }

    fn recorded(scene: &Scene, flight: Flight, index: usize) -> Result<Self, String> {
        if !FRAMES_PER_HOP.contains(&(flight.duration_s * scene.sensor.fps)) {
            let (duration_s, fewest, most) = (flight.duration_s, FRAMES_PER_HOP.start(), FRAMES_PER_HOP.end());
            return Err(format!(
                "meets the ground after {duration_s:.3} s, and sensor.fps must give it {fewest} to {most} frames"
            ));
        }
        if scene.imu.is_some_and(|imu| flight.duration_s * imu.rate_hz > MAX_READINGS) {
            return Err(format!(
                "lasts {:.0} s, and imu.rate_hz must give it at most {MAX_READINGS} readings",
                flight.duration_s
            ));
        }
        // The first heading defines the site frame, so it has no error.
        let error = if index == 0 { 0.0 } else { Random::new(scene.seed, Purpose::Heading, index).normal() };
        let track_m = flight.touchdown_m() - flight.trajectory.launch_m;
        let prior_deg = track_m.y.atan2(track_m.x).to_degrees() + error * scene.motion.heading_sigma_deg;
        let heading_prior_deg = scene.motion.heading_priors.then_some(prior_deg);
        Ok(Self { shots: shots(scene, &flight, index), flight, heading_prior_deg, rest_offset_m: None })
    }
}

const OFF_THE_GROUND: &str = "leaves the ground: widen ground.x_m or ground.y_m";

pub fn fly_hops(scene: &Scene, world: &World) -> Result<Vec<Hop>, String> {
    let mut hops: Vec<Hop> = Vec::new();
    for (index, planned) in scene.hops.iter().enumerate() {
        let place_m = hops.last().map_or(Point2::origin(), |last| bounce(scene, world, &last.flight, index));
        let hop = match scene.thrust {
            None => aim(scene, world, &place_m, planned).and_then(|launch| Hop::fly(scene, world, &launch, index)),
            Some(thrust) => fly_powered(scene, world, &place_m, thrust, index),
        };
        let mut hop = hop.map_err(|cause| format!("hop {} {cause}", index + 1))?;
        let rest_m = world.rest_at(&bounce(scene, world, &hop.flight, index + 1), scene.hopper.radius_m);
        if let Some(video) = &scene.video {
            hop.flight = hop.flight.bouncing_to(rest_m.ok_or(OFF_THE_GROUND)?);
            hop.shots = video_shots(scene, video, &hop.flight, index);
        } else if scene.rest.is_some() {
            hop = hop.seen_at_rest(scene, rest_m.ok_or(OFF_THE_GROUND)?, index);
        }
        hops.push(hop);
    }
    Ok(hops)
}

fn fly_powered(
    scene: &Scene,
    world: &World,
    place_m: &Point2<f64>,
    thrust: Thrust,
    index: usize,
) -> Result<Hop, String> {
    let [from_m, to_m] = ends_m(scene, world, place_m, &scene.hops[index])?;
    let flight = Flight::powered(scene, world, from_m, to_m, thrust, index);
    Hop::recorded(scene, flight.ok_or("meets the ground on its way: raise thrust.height_m")?, index)
}

/// The launch of the first hop that the scene lists, for a journey that goes on by commands.
pub fn first_launch(scene: &Scene, world: &World) -> Result<Launch, String> {
    if scene.thrust.is_some() || scene.video.is_some() || scene.size != 1.0 {
        return Err("a journey needs a scene without [thrust] or [video], and with a size of 1".into());
    }
    aim(scene, world, &Point2::origin(), &scene.hops[0]).map_err(|cause| format!("hop 1 {cause}"))
}

/// The launch that comes down at the planned distance, unless something is in the way.
fn aim(scene: &Scene, world: &World, place_m: &Point2<f64>, planned: &PlannedHop) -> Result<Launch, String> {
    let elevation_rad = scene.hopper.launch_angle_deg.to_radians();
    let [from_m, to_m] = ends_m(scene, world, place_m, planned)?;
    let shot = scene.dynamics().shot(&from_m, &to_m, elevation_rad);
    let shot = shot.ok_or("aims at ground too high for hopper.launch_angle_deg")?;
    let heading_rad = shot.direction.y.atan2(shot.direction.x);
    Ok(Launch { from_m, heading_rad, elevation_rad, speed_mps: shot.speed_mps })
}

/// The centre of mass at the planned launch and touchdown.
fn ends_m(
    scene: &Scene,
    world: &World,
    place_m: &Point2<f64>,
    planned: &PlannedHop,
) -> Result<[Point3<f64>; 2], String> {
    let rest_at = |place_m| world.rest_at(&place_m, scene.hopper.radius_m).ok_or(OFF_THE_GROUND);
    // The heights are rounded to single precision, and the origin is exact.
    let from_m = if *place_m == Point2::origin() { Point3::origin() } else { rest_at(*place_m)? };
    Ok([from_m, rest_at(place_m + step(planned.heading_deg.to_radians(), planned.distance_m))?])
}

/// Where the hopper comes to rest: the most level of a few places around the touchdown, so not against a rock.
fn bounce(scene: &Scene, world: &World, flight: &Flight, index: usize) -> Point2<f64> {
    let mut random = Random::new(scene.seed, Purpose::Bounce, index);
    let unevenness_m = |place_m: &Point2<f64>| -> Option<f64> {
        let around =
            (0..8).map(|i| place_m + step(f64::from(i) * std::f64::consts::FRAC_PI_4, 1.5 * scene.hopper.radius_m));
        around.map(|near_m| Some((world.ground.height_m(&near_m)? - world.ground.height_m(place_m)?).abs())).sum()
    };
    let touchdown_m = flight.touchdown_m().xy();
    (0..8)
        .map(|_| touchdown_m + step(random.angle_rad(), random.between(scene.motion.bounce_m)))
        .filter_map(|place_m| Some((unevenness_m(&place_m)?, place_m)))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(touchdown_m, |(_, place_m)| place_m)
}

fn step(heading_rad: f64, distance_m: f64) -> Vector2<f64> {
    Vector2::new(heading_rad.cos(), heading_rad.sin()) * distance_m
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::tests::small_scene;

    #[test]
    fn hops_go_from_rest_to_rest_as_planned() {
        let mut scene = small_scene();
        scene.ground.boulders_per_m2 = 0.0;
        let world = World::new(&scene);
        let hops = fly_hops(&scene, &world).unwrap();
        for (hop, planned) in hops.iter().zip(&scene.hops) {
            let ends_m = [hop.flight.trajectory.launch_m, hop.flight.touchdown_m()];
            assert!(ends_m.iter().all(|end| (end.z - world.ground.height_m(&end.xy()).unwrap() - 0.12).abs() < 1e-6));
            let planned_m = step(planned.heading_deg.to_radians(), planned.distance_m);
            assert!(((ends_m[1] - ends_m[0]).xy() - planned_m).norm() < 1e-6);
        }
        assert_eq!((hops[0].flight.trajectory.launch_m, hops[0].heading_prior_deg), (Point3::origin(), Some(0.0)));
        assert!((0.3..=0.8).contains(&(hops[1].flight.trajectory.launch_m - hops[0].flight.touchdown_m()).xy().norm()));

        scene.hops[1].distance_m = 50.0;
        assert!(fly_hops(&scene, &world).unwrap_err().starts_with("hop 2 leaves the ground"));
    }
}
