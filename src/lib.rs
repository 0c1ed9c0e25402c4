//! Offline photogrammetry for hopping rovers: from the frames of a flight to a metric map and the next hop.
//!
//! [`Job`] runs a pipeline on a mission, [`OutputFolder`] reads what it made, and [`Selection`] chooses a hop on any
//! cloud or elevation model. The folder `examples` shows them at work. All that is public here keeps working in later
//! releases.

#![warn(missing_docs)]

mod api;
mod cli;

pub use api::{
    Aim, Choice, Cloud, DetailedError, Doubt, Error, ExportFormat, Exported, Hop, Job, Method, OutputFolder, Pose,
    Progress, Raster, Results, Selection, Site, Stage, Watcher,
};
pub use cli::{main, run_command};
