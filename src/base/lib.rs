//! What every layer needs: errors with their causes, medians and quantiles, and the choice of vector instructions.

pub mod error;
pub mod simd;
pub mod stats;
