//! The frames that are in memory at one time.

use nalgebra::{Vector2, Vector3};

use crate::raster::Raster;

pub type Picture = Raster<[u8; 3]>;

/// The pictures of some consecutive views.
pub struct Batch {
    pub first_view: usize,
    pub pictures: Vec<Picture>,
}

impl Batch {
    pub fn picture_of(&self, view: usize) -> Option<&Picture> {
        self.pictures.get(view.checked_sub(self.first_view)?)
    }
}

/// Bilinear interpolation; the border's colours continue outwards.
#[inline(always)]
pub fn colour_at(picture: &Picture, pixel: Vector2<f32>) -> Vector3<f32> {
    let x = pixel.x.clamp(0.0, picture.width as f32 - 1.01);
    let y = pixel.y.clamp(0.0, picture.height as f32 - 1.01);
    let (left, top) = (x as i32 as usize, y as i32 as usize);
    let along = |row: usize| {
        let [first, second] = [left, left + 1].map(|column| Vector3::from(picture[(column, row)].map(f32::from)));
        first + (second - first) * (x - left as f32)
    };
    let upper = along(top);
    upper + (along(top + 1) - upper) * (y - top as f32)
}
