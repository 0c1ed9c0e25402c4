//! Everything that a simulation depends on, as in a scene file. `docs/reference/simulator.md` describes each key.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use hopmap_data::hopper::Hopper;
use hopmap_data::rover::Rover;
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_motion::{Dynamics, Turning, direction};
use nalgebra::{Point2, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::lamp::Lamp;
use super::supplied::{AlbedoFile, ElevationFile, Supplied};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scene {
    #[serde(default = "first_version")]
    pub format_version: u32,
    pub name: String,
    pub seed: u64,
    pub gravity_mps2: f64,
    /// What the mission's lengths and speeds are multiplied by. Gravity, `site` and `imu` are as stated.
    #[serde(default = "unit_size")]
    pub size: f64,
    pub site: Option<Site>,
    pub thrust: Option<Thrust>,
    pub imu: Option<Imu>,
    pub video: Option<Video>,
    pub rest: Option<Rest>,
    #[serde(default)]
    pub ground: Ground,
    #[serde(default)]
    pub sun: Sun,
    /// With it there is no sun.
    pub lamp: Option<Lamp>,
    pub camera: Optics,
    /// The further cameras by their names. They are numbered in this order, from 1.
    #[serde(default)]
    pub cameras: BTreeMap<String, Optics>,
    #[serde(default)]
    pub sensor: Sensor,
    #[serde(default)]
    pub motion: Motion,
    pub hopper: Hopper,
    #[serde(default)]
    pub rover: Rover,
    pub altimeter: Option<Ranger>,
    /// It points along the main camera's axis.
    pub laser: Option<Ranger>,
    pub attitude: Option<AttitudeSensor>,
    pub goal: Goal,
    pub hops: Vec<PlannedHop>,
}

fn first_version() -> u32 {
    1
}

fn unit_size() -> f64 {
    1.0
}

impl Scene {
    /// The main camera, whose name is empty, and then the further ones.
    pub fn all_cameras(&self) -> impl Iterator<Item = (&str, &Optics)> {
        [("", &self.camera)].into_iter().chain(self.cameras.iter().map(|(name, optics)| (name.as_str(), optics)))
    }

    /// The forces in the scene's own lengths, before its size is applied.
    pub fn dynamics(&self) -> Dynamics {
        let turning = self.site.map(|site| {
            let (latitude_rad, azimuth_rad) = (site.latitude_deg.to_radians(), site.azimuth_deg.to_radians());
            Turning::at_site(site.rotation_period_s, latitude_rad, azimuth_rad, site.body_radius_m / self.size)
        });
        Dynamics {
            gravity_mps2: self.gravity_mps2 / self.size,
            turning,
            drag_per_m: self.motion.drag_per_m * self.size,
        }
    }
}

/// A turning body, as in a mission's `[site]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Site {
    pub body_radius_m: f64,
    pub latitude_deg: f64,
    #[serde(default)]
    pub longitude_deg: f64,
    pub azimuth_deg: f64,
    pub rotation_period_s: f64,
}

/// With it, the listed hops are flown under thrust.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Thrust {
    /// The height over the line from launch to touchdown.
    pub height_m: f64,
    /// The mean speed along that line.
    pub speed_mps: f64,
    pub sway_m: f64,
}

impl Default for Thrust {
    fn default() -> Self {
        Self { height_m: 3.0, speed_mps: 1.0, sway_m: 0.3 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Imu {
    pub rate_hz: f64,
    pub accel_noise_mps2_rthz: f64,
    pub gyro_noise_radps_rthz: f64,
    pub accel_bias_mps2: f64,
    pub gyro_bias_radps: f64,
    /// The mission is not told of these two.
    pub mounting_deg: [f64; 3],
    pub clock_offset_s: f64,
}

impl Default for Imu {
    fn default() -> Self {
        Self {
            rate_hz: 100.0,
            accel_noise_mps2_rthz: 5e-4,
            gyro_noise_radps_rthz: 1e-4,
            accel_bias_mps2: 2e-3,
            gyro_bias_radps: 5e-4,
            mounting_deg: [0.0; 3],
            clock_offset_s: 0.0,
        }
    }
}

/// With it, each hop is one video from rest to rest, and the mission states neither the camera nor any time.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Video {
    /// The time at rest before the launch, and after the bounce.
    pub rest_s: f64,
    /// The rate that slow motion is stored at.
    pub playback_fps: Option<f64>,
    pub dropped_pct: f64,
    /// The encoder's constant rate factor. A higher one compresses more.
    pub crf: u8,
}

impl Default for Video {
    fn default() -> Self {
        Self { rest_s: 0.4, playback_fps: None, dropped_pct: 0.0, crf: 20 }
    }
}

/// With it, each hop ends with one frame from where the hopper came to rest.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rest {
    /// The time from touchdown to that frame.
    pub after_s: f64,
    /// The camera's heading is drawn within this angle of the one that it had at launch.
    pub turn_deg: f64,
    pub look_down_deg: f64,
    /// The camera is then tipped about a random axis, by up to this angle.
    pub tip_deg: f64,
    /// How far the sun's heading has advanced since the flight.
    pub sun_turn_deg: f64,
}

impl Default for Rest {
    fn default() -> Self {
        Self { after_s: 60.0, turn_deg: 180.0, look_down_deg: 12.0, tip_deg: 10.0, sun_turn_deg: 0.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Photometry {
    LunarLambert,
    Lambert,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ground {
    /// The ground ends at these limits, whatever is flown over it.
    pub x_m: [f64; 2],
    pub y_m: [f64; 2],
    pub relief_m: f64,
    pub roughness_m: f64,
    pub craters_per_m2: f64,
    pub crater_width_m: [f64; 2],
    pub rocks_per_m2: f64,
    pub rock_width_m: [f64; 2],
    /// The number of rocks wider than D falls as D to this power.
    pub rock_exponent: f64,
    /// The ranges of a rock's height over its radius, and of its albedo over the ground's.
    pub rock_aspect: [f64; 2],
    pub rock_tone: [f64; 2],
    /// The exponent of a rock's outline: 1 is a cone, 2 a dome, and more a block.
    pub rock_profile: f64,
    pub boulders_per_m2: f64,
    pub boulder_width_m: [f64; 2],
    pub terraces: Vec<Terrace>,
    /// The number of walled bays that open toward -x.
    pub dead_ends: usize,
    pub contrast: f64,
    pub photometry: Photometry,
    pub tint: [f64; 3],
    pub elevation: Option<ElevationFile>,
    pub albedo: Option<AlbedoFile>,
    pub rock_meshes: Option<PathBuf>,
    /// What those three files hold.
    #[serde(skip)]
    pub supplied: Arc<Supplied>,
}

impl Default for Ground {
    fn default() -> Self {
        Self {
            x_m: [-25.0, 50.0],
            y_m: [-30.0, 30.0],
            relief_m: 0.3,
            roughness_m: 0.003,
            craters_per_m2: 0.06,
            crater_width_m: [0.5, 6.0],
            rocks_per_m2: 2.5,
            rock_width_m: [0.1, 0.7],
            rock_exponent: 2.5,
            rock_aspect: [0.7, 1.3],
            rock_tone: [0.8, 1.2],
            rock_profile: 2.0,
            boulders_per_m2: 0.004,
            boulder_width_m: [0.7, 1.6],
            terraces: Vec::new(),
            dead_ends: 0,
            contrast: 1.0,
            photometry: Photometry::LunarLambert,
            tint: [1.0, 0.93, 0.84],
            elevation: None,
            albedo: None,
            rock_meshes: None,
            supplied: Arc::default(),
        }
    }
}

/// A step in the ground, met `distance_m` from the origin by one who walks along `heading_deg`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Terrace {
    pub heading_deg: f64,
    pub distance_m: f64,
    pub rise_m: f64,
    pub width_m: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sun {
    pub heading_deg: f64,
    pub elevation_deg: f64,
    /// How far the heading advances from one hop to the next.
    pub turn_deg: f64,
}

impl Default for Sun {
    fn default() -> Self {
        Self { heading_deg: 120.0, elevation_deg: 35.0, turn_deg: 0.0 }
    }
}

impl Sun {
    /// The unit vector toward the sun.
    pub fn direction(&self) -> Vector3<f64> {
        direction(self.heading_deg.to_radians(), self.elevation_deg.to_radians())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LensModel {
    Pinhole,
    OpenCv,
    Fisheye,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Optics {
    pub model: LensModel,
    pub width: usize,
    pub height: usize,
    pub focal_px: f64,
    /// Of the principal point, from the middle of the image.
    #[serde(default)]
    pub shift_px: [f64; 2],
    #[serde(default)]
    pub distortion: Vec<f64>,
    #[serde(default)]
    pub readout_s: f64,
    #[serde(default)]
    pub offset_m: [f64; 3],
    /// A further camera's turn from the main one, as a rotation vector in the main one's axes.
    #[serde(default)]
    pub turn_deg: [f64; 3],
    /// A further turn in its own axes, of which the mission is not told.
    #[serde(default)]
    pub turn_error_deg: [f64; 3],
    /// How long after each of the main camera's frames it takes one.
    #[serde(default)]
    pub delay_s: f64,
}

impl Optics {
    pub fn stated_main_from_camera(&self) -> UnitQuaternion<f64> {
        UnitQuaternion::new(self.turn_deg.map(f64::to_radians).into())
    }

    pub fn main_from_camera(&self) -> UnitQuaternion<f64> {
        self.stated_main_from_camera() * UnitQuaternion::new(self.turn_error_deg.map(f64::to_radians).into())
    }

    pub fn camera(&self) -> Camera {
        let coefficient = |i| self.distortion.get(i).copied().unwrap_or(0.0);
        let lens = match self.model {
            LensModel::Pinhole => Lens::Pinhole,
            LensModel::OpenCv => Lens::OpenCv(std::array::from_fn(coefficient)),
            LensModel::Fisheye => Lens::Fisheye(std::array::from_fn(coefficient)),
        };
        let centred = Camera::centred(lens, self.width, self.height, self.focal_px);
        let (cx, cy) = (centred.cx + self.shift_px[0], centred.cy + self.shift_px[1]);
        Camera { cx, cy, readout_s: self.readout_s, offset_m: self.offset_m.into(), ..centred }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ImageFormat {
    Jpeg,
    Png,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sensor {
    pub fps: f64,
    pub jitter_s: f64,
    pub exposure_s: f64,
    pub gain_sigma: f64,
    /// One sigma in the dark and at full scale, as shares of full scale.
    pub read_noise: f64,
    pub shot_noise: f64,
    pub colour: bool,
    pub format: ImageFormat,
    pub bits: u32,
    pub jpeg_quality: u8,
}

impl Default for Sensor {
    fn default() -> Self {
        Self {
            fps: 8.0,
            jitter_s: 0.002,
            exposure_s: 0.0,
            gain_sigma: 0.0,
            read_noise: 0.002,
            shot_noise: 0.007,
            colour: false,
            format: ImageFormat::Jpeg,
            bits: 8,
            jpeg_quality: 90,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Motion {
    /// Where the camera looks at launch: below the horizon, and left of the heading.
    pub look_down_deg: f64,
    pub look_left_deg: f64,
    pub spin_degps: f64,
    /// In camera axes, at launch; drawn anew for each hop if absent.
    pub spin_axis: Option<[f64; 3]>,
    pub precession_degps: f64,
    /// The mission is not told of it.
    pub drag_per_m: f64,
    pub bounce_m: [f64; 2],
    pub heading_priors: bool,
    pub heading_sigma_deg: f64,
}

impl Default for Motion {
    fn default() -> Self {
        Self {
            look_down_deg: 25.0,
            look_left_deg: 0.0,
            spin_degps: 3.0,
            spin_axis: None,
            precession_degps: 0.0,
            drag_per_m: 0.0,
            bounce_m: [0.3, 0.8],
            heading_priors: true,
            heading_sigma_deg: 2.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ranger {
    pub sigma_m: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AttitudeSensor {
    pub sigma_deg: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Goal {
    pub x_m: f64,
    pub y_m: f64,
}

impl Goal {
    pub fn place_m(&self) -> Point2<f64> {
        Point2::new(self.x_m, self.y_m)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlannedHop {
    pub heading_deg: f64,
    pub distance_m: f64,
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// The demo scene with little ground and few pixels.
    pub fn small_scene() -> Scene {
        let mut scene: Scene = toml::from_str(include_str!("../../datasets/scenes/demo.toml")).unwrap();
        (scene.ground.x_m, scene.ground.y_m) = ([-4.0, 20.0], [-8.0, 8.0]);
        (scene.camera.width, scene.camera.height, scene.camera.focal_px) = (120, 90, 70.0);
        scene
    }
}
