//! From a hop's frames to a metric cloud in the site frame, in the order of the stages.
//!
//! [`frames`] prepares the images, [`tracks`] follows the ground through them and [`sfm`] poses them. [`scale`] finds
//! metres and the vertical, [`dense`] makes the cloud, [`rocks`] measures the rocks on it and [`align`] joins the hops.
//! [`checks`] compares their results with what else is known. [`bundle`] is the adjustment that `sfm` and `scale` share,
//! and `adjust` the least squares under it and under `align`.

mod adjust;
pub mod align;
pub mod bundle;
pub mod checks;
pub mod dense;
pub mod frames;
pub mod recording;
pub mod rocks;
pub mod scale;
pub mod sfm;
pub mod tracks;
