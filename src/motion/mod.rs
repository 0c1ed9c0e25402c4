//! How a body flies and bounces.

pub mod ballistics;
pub mod bounce;
