//! Pictures and pages for people.
//!
//! The files in `templates/` are copied into `report.html` as they are, comments and all.

pub mod charts;
mod checks;
mod doubts;
pub mod flat_ground;
pub mod page;
pub mod pictures;
pub mod plots;
pub mod readout;
pub mod scene;
pub mod table;
pub mod text;
