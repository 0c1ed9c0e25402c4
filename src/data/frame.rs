//! A decoded camera frame.

use crate::raster::Raster;

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// The brightness at the file's full depth; 1 is the largest value that its sample type holds.
    pub grey: Raster<f32>,
    /// The colours, which serve only to colour points; absent in a grey image.
    pub colour: Option<Raster<[u8; 3]>>,
}
