//! Offline photogrammetry for hopping rovers: from the frames of a flight to a metric map and the next hop.
//!
//! [`Job`] runs a pipeline on a mission, and [`Selection`] chooses a hop on any cloud or elevation model. The folder
//! `examples` has a program for each. All that is public here keeps working in later releases.

#![warn(missing_docs)]

mod align;
mod api;
mod bounce;
mod bundle;
mod checks;
mod cli;
mod data;
mod dense;
mod descent;
mod error;
mod flight;
mod formats;
mod geometry;
#[cfg(feature = "kernels")]
#[doc(hidden)]
pub mod kernels;
mod landing;
mod mission;
mod pipeline;
mod pixels;
mod report;
mod rover;
mod sfm;
mod sim;
mod simd;
mod terrain;
mod tracks;
mod traverse;

pub use api::{Choice, Doubt, Hop, Job, Results, Selection, Site};
pub use cli::main;
pub use data::site::Method;
pub use error::Error;
pub use pipeline::Stage;
