//! Frames prepared for matching.
//!
//! [`flaws`] finds what the camera adds to every frame: a Bayer mosaic, stuck pixels, and things that are fixed in the
//! image. [`footage`] then turns the cleaned frames into pyramids with one brightness scale.

pub(crate) mod brightness;
mod directions;
mod fixed;
pub mod flaws;
pub mod footage;
mod mosaic;
mod stuck;
pub mod views;
