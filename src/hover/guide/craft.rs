//! A hovering craft as it truly is: its motion, and what its camera and altimeter give.

use hopmap_geometry::camera::{Camera, Lens};
use hopmap_raster::Raster;
use hopmap_sim::height_field::Ray;
use hopmap_sim::random::{Purpose, Random};
use hopmap_sim::render::Renderer;
use hopmap_sim::world::World;
use nalgebra::{Isometry3, Point3, UnitQuaternion, Vector2, Vector3};

use super::scene::HoverScene;

pub struct Hoverer<'a> {
    scene: &'a HoverScene,
    world: &'a World,
    camera: Camera,
    renderer: Renderer<'a>,
    random: Random,
    /// Of each axis's thrusters, against what they should give.
    gains: Vector3<f64>,
    pub time_s: f64,
    pub place_m: Point3<f64>,
    velocity_mps: Vector3<f64>,
    site_from_camera: Isometry3<f64>,
}

impl<'a> Hoverer<'a> {
    pub fn new(scene: &'a HoverScene, world: &'a World) -> Self {
        let (craft, mut random) = (&scene.craft, Random::new(scene.seed, Purpose::Craft, 0));
        let camera = Camera::centred(Lens::Pinhole, craft.side_px, craft.side_px, craft.focal_px());
        Self {
            scene,
            world,
            renderer: Renderer::bare(camera.clone(), world),
            camera,
            gains: Vector3::from_fn(|_, _| 1.0 + craft.thrust_sigma_pct / 100.0 * random.normal()),
            random,
            time_s: 0.0,
            place_m: world.rest_at(&Default::default(), scene.altitude_m).unwrap_or_default(),
            velocity_mps: Vector3::zeros(),
            site_from_camera: Isometry3::identity(),
        }
    }

    /// A frame and the altimeter's reading; `None` once the craft has met the ground or left its extent.
    pub fn sense(&mut self) -> Option<(Raster<f32>, f64)> {
        let (craft, random) = (&self.scene.craft, &mut self.random);
        let altitude_m =
            Some(self.place_m.z - self.world.ground.height_m(&self.place_m.xy())?).filter(|it| *it > 0.0)?;
        let wobble =
            UnitQuaternion::new(Vector3::from_fn(|_, _| craft.attitude_sigma_deg.to_radians() * random.normal()));
        self.site_from_camera = Isometry3::from_parts(
            self.place_m.into(),
            UnitQuaternion::new(Vector3::x() * std::f64::consts::PI) * wobble,
        );
        let is_dark = self.scene.blackouts_s.iter().any(|[from_s, to_s]| (from_s..=to_s).contains(&&self.time_s));
        let light = self.renderer.render_still(&self.site_from_camera).brightness;
        let frame = light.map(|&light| {
            (if is_dark { 0.02 } else { light } + (craft.noise * random.normal()) as f32).clamp(0.0, 1.0)
        });
        Some((frame, altitude_m * (1.0 + craft.altimeter_sigma_pct / 100.0 * random.normal())))
    }

    /// What a pixel of the last frame truly shows.
    pub fn ground_at(&self, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        let ray = Ray { origin_m: self.place_m, direction: self.site_from_camera * self.camera.bearing(&pixel)? };
        self.world.ground.cast(&ray, 0.0).map(|hit| ray.at(hit.range_m))
    }

    /// One interval, which starts with a pulse of these signed lengths along each axis.
    pub fn fly(&mut self, pulses_s: Vector3<f64>) {
        let (craft, span_s) = (&self.scene.craft, self.scene.craft.interval_s);
        let (kicks_mps, fall_mps) =
            (pulses_s.component_mul(&self.gains) * craft.thrust_mps2, Vector3::z() * -craft.gravity_mps2 * span_s);
        let acting_s = pulses_s.map(|pulse_s| span_s - pulse_s.abs() / 2.0);
        self.place_m += (self.velocity_mps + fall_mps / 2.0) * span_s + kicks_mps.component_mul(&acting_s);
        self.velocity_mps += kicks_mps + fall_mps;
        self.time_s += span_s;
    }
}
