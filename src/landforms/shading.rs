//! The look-up table from a pixel's brightness to its conformity with each category of normals.

use std::array::from_fn;
use std::f32::consts::FRAC_PI_4;

use hopmap_raster::shading::{lambert, lommel_seeliger_weight, normal_of, toward_light};
use nalgebra::Vector2;
use serde::Serialize;

use super::normals::{CATEGORIES, Conformity, LEAST_CONFORMITY, UPWARD, against_chance};

/// The table runs from black to this many times the brightness of level ground.
const BRIGHTEST: f32 = 4.0;
const ENTRIES: usize = 512;
/// Each category's gradients are sampled at this many steepnesses, and as many azimuths.
const SAMPLES: usize = 12;
/// The borders of the gentle, middling and steep grades, as tangents beyond the limit of level ground. All leaning
/// samples of a block must share one grade, or the dark wall of a crater and the level ground beyond it would pass for
/// a ridge.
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

/// The sun over ground that the camera sees from straight above.
#[derive(Clone, Copy, Debug)]
pub struct Light {
    /// The azimuth counts clockwise from the image's top.
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
    pub reflectance: Reflectance,
}

impl Light {
    /// The brightness of ground that rises by `gradient` to the east and to the north.
    pub fn reflected(&self, gradient: Vector2<f32>) -> f32 {
        let normal = normal_of(gradient);
        let cos_incidence = lambert(&normal, &toward_light(self.azimuth_deg, self.elevation_deg));
        let cos_emission = normal.z;
        let weight = self.lommel_seeliger_weight();
        2.0 * weight * cos_incidence / (cos_incidence + cos_emission) + (1.0 - weight) * cos_incidence
    }

    fn lommel_seeliger_weight(&self) -> f32 {
        let phase_deg = 90.0 - self.elevation_deg as f32;
        match self.reflectance {
            Reflectance::Lambert => 0.0,
            Reflectance::LunarLambert => lommel_seeliger_weight(phase_deg),
        }
    }
}

/// The conformities of evenly spaced brightnesses.
pub struct BrightnessTable(Vec<[Conformity; GRADES]>);

impl BrightnessTable {
    /// Each entry is a Gaussian kernel density of the brightnesses that a category's gradients give under this light.
    ///
    /// `tolerance` is the sigma of what albedo and noise do to a brightness, as a share of level ground's.
    pub fn new(light: &Light, flat_tangent: f32, tolerance: f32) -> Self {
        let samples: [[_; CATEGORIES]; GRADES] =
            from_fn(|grade| from_fn(|category| sample_brightnesses(light, flat_tangent, grade, category)));
        let entry = |index: usize| {
            let brightness = index as f32 * BRIGHTEST / ENTRIES as f32;
            let kernel = |sample: &f32| {
                let sigmas = (brightness - sample) / tolerance;
                if sigmas.abs() < 5.0 { (-0.5 * sigmas * sigmas).exp() } else { 0.0 }
            };
            let conformity =
                |samples: &Vec<f32>| LEAST_CONFORMITY + samples.iter().map(kernel).sum::<f32>() / samples.len() as f32;
            against_chance(samples.each_ref().map(|of_grade| of_grade.each_ref().map(conformity)))
        };
        Self((0..ENTRIES).map(entry).collect())
    }

    /// Interpolates between entries. `brightness` is a share of level ground's, and NaN gives NaN.
    pub fn at(&self, brightness: f32) -> [Conformity; GRADES] {
        let position = (brightness * ENTRIES as f32 / BRIGHTEST).clamp(0.0, ENTRIES as f32 - 1.001);
        let index = position as usize;
        let share = position - index as f32;
        let (below, above) = (&self.0[index], &self.0[index + 1]);
        let between = |below: f32, above: f32| below + share * (above - below);
        from_fn(|grade| from_fn(|category| between(below[grade][category], above[grade][category])))
    }
}

/// The brightnesses of gradients spread over one category and grade, as shares of level ground's.
fn sample_brightnesses(light: &Light, flat_tangent: f32, grade: usize, category: usize) -> Vec<f32> {
    let level = light.reflected(Vector2::zeros());
    // Level ground may face any way, while a leaning category spans one of the compass's eight sectors.
    let ([min_tangent, max_tangent], sectors) = match category {
        UPWARD => ([0.0, flat_tangent], 8.0),
        _ => ([grade, grade + 1].map(|border| flat_tangent + GRADE_BORDERS[border]), 1.0),
    };
    let first_sector_edge = category as f32 - 1.5;
    let shares = || (0..SAMPLES).map(|step| (step as f32 + 0.5) / SAMPLES as f32);
    let mut brightnesses = Vec::with_capacity(SAMPLES * SAMPLES);
    for tangent in shares().map(|share| min_tangent + share * (max_tangent - min_tangent)) {
        for azimuth_rad in shares().map(|share| (first_sector_edge + share * sectors) * FRAC_PI_4) {
            let downhill = Vector2::new(azimuth_rad.sin(), azimuth_rad.cos());
            brightnesses.push(light.reflected(downhill * -tangent) / level);
        }
    }
    brightnesses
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
        let table = BrightnessTable::new(&light(Reflectance::Lambert), 0.08, 0.05);
        let likeliest = |brightness| {
            let steep = table.at(brightness)[GRADES - 1];
            (0..CATEGORIES).max_by(|&a, &b| steep[a].total_cmp(&steep[b]))
        };
        assert_eq!([1.7, 1.0, 0.1].map(likeliest), [Some(3), Some(UPWARD), Some(7)]);
    }
}
