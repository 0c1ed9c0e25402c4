//! Sightings of one point of the ground in several frames.

use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

/// The number of the camera whose axes and centre are the body's.
pub const MAIN_CAMERA: u8 = 0;

/// One observation of a point in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub struct Sighting {
    /// The frame's index among the hop's usable frames.
    pub frame: usize,
    /// [`MAIN_CAMERA`], or the number of a mounted one, from 1.
    pub camera: u8,
    pub pixel: Vector2<f32>,
    pub sigma_px: f32,
}

/// `[frame, x, y, sigma]`, and then the camera unless it is the main one.
#[derive(Serialize, Deserialize)]
struct Stored(usize, f32, f32, f32, #[serde(default, skip_serializing_if = "is_main")] u8);

fn is_main(camera: &u8) -> bool {
    *camera == MAIN_CAMERA
}

/// The sightings of one point: at most one for each frame and camera, in frame order.
pub type Track = Vec<Sighting>;

impl Sighting {
    /// A sighting by the main camera.
    pub fn new(frame: usize, pixel: Vector2<f32>, sigma_px: f32) -> Self {
        Self { frame, camera: MAIN_CAMERA, pixel, sigma_px }
    }

    pub fn at(&self) -> Vector2<f64> {
        self.pixel.cast()
    }

    /// Whether the landmark's patch was cut here. Retracking cuts it on whole pixels, so its centre lies between four.
    pub fn is_patch_origin(&self) -> bool {
        self.pixel.iter().all(|at| at.fract() == 0.5)
    }
}

pub fn sighting_in(track: &[Sighting], frame: usize) -> Option<&Sighting> {
    track.binary_search_by_key(&frame, |sighting| sighting.frame).ok().map(|i| &track[i])
}

impl From<Stored> for Sighting {
    fn from(Stored(frame, x, y, sigma_px, camera): Stored) -> Self {
        Self { frame, camera, pixel: Vector2::new(x, y), sigma_px }
    }
}

impl From<Sighting> for Stored {
    fn from(sighting: Sighting) -> Self {
        // Further digits are noise, and would be a third of a stored model.
        let rounded = |px: f32, per_px: f64| ((f64::from(px) * per_px).round() / per_px) as f32;
        let sigma_px = if sighting.sigma_px > 0.01 { rounded(sighting.sigma_px, 1e3) } else { sighting.sigma_px };
        Self(sighting.frame, rounded(sighting.pixel.x, 1e3), rounded(sighting.pixel.y, 1e3), sigma_px, sighting.camera)
    }
}
