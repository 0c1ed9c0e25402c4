//! Recognition of landforms in an image or an elevation model, after Misu, Hashimoto and Ninomiya.
//!
//! Directions are those of a map that lies as the image does: east is to the right, and north is up.

pub mod expression;
mod forms;
mod normals;
pub mod recognise;
pub mod shading;
pub mod sites;
