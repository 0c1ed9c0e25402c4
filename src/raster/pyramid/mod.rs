//! Filling the gaps of a raster from coarser copies of it.
//!
//! Weighted sums are halved again and again, and a pixel that has too little weight of its own takes its value from a
//! coarser level. There are two ways back up:
//!
//! - [`WeightPyramid`] blends all levels, so what it fills in is smooth and reaches any distance. Images and stereo use
//!   it.
//! - [`Pyramid`] answers from one level and says which. Maps use it, because a measured cell must not be mixed with its
//!   neighbours, and a filled one must be traceable to the few cells around it.

mod cell_sums;
mod pull_push;

pub use self::cell_sums::{LEVELS, Pyramid, add, opaque};
pub use self::pull_push::{WeightPyramid, filled_means};
