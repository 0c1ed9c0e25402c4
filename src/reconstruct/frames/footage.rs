//! A hop's frames as pyramids with one common brightness scale.

use imageproc::distance_transform::{Norm, distance_transform};
use nalgebra::Vector2;
use rayon::prelude::*;

use crate::data::frame::Frame;
use crate::raster::Raster;
use crate::raster::filter::{decimate, gaussian_blur};
use crate::raster::inpaint::Inpainter;
use crate::raster::texture::Texture;
use crate::stats::quantile;

/// The level that a hop's bright ground is scaled to, so that thresholds mean the same at any bit depth or exposure.
const BRIGHT_LEVEL: f32 = 200.0;
/// Takes the edge off noise and aliasing, which bilinear sampling would turn into a pull towards whole pixels.
const BASE_BLUR_PX: f32 = 0.35;
const SMALLEST_LEVEL_PX: usize = 24;
/// Frames with a shorter side cannot be matched.
pub const MIN_SIDE_PX: usize = 64;

pub struct Picture {
    /// Pixel `x` of level `k` lies at `x * 2^k` in the frame. Masked pixels are filled in, and have no texture.
    pub levels: Vec<Texture>,
    colour: Option<Raster<[u8; 3]>>,
}

impl Picture {
    pub fn colour_at(&self, x: usize, y: usize) -> [u8; 3] {
        self.colour.as_ref().map_or_else(|| [self.levels[0].pixel(x, y) as u8; 3], |colour| colour[(x, y)])
    }
}

pub struct Footage {
    pub pictures: Vec<Picture>,
    /// Pixels to the nearest masked one; absent without a mask.
    clearance_px: Option<image::GrayImage>,
}

impl Footage {
    /// The frames and the mask (false is ignored) must share one size.
    pub fn new(frames: Vec<Frame>, mask: Option<&Raster<bool>>) -> Self {
        // A gleaming hull must not set the ground's brightness.
        let bright_level = |Frame { grey, .. }: &Frame| {
            let samples = (0..grey.values.len()).step_by(61).filter(|&i| mask.is_none_or(|mask| mask.values[i]));
            quantile(samples.map(|i| f64::from(grey.values[i])), 0.97)
        };
        let bright = quantile(frames.iter().filter_map(bright_level), 0.75).unwrap_or(0.0) as f32;
        let gain = if bright > 0.0 { BRIGHT_LEVEL / bright } else { 1.0 };
        let clearance_px = mask.map(|mask| {
            let ignored = |x, y| image::Luma([u8::from(!mask[(x as usize, y as usize)])]);
            distance_transform(&image::GrayImage::from_fn(mask.width as u32, mask.height as u32, ignored), Norm::LInf)
        });
        let inpainter = mask.map(Inpainter::new);
        let pictures = frames.into_par_iter().map(|frame| prepare(frame, gain, inpainter.as_ref())).collect();
        Self { pictures, clearance_px }
    }

    /// There must be a picture.
    pub fn size(&self) -> (usize, usize) {
        (self.pictures[0].levels[0].width, self.pictures[0].levels[0].height)
    }

    /// Whether a square of this half-width lies inside the frame and clear of the mask.
    pub fn is_clear(&self, pixel: &Vector2<f32>, radius_px: f32) -> bool {
        let (width, height) = self.size();
        let inside = |at: f32, size: usize| at >= radius_px && at <= size as f32 - 1.0 - radius_px;
        inside(pixel.x, width)
            && inside(pixel.y, height)
            && self.clearance_px.as_ref().is_none_or(|clearance| {
                f32::from(clearance.get_pixel(pixel.x.round() as u32, pixel.y.round() as u32).0[0]) > radius_px + 1.0
            })
    }
}

fn prepare(Frame { mut grey, colour }: Frame, gain: f32, inpainter: Option<&Inpainter>) -> Picture {
    grey.values.iter_mut().for_each(|value| *value *= gain);
    if let Some(inpainter) = inpainter {
        inpainter.fill(&mut grey);
    }
    let mut level = gaussian_blur(&grey, BASE_BLUR_PX);
    let mut levels = vec![Texture::new(&level)];
    while level.width.min(level.height) >= 2 * SMALLEST_LEVEL_PX {
        level = decimate(&gaussian_blur(&level, 1.1));
        levels.push(Texture::new(&level));
    }
    Picture { levels, colour }
}
