//! The look-up table from a pixel's brightness to its conformity with each category of normals.

use std::array::from_fn;
use std::f32::consts::FRAC_PI_4;

use nalgebra::{Vector2, Vector3};
use serde::Serialize;

use super::normals::{CATEGORIES, Conformity, LEAST_CONFORMITY, UPWARD, against_chance};

/// The table runs from black to this many times the brightness of level ground.
const BRIGHTEST: f32 = 4.0;
const ENTRIES: usize = 512;
/// Each category's gradients are sampled at this many steepnesses, and as many azimuths.
const SAMPLES: usize = 12;
/// Gentle, middling and steep: their borders as tangents beyond level ground's. A block's sides share one grade, or
/// the dark wall of a crater and the level ground beyond it would pass for a ridge.
const GRADE_BORDERS: [f32; GRADES + 1] = [0.0, 0.1, 0.26, 0.53];
const GRADES: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Reflectance {
    /// A matte surface
    #[default]
    Lambert,
    /// Regolith: partly Lommel-Seeliger, by the phase angle
    LunarLambert,
}

/// The camera looks straight down.
#[derive(Clone, Copy, Debug)]
pub struct Light {
    /// Clockwise from the image's top.
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
    pub reflectance: Reflectance,
}

impl Light {
    /// Of ground that rises by `gradient` to the east and to the north.
    pub fn reflected(&self, gradient: Vector2<f32>) -> f32 {
        let (azimuth_rad, elevation_rad) =
            (self.azimuth_deg.to_radians() as f32, self.elevation_deg.to_radians() as f32);
        let sun = (Vector2::new(azimuth_rad.sin(), azimuth_rad.cos()) * elevation_rad.cos()).push(elevation_rad.sin());
        let normal = Vector3::new(-gradient.x, -gradient.y, 1.0).normalize();
        let lit = normal.dot(&sun).max(0.0);
        // McEwen's fit of the Moon's limb darkening to the phase angle.
        let phase_deg = 90.0 - self.elevation_deg as f32;
        let lunar = match self.reflectance {
            Reflectance::Lambert => 0.0,
            Reflectance::LunarLambert => 1.0 + phase_deg * (-0.019 + phase_deg * (0.242e-3 - phase_deg * 1.46e-6)),
        };
        2.0 * lunar * lit / (lit + normal.z) + (1.0 - lunar) * lit
    }
}

pub struct Table(Vec<[Conformity; GRADES]>);

impl Table {
    /// `tolerance` is the sigma of what albedo and noise do to a brightness, as a share of level ground's.
    pub fn new(light: &Light, flat_tangent: f32, tolerance: f32) -> Self {
        let level = light.reflected(Vector2::zeros());
        let brightnesses = |grade: usize, category: usize| -> Vec<f32> {
            let ([low, high], sectors) = match category {
                UPWARD => ([0.0, flat_tangent], 8.0),
                _ => ([grade, grade + 1].map(|border| flat_tangent + GRADE_BORDERS[border]), 1.0),
            };
            let sample = |k: usize| {
                let [out, around] = [k / SAMPLES, k % SAMPLES].map(|step| (step as f32 + 0.5) / SAMPLES as f32);
                let azimuth_rad = (category as f32 - 1.5 + around * sectors) * FRAC_PI_4;
                light.reflected(Vector2::new(azimuth_rad.sin(), azimuth_rad.cos()) * -(low + out * (high - low)))
                    / level
            };
            (0..SAMPLES * SAMPLES).map(sample).collect()
        };
        let all: [[_; CATEGORIES]; GRADES] = from_fn(|grade| from_fn(|category| brightnesses(grade, category)));
        let entry = |index: usize| {
            let nearness = |other: &f32| {
                let sigmas = (index as f32 * BRIGHTEST / ENTRIES as f32 - other) / tolerance;
                if sigmas.abs() < 5.0 { (-0.5 * sigmas * sigmas).exp() } else { 0.0 }
            };
            let mean = |samples: &Vec<f32>| samples.iter().map(nearness).sum::<f32>() / samples.len() as f32;
            against_chance(all.each_ref().map(|grade| grade.each_ref().map(|it| LEAST_CONFORMITY + mean(it))))
        };
        Self((0..ENTRIES).map(entry).collect())
    }

    /// `brightness` is a share of level ground's. NaN gives NaN.
    pub fn at(&self, brightness: f32) -> [Conformity; GRADES] {
        let place = (brightness * ENTRIES as f32 / BRIGHTEST).clamp(0.0, ENTRIES as f32 - 1.001);
        let (below, above) = (&self.0[place as usize], &self.0[place as usize + 1]);
        let share = place - place as usize as f32;
        from_fn(|grade| from_fn(|it| below[grade][it] + share * (above[grade][it] - below[grade][it])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slope_that_faces_the_sun_is_bright_by_either_law() {
        let light = |reflectance| Light { azimuth_deg: 90.0, elevation_deg: 30.0, reflectance };
        // It falls toward the east by 30°, so the sun stands 60° over it.
        let (gradient, lit) = (Vector2::new(-(30f32.to_radians().tan()), 0.0), 0.75f32.sqrt());
        assert!((light(Reflectance::Lambert).reflected(gradient) - lit).abs() < 1e-6);
        assert!((light(Reflectance::LunarLambert).reflected(gradient) - (0.4158 + 0.5842 * lit)).abs() < 1e-3);
        let table = Table::new(&light(Reflectance::Lambert), 0.08, 0.05);
        let likeliest = |brightness| {
            let steep = table.at(brightness)[GRADES - 1];
            (0..CATEGORIES).max_by(|&a, &b| steep[a].total_cmp(&steep[b]))
        };
        assert_eq!([1.7, 1.0, 0.1].map(likeliest), [Some(3), Some(UPWARD), Some(7)]);
    }
}
