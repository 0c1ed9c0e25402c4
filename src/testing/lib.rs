//! What the tests of several layers share. No part of the program uses it.

pub mod archives;
pub mod damage;
pub mod ground;
pub mod hop;
pub mod hopper;
pub mod pattern;
pub mod points;

use proptest::test_runner::{Config as ProptestConfig, RngSeed};

/// The settings of a property test. Every run tries the same cases, so a failure comes back without a file of regressions.
pub fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() }
}
