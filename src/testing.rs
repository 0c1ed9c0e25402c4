//! What the property tests share.

use proptest::test_runner::{Config as ProptestConfig, RngSeed};

/// Every run tries the same cases, so a failure comes back without a file of regressions.
pub fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() }
}
