//! Plain values that the methods pass to each other.

pub mod calibration;
pub mod cloud;
pub mod comparison;
pub mod doubt;
pub mod fixation;
pub mod flight;
pub mod frame;
pub mod grid;
pub mod hopper;
pub mod journey;
pub mod limits;
pub mod model;
pub mod placement;
pub mod raster;
pub mod rover;
pub mod site;
pub mod summary;
pub mod surface;
pub mod tracks;
