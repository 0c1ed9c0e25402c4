//! A lamp that travels with the camera, in place of the sun.

use hopmap_base::stats::quantile;
use hopmap_raster::Raster;
use nalgebra::{Isometry3, Point3, Vector3};
use serde::Deserialize;

use super::height_field::{HeightField, Ray};

/// The exposure gives this quantile of the pixels this share of full scale.
const METERED_QUANTILE: f64 = 0.98;
const METERED_LEVEL: f32 = 0.8;
/// A ray toward the lamp starts this far above the ground, so that it does not meet the ground at once.
const LIFT_M: f64 = 0.002;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lamp {
    /// Its place from the camera, in the camera's axes. It shines along the optical axis.
    pub offset_m: [f64; 3],
    /// The full width of the Gaussian beam at half of its peak.
    pub beam_deg: f64,
    /// The truth counts ground as seen only within this distance.
    pub reach_m: f64,
}

impl Default for Lamp {
    fn default() -> Self {
        Self { offset_m: [0.0, -0.15, 0.0], beam_deg: 90.0, reach_m: 7.0 }
    }
}

/// The lamp's light at one point of the ground.
#[derive(Clone, Copy)]
pub struct Beam {
    /// It is a unit vector.
    pub to_lamp: Vector3<f32>,
    /// On a surface that faces the lamp; 1 on the axis at a metre, and 0 in shadow.
    pub irradiance: f32,
}

impl Lamp {
    pub fn beam_at(&self, point_m: &Point3<f64>, site_from_camera: &Isometry3<f64>, ground: &HeightField) -> Beam {
        let to_lamp_m = site_from_camera * Point3::from(self.offset_m) - point_m;
        let off_axis_deg = (site_from_camera * -Vector3::z()).angle(&to_lamp_m).to_degrees();
        let irradiance = (-(2.0 * off_axis_deg / self.beam_deg).powi(2)).exp2() / to_lamp_m.norm_squared();
        let ray = Ray { origin_m: point_m + Vector3::z() * LIFT_M, direction: to_lamp_m };
        let is_lit = ground.cast(&ray, 0.0).is_none_or(|hit| hit.range_m > 1.0);
        Beam { to_lamp: to_lamp_m.normalize().cast(), irradiance: if is_lit { irradiance as f32 } else { 0.0 } }
    }
}

/// The light on the ground changes a hundredfold during a hop, so the camera meters each frame.
pub fn metered(brightness: &Raster<f32>) -> Raster<f32> {
    let lit = brightness.values.iter().step_by(7).filter(|level| **level > 0.0).map(|&level| f64::from(level));
    let gain = quantile(lit, METERED_QUANTILE).map_or(1.0, |level| METERED_LEVEL / level as f32);
    brightness.map(|level| level * gain)
}
