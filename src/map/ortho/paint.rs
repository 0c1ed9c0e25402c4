//! Resampling the frames onto the cells that chose them.

use nalgebra::{Point3, Vector2, Vector3};
use rayon::prelude::*;

use super::blocks::Blocks;
use super::pictures::{Batch, colour_at};
use super::sight::Scene;
use crate::raster::Raster;
use crate::simd::vectorised;

/// Where a frame is finer than the orthoimage, a pixel is the mean of up to so many samples a side.
const MAX_SAMPLES: f32 = 4.0;

/// It stands for no view, and is in no batch. An `Option` would double the size of a raster of views.
pub const NO_VIEW: u32 = u32::MAX;

/// Paints the cells whose `chosen` view is in the batch.
pub fn paint(pixels: &mut Raster<[u8; 4]>, scene: &Scene, blocks: &Blocks, chosen: &Raster<u32>, batch: &Batch) {
    let width = pixels.width;
    let split = width / chosen.width;
    pixels.values.par_chunks_mut(width * split).enumerate().for_each(|(y, rows)| {
        for (x, view) in chosen.row(y).iter().map(|&view| view as usize).enumerate() {
            let Some(picture) = batch.picture_of(view) else { continue };
            let Some(quad) = Quad::of(scene, view, (x, y)) else { continue };
            let count = (quad.shorter_side_px() / split as f32).round().clamp(1.0, MAX_SAMPLES) as usize;
            let gain = blocks.gain_at(view, (x, y)) / (count * count) as f32;
            let step = ((split * count) as f32).recip();
            let shares = |pixel: usize| (pixel * count..(pixel + 1) * count).map(|index| (index as f32 + 0.5) * step);
            vectorised!({
                for row in 0..split {
                    for (column, pixel) in rows[row * width + x * split..][..split].iter_mut().enumerate() {
                        let mut sum = Vector3::zeros();
                        for down in shares(row) {
                            for across in shares(column) {
                                sum += colour_at(picture, quad.at(across, down));
                            }
                        }
                        let [red, green, blue] = [sum.x, sum.y, sum.z].map(|sum: f32| (sum * gain + 0.5) as u8);
                        *pixel = [red, green, blue, u8::MAX];
                    }
                }
            });
        }
    });
}

/// The pixels of a cell's corners in a frame: top left, top right, bottom left and bottom right.
struct Quad([Vector2<f32>; 4]);

impl Quad {
    fn of(scene: &Scene, view: usize, (x, y): (usize, usize)) -> Option<Self> {
        let pixel = |right, down| Some(scene.project(view, &corner_m(scene, (x + right, y + down)))?.cast());
        Some(Self([pixel(0, 0)?, pixel(1, 0)?, pixel(0, 1)?, pixel(1, 1)?]))
    }

    fn shorter_side_px(&self) -> f32 {
        let Self([top_left, top_right, bottom_left, _]) = self;
        (top_right - top_left).norm().min((bottom_left - top_left).norm())
    }

    #[inline(always)]
    fn at(&self, across: f32, down: f32) -> Vector2<f32> {
        let Self([top_left, top_right, bottom_left, bottom_right]) = self;
        top_left.lerp(bottom_left, down).lerp(&top_right.lerp(bottom_right, down), across)
    }
}

/// The ground at the top left corner of a cell, at the mean height of the seen cells that meet there.
fn corner_m(scene: &Scene, (x, y): (usize, usize)) -> Point3<f64> {
    let (left, above) = (x.wrapping_sub(1), y.wrapping_sub(1));
    let seen = [(left, above), (x, above), (left, y), (x, y)].into_iter().filter_map(|cell| scene.ground_m(cell));
    let (sum_m, count) = seen.fold((0.0, 0.0), |(sum_m, count), ground_m| (sum_m + ground_m.z, count + 1.0));
    let at = scene.heights_m.placement;
    Point3::new(at.left_m + x as f64 * at.cell_m, at.top_m - y as f64 * at.cell_m, sum_m / count)
}
