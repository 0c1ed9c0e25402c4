//! Pictures and pages for people.

pub mod charts;
mod doubts;
pub mod page;
pub mod pictures;
pub mod scene;
pub mod table;
pub mod text;
