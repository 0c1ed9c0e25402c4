//! Checks of a hop's results against something else that is known. Each gives its doubts, or none.

pub mod contacts;
pub mod flight;
pub mod frames;
pub mod lens;
pub mod motion;
pub mod placement;
pub mod recording;
