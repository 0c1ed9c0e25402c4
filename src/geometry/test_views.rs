//! Two views of known points, for tests.

use nalgebra::{Isometry3, Point3, Vector3};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::BearingPair;

/// A random `second_from_first`, and the exact bearings of points within `relief` of a tilted plane.
pub fn two_views(seed: u64, count: usize, relief: f64) -> (Isometry3<f64>, Vec<BearingPair>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut vector = || Vector3::from_fn(|_, _| rng.random_range(-1.0..1.0));
    let second_from_first = Isometry3::new(vector().normalize(), vector() * 0.2);
    let pair = |v: Vector3<f64>| {
        let point = Point3::new(3.0 * v.x, 3.0 * v.y, 6.0 + v.y + relief * v.z);
        (point.coords.normalize(), (second_from_first * point).coords.normalize())
    };
    (second_from_first, (0..count).map(|_| pair(vector())).collect())
}
