//! Seeded randomness: numbers, sizes and fractal fields.

use hopmap_raster::Raster;
use nalgebra::Vector3;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Each purpose has its own stream, so that changing one setting leaves all other draws as they were.
#[derive(Clone, Copy)]
pub enum Purpose {
    Relief,
    Terraces,
    Craters,
    Rocks,
    Boulders,
    Albedo,
    Grain,
    Spin,
    Bounce,
    Heading,
    Shots,
    Noise,
    Launch,
    Position,
    Sight,
    DeadEnds,
    Wheels,
    Craft,
    Inertial,
    Rest,
    Cameras,
    Readings,
}

pub struct Random(ChaCha8Rng);

impl Random {
    /// `index` tells hops or frames apart.
    pub fn new(seed: u64, purpose: Purpose, index: usize) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream((index as u64) << 8 | purpose as u64);
        Self(generator)
    }

    pub fn seed(&mut self) -> u64 {
        self.0.random()
    }

    pub fn between(&mut self, [low, high]: [f64; 2]) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }

    pub fn angle_rad(&mut self) -> f64 {
        self.between([0.0, std::f64::consts::TAU])
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn direction(&mut self) -> Vector3<f64> {
        Vector3::from_fn(|_, _| self.normal()).normalize()
    }

    /// A size in a range, where the number of things larger than it falls with its `exponent`th power.
    pub fn power_law(&mut self, range: [f64; 2], exponent: f64) -> f64 {
        self.between(range.map(|size| size.powf(-exponent))).powf(-1.0 / exponent)
    }

    /// A sum of smooth noises: `sigmas[k]` is that of values drawn 2^k cells apart.
    /// It tiles if both sides are multiples of the widest spacing.
    pub fn fractal(&mut self, width: usize, height: usize, sigmas: &[f32]) -> Raster<f32> {
        let mut field = match sigmas {
            [] | [_] => Raster::filled(width, height, 0.0),
            [_, wider @ ..] => doubled(&self.fractal(width.div_ceil(2), height.div_ceil(2), wider), width, height),
        };
        if let Some(sigma) = sigmas.first().filter(|&&sigma| sigma > 0.0) {
            let span = sigma * 12f32.sqrt();
            field.values.iter_mut().for_each(|value| *value += span * (self.0.random::<f32>() - 0.5));
        }
        field
    }
}

/// One step of Chaikin's subdivision, which converges to a surface without creases.
fn doubled(coarse: &Raster<f32>, width: usize, height: usize) -> Raster<f32> {
    let second_nearest = |i: usize, count: usize| (if i % 2 == 1 { i / 2 + 1 } else { i / 2 + count - 1 }) % count;
    let columns: Vec<usize> = (0..width).map(|x| second_nearest(x, coarse.width)).collect();
    let mut values = Vec::with_capacity(width * height);
    for y in 0..height {
        let (near, far) = (coarse.row(y / 2), coarse.row(second_nearest(y, coarse.height)));
        let at = |x: usize| 0.75 * near[x] + 0.25 * far[x];
        values.extend(columns.iter().enumerate().map(|(x, &other)| 0.75 * at(x / 2) + 0.25 * at(other)));
    }
    Raster { width, height, values }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_follow_the_power_law() {
        let mut random = Random::new(1, Purpose::Rocks, 0);
        let doubled = (0..20_000).filter(|_| random.power_law([0.1, 100.0], 2.0) > 0.2).count();
        assert!((doubled as f64 / 20_000.0 - 0.25).abs() < 0.01);
    }
}
