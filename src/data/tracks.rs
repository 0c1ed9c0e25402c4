//! Sightings of one point of the ground in several frames.

use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

/// One observation of a point in a frame. It is stored as `[frame, x, y, sigma]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(usize, f32, f32, f32)", into = "(usize, f32, f32, f32)")]
pub struct Sighting {
    /// The frame's index among the hop's usable frames.
    pub frame: usize,
    pub pixel: Vector2<f32>,
    pub sigma_px: f32,
}

/// The sightings of one point: at most one a frame, in frame order.
pub type Track = Vec<Sighting>;

impl Sighting {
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

impl From<(usize, f32, f32, f32)> for Sighting {
    fn from((frame, x, y, sigma_px): (usize, f32, f32, f32)) -> Self {
        Self { frame, pixel: Vector2::new(x, y), sigma_px }
    }
}

impl From<Sighting> for (usize, f32, f32, f32) {
    fn from(sighting: Sighting) -> Self {
        // Further digits are noise, and would be a third of a stored model.
        let rounded = |px: f32, per_px: f64| ((f64::from(px) * per_px).round() / per_px) as f32;
        let sigma_px = if sighting.sigma_px > 0.01 { rounded(sighting.sigma_px, 1e3) } else { sighting.sigma_px };
        (sighting.frame, rounded(sighting.pixel.x, 1e3), rounded(sighting.pixel.y, 1e3), sigma_px)
    }
}
