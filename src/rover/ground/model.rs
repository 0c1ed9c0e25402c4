//! A normal distribution of each feature for each class.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use hopmap_data::limits::within;
use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use super::features::{Features, NAMES, turns_of};

/// Fewer tiles give no sigma worth the name.
const MIN_TILES: usize = 5;
/// About a grey level, so that a class of identical tiles still admits others.
const LEAST_SIGMA: f64 = 0.004;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub format_version: u32,
    pub tile_px: usize,
    pub classes: Vec<Class>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Class {
    pub name: String,
    /// How hard the ground is to drive on; 1 is the easiest.
    pub weight: f64,
    pub tiles: usize,
    /// A class of grey tiles lacks the two of hue.
    features: BTreeMap<String, Normal>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Normal {
    mean: f64,
    sigma: f64,
}

/// The first feature is an angle.
fn gap(feature: usize, value: f64, mean: f64) -> f64 {
    if feature == 0 { (value - mean + 0.5).rem_euclid(1.0) - 0.5 } else { value - mean }
}

impl Class {
    /// `images` holds each sample image's tiles. Each image counts alike, however large it is.
    pub fn fit(name: &str, weight: f64, images: &[Vec<Features>]) -> Result<Self, String> {
        let tiles = images.iter().map(Vec::len).sum();
        if tiles < MIN_TILES {
            return Err(format!("class `{name}` has too few samples: {tiles} tiles, where {MIN_TILES} are needed"));
        }
        let normal = |feature: usize| {
            let weighed =
                images.iter().flat_map(|tiles| tiles.iter().map(|tile| (tile[feature], 1.0 / tiles.len() as f64)));
            let samples: Vec<(f64, f64)> = weighed.filter_map(|(value, share)| Some((value?, share))).collect();
            let total: f64 = samples.iter().map(|sample| sample.1).sum();
            let mean_of = |term: &dyn Fn(f64) -> f64| {
                samples.iter().map(|&(value, share)| term(value) * share).sum::<f64>() / total
            };
            let mean = match feature {
                0 => turns_of(Vector2::new(mean_of(&|hue| (TAU * hue).cos()), mean_of(&|hue| (TAU * hue).sin()))),
                _ => mean_of(&|value| value),
            };
            let sigma = mean_of(&|value| gap(feature, value, mean).powi(2)).sqrt().max(LEAST_SIGMA);
            (samples.len() >= MIN_TILES).then(|| (NAMES[feature].to_owned(), Normal { mean, sigma }))
        };
        Ok(Self { name: name.into(), weight, tiles, features: (0..NAMES.len()).filter_map(normal).collect() })
    }

    /// Without a model of the feature, any value from 0 to 1 is as likely as another.
    fn log_density(&self, feature: usize, value: f64) -> f64 {
        let Some(&Normal { mean, sigma }) = self.features.get(NAMES[feature]) else { return 0.0 };
        -0.5 * (gap(feature, value, mean) / sigma).powi(2) - (sigma * TAU.sqrt()).ln()
    }
}

impl Model {
    pub fn check(&self) -> Result<(), String> {
        within("tile_px", self.tile_px, 4..=4096)?;
        within("the number of classes", self.classes.len(), 2..=100)?;
        for Class { name, weight, features, .. } in &self.classes {
            within(&format!("the weight of `{name}`"), *weight, 1.0..=1000.0)?;
            for (feature, Normal { mean, sigma }) in features {
                NAMES.contains(&feature.as_str()).then_some(()).ok_or(format!("`{feature}` is no feature"))?;
                within(&format!("the mean of {feature} for `{name}`"), *mean, 0.0..=1.0)?;
                within(&format!("the sigma of {feature} for `{name}`"), *sigma, 1e-6..=1.0)?;
            }
        }
        Ok(())
    }

    /// For each feature that the tile has, the chance of each class by Bayes' rule, with equal priors.
    pub(super) fn posteriors(&self, features: &Features) -> Vec<Vec<f64>> {
        let posterior = |(feature, value): (usize, &Option<f64>)| {
            let logs: Vec<f64> =
                self.classes.iter().map(|class| Some(class.log_density(feature, (*value)?))).collect::<Option<_>>()?;
            let peak = logs.iter().copied().fold(f64::MIN, f64::max);
            let total: f64 = logs.iter().map(|log| (log - peak).exp()).sum();
            Some(logs.iter().map(|log| (log - peak).exp() / total).collect())
        };
        features.iter().enumerate().filter_map(posterior).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_posterior_is_the_ratio_of_two_normal_densities_also_across_the_end_of_hue() {
        let class = |hue: f64, count: usize| {
            let tile = |k: usize| [Some((hue + [0.05, -0.05][k % 2]).rem_euclid(1.0)), None, None, None, None, None];
            Class::fit("a", 1.0, &[(0..count).map(tile).collect()])
        };
        let model =
            Model { format_version: 1, tile_px: 8, classes: vec![class(0.99, 6).unwrap(), class(0.14, 6).unwrap()] };
        let found = model.posteriors(&[Some(0.04), None, None, None, None, None]);
        assert!(found.len() == 1 && (found[0][0] / found[0][1] - 1.5f64.exp()).abs() < 1e-9, "{found:?}");
        assert!(class(0.5, 4).unwrap_err().contains("too few samples: 4 tiles"));
    }
}
