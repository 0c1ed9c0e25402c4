//! Plain values that the methods pass to each other.

pub mod bounce;
pub mod calibration;
pub mod cloud;
pub mod command;
pub mod constraints;
pub mod doubt;
pub mod flight;
pub mod frame;
pub mod hopper;
pub mod inertial;
pub mod limits;
pub mod mesh;
pub mod model;
pub mod next_hop;
pub mod placement;
pub mod reduction;
pub mod rocks;
pub mod rover;
pub mod samples;
pub mod site;
pub mod stated;
pub mod summary;
pub mod surface;
pub mod textured;
pub mod tracks;
pub mod voxels;
