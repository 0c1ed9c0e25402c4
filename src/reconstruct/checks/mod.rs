//! Checks of a hop's results against something else that is known. Each gives its doubts, or none.

pub mod commands;
pub mod contacts;
pub mod flight;
pub mod frames;
pub mod lens;
pub mod motion;
pub mod placement;
pub mod recording;
pub mod rig;
pub mod stated;

/// Chance does not put a measurement this many sigmas off.
const CONFLICTING_SIGMAS: f64 = 4.0;
/// A command that may miss by this share of its hop misses by more than the hopper's own scatter.
pub(crate) const UNSAFE_MISS_PCT: f64 = 3.0;
