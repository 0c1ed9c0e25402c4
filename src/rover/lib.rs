//! A companion: the wheeled rover. The main job builds without it.
//!
//! [`route`] plans a way over a map, [`scouting`] drives one with a hopper as its scout, [`ground`] tells ground types by
//! their colour, and [`drive`] drives by those types and reckons where it ends.

pub mod data;
pub mod drive;
pub mod ground;
pub mod line;
pub mod planning;
pub mod route;
pub mod scouting;
