//! Offline photogrammetry for hopping rovers: from the frames of a flight to a metric map and the next hop.
//!
//! [`Job`] runs a pipeline on a mission, [`OutputFolder`] reads what it made, and [`Selection`] chooses a hop on any
//! cloud or elevation model. The folder `examples` shows them at work. All that is public here keeps working in later
//! releases.

#![warn(missing_docs)]

mod api;
mod cli;
mod data;
mod error;
mod formats;
mod geometry;
mod hover;
#[cfg(feature = "kernels")]
#[doc(hidden)]
pub mod kernels;
mod landforms;
mod landing;
mod map;
mod mission;
mod motion;
mod pipeline;
mod raster;
mod reconstruct;
mod report;
mod rover;
mod sim;
mod simd;
mod stats;
mod tasks;
#[cfg(test)]
mod testing;
mod traverse;

pub use api::{
    Choice, Cloud, DetailedError, Doubt, Error, ExportFormat, Exported, Hop, Job, OutputFolder, Pose, Progress, Raster,
    Results, Selection, Site, Watcher,
};
pub use cli::{main, run_command};
pub use data::site::Method;
pub use pipeline::Stage;
