//! Recognition of landforms in an image or an elevation model, after Misu, Hashimoto and Ninomiya, "Autonomy in
//! guidance using image-based terrain recognition and optical navigation".
//!
//! No shape is reconstructed. Each pixel is scored against nine categories of normals (`normals`), by its measured
//! gradient or by its brightness (`shading`). Blocks of 3 x 3 samples are matched with the forms' templates (`forms`,
//! `matching`). Fuzzy logic joins the forms' truth values as an `expression` demands (`recognise`), and the truest
//! places are the `sites`.
//!
//! Directions are those of a map that lies as the image does: east is to the right, and north is up.

pub mod expression;
mod forms;
mod matching;
mod normals;
pub mod recognise;
pub mod shading;
pub mod sites;
