//! When frames are taken, and how light becomes numbers.

use hopmap_geometry::pose::MovingPose;
use hopmap_raster::Raster;
use nalgebra::{UnitQuaternion, Vector3};

use super::flight::Flight;
use super::height_field::Ray;
use super::random::{Purpose, Random};
use super::scene::{Scene, Video};
use super::world::World;

/// How much of one frame's gain the next keeps.
const GAIN_MEMORY: f64 = 0.8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shot {
    /// In whole microseconds, so that a file can hold it exactly.
    pub time_s: f64,
    /// The number of the camera that takes it.
    pub camera: usize,
    pub altimeter_m: Option<f64>,
    gain: f64,
    noise_seed: u64,
}

/// The frames of hop number `hop`, at a jittering rate and wholly between launch and touchdown.
pub fn shots(scene: &Scene, flight: &Flight, hop: usize) -> Vec<Shot> {
    let (sensor, mut random) = (&scene.sensor, Random::new(scene.seed, Purpose::Shots, hop));
    let margin_s = (scene.camera.readout_s + sensor.exposure_s) / 2.0 + 3.0 * sensor.jitter_s;
    let first_s = margin_s + 0.5 / sensor.fps;
    let mut drift = random.normal();
    let shot = |nominal_s: f64| {
        let time_s = ((nominal_s + sensor.jitter_s * random.normal().clamp(-3.0, 3.0)) * 1e6).round() / 1e6;
        drift = GAIN_MEMORY * drift + (1.0 - GAIN_MEMORY * GAIN_MEMORY).sqrt() * random.normal();
        let (above_launch_m, error) = (flight.pose(time_s).centre().z - flight.trajectory.launch_m.z, random.normal());
        let altimeter_m = scene.altimeter.map(|it| above_launch_m + scene.hopper.radius_m + it.sigma_m * error);
        Shot { time_s, camera: 0, altimeter_m, gain: (sensor.gain_sigma * drift).exp(), noise_seed: random.seed() }
    };
    let nominal_s = (0..).map(|frame| first_s + f64::from(frame) / sensor.fps);
    let of_main: Vec<Shot> = nominal_s.take_while(|time_s| time_s + margin_s < flight.duration_s).map(shot).collect();

    let (mut all, mut random) = (of_main.clone(), Random::new(scene.seed, Purpose::Cameras, hop));
    for (camera, (_, optics)) in scene.all_cameras().enumerate().skip(1) {
        let last_s = flight.duration_s - (optics.readout_s + sensor.exposure_s) / 2.0;
        let delayed = of_main.iter().map(|shot| {
            let time_s = ((shot.time_s + optics.delay_s) * 1e6).round() / 1e6;
            Shot { time_s, camera, altimeter_m: None, noise_seed: random.seed(), ..*shot }
        });
        all.extend(delayed.filter(|shot| shot.time_s < last_s));
    }
    all.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    all
}

impl Shot {
    /// What an attitude sensor gives as this frame's `site_from_camera`, if its camera has `pose`.
    pub fn attitude(&self, scene: &Scene, pose: &MovingPose) -> Option<UnitQuaternion<f64>> {
        let mut random = Random::new(self.noise_seed, Purpose::Readings, 0);
        let error_rad = Vector3::from_fn(|_, _| random.normal()) * scene.attitude?.sigma_deg.to_radians();
        Some(pose.world_from_camera.rotation * UnitQuaternion::new(error_rad))
    }

    /// What the laser reads. `None` if its beam meets no ground, and for a frame of a further camera.
    pub fn range_m(&self, scene: &Scene, world: &World, pose: &MovingPose) -> Option<f64> {
        let sigma_m = scene.laser.filter(|_| self.camera == 0)?.sigma_m;
        let beam = Ray { origin_m: pose.centre(), direction: pose.world_from_camera * Vector3::z() };
        Some(
            world.ground.cast(&beam, 0.0)?.range_m
                + sigma_m * Random::new(self.noise_seed, Purpose::Readings, 1).normal(),
        )
    }

    /// A frame at rest, long after those of the flight.
    pub fn at_rest(scene: &Scene, time_s: f64, random: &mut Random) -> Self {
        let gain = (scene.sensor.gain_sigma * random.normal()).exp();
        Self { time_s: (time_s * 1e6).round() / 1e6, camera: 0, altimeter_m: None, gain, noise_seed: random.seed() }
    }
}

/// The frames of a video from rest to rest, on a steady clock from which some are dropped.
pub fn video_shots(scene: &Scene, video: &Video, flight: &Flight, hop: usize) -> Vec<Shot> {
    let (sensor, mut random) = (&scene.sensor, Random::new(scene.seed, Purpose::Shots, hop));
    let first_s = -video.rest_s - random.between([0.0, 1.0]) / sensor.fps;
    let mut drift = random.normal();
    let shot = |time_s: f64| {
        drift = GAIN_MEMORY * drift + (1.0 - GAIN_MEMORY * GAIN_MEMORY).sqrt() * random.normal();
        let shot = Shot {
            time_s,
            camera: 0,
            altimeter_m: None,
            gain: (sensor.gain_sigma * drift).exp(),
            noise_seed: random.seed(),
        };
        (time_s == first_s || random.between([0.0, 100.0]) >= video.dropped_pct).then_some(shot)
    };
    let times_s = (0..).map(|frame| first_s + f64::from(frame) / sensor.fps);
    times_s.take_while(|&time_s| time_s < flight.end_s() + video.rest_s).filter_map(shot).collect()
}

/// The numbers that the sensor reads, below 2^`sensor.bits`: row by row, one a pixel or three in colour.
pub fn read_out(scene: &Scene, shot: &Shot, brightness: &Raster<f32>) -> Vec<u16> {
    let (sensor, mut random) = (&scene.sensor, Random::new(shot.noise_seed, Purpose::Noise, 0));
    let bands: &[f64] = if sensor.colour { &scene.ground.tint } else { &[1.0] };
    let full_scale = f64::from((1u32 << sensor.bits) - 1);
    let mut numbers = Vec::with_capacity(brightness.values.len() * bands.len());
    for &value in &brightness.values {
        for tint in bands {
            let signal = f64::from(value) * tint * shot.gain;
            let sigma = (sensor.read_noise.powi(2) + sensor.shot_noise.powi(2) * signal).sqrt();
            numbers.push(((signal + sigma * random.normal()).clamp(0.0, 1.0) * full_scale + 0.5) as u16);
        }
    }
    numbers
}

/// The digital numbers of a sensor of 8 bits, as bytes.
pub fn as_bytes(numbers: &[u16]) -> Vec<u8> {
    numbers.iter().map(|&number| number as u8).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flight::tests::eastward;
    use crate::scene::Ranger;
    use crate::scene::tests::small_scene;
    use crate::world::tests::plain_world;

    fn mean_and_sigma(values: &[f64]) -> (f64, f64) {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt())
    }

    #[test]
    fn noise_has_the_stated_size_at_the_stated_depth() {
        let mut scene = small_scene();
        (scene.sensor.bits, scene.sensor.read_noise, scene.sensor.shot_noise) = (12, 0.003, 0.008);
        let shot = Shot { time_s: 0.0, camera: 0, altimeter_m: None, gain: 0.5, noise_seed: 1 };
        let numbers = read_out(&scene, &shot, &Raster::filled(200, 200, 0.5));
        let (mean, sigma) = mean_and_sigma(&numbers.iter().map(|&n| f64::from(n) / 4095.0).collect::<Vec<_>>());
        assert!((mean - 0.25).abs() < 1e-4 && (sigma - 0.005).abs() < 1e-4);
    }

    #[test]
    fn times_jitter_and_the_altimeter_errs_as_stated() {
        let mut scene = small_scene();
        (scene.sensor.fps, scene.sensor.jitter_s, scene.altimeter) = (500.0, 1e-4, Some(Ranger { sigma_m: 0.1 }));
        let flight = eastward(&scene, &plain_world(|_, _| -0.12, |_, _| 1.0));
        let shots = shots(&scene, &flight, 0);
        assert!(shots[0].time_s > 0.0 && shots[shots.len() - 1].time_s < flight.duration_s);
        let (period_s, sigma_s) =
            mean_and_sigma(&shots.windows(2).map(|w| w[1].time_s - w[0].time_s).collect::<Vec<_>>());
        assert!((period_s - 0.002).abs() < 1e-6 && (sigma_s / 2f64.sqrt() - 1e-4).abs() < 1e-5);
        let error_m = |shot: &Shot| shot.altimeter_m.unwrap() - (0.12 + 3.0 * shot.time_s - 0.81 * shot.time_s.powi(2));
        let (bias_m, sigma_m) = mean_and_sigma(&shots.iter().map(error_m).collect::<Vec<_>>());
        assert!(bias_m.abs() < 0.01 && (sigma_m - 0.1).abs() < 0.01);
    }
}
