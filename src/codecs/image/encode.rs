//! Writing PNG and JPEG.

use std::borrow::Cow;

use hopmap_base::stats::median;
use hopmap_data::surface::Orthoimage;
use hopmap_formats::Outcome;
use hopmap_raster::Raster;
use image::codecs::jpeg::JpegEncoder;
use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};
use jpeg_encoder::{ImageBuffer, JpegColorType, rgb_to_ycbcr};

/// Grey as `u8` or `u16`, RGB as `[u8; 3]` or RGBA as `[u8; 4]`.
pub trait Pixel: Copy {
    const KIND: ExtendedColorType;
    fn native_bytes(pixels: &[Self]) -> Cow<'_, [u8]>;
}

impl Pixel for u8 {
    const KIND: ExtendedColorType = ExtendedColorType::L8;
    fn native_bytes(pixels: &[Self]) -> Cow<'_, [u8]> {
        pixels.into()
    }
}

impl Pixel for u16 {
    const KIND: ExtendedColorType = ExtendedColorType::L16;
    fn native_bytes(pixels: &[Self]) -> Cow<'_, [u8]> {
        pixels.iter().flat_map(|pixel| pixel.to_ne_bytes()).collect()
    }
}

impl Pixel for [u8; 3] {
    const KIND: ExtendedColorType = ExtendedColorType::Rgb8;
    fn native_bytes(pixels: &[Self]) -> Cow<'_, [u8]> {
        pixels.as_flattened().into()
    }
}

impl Pixel for [u8; 4] {
    const KIND: ExtendedColorType = ExtendedColorType::Rgba8;
    fn native_bytes(pixels: &[Self]) -> Cow<'_, [u8]> {
        pixels.as_flattened().into()
    }
}

pub fn encode_png<P: Pixel>(image: &Raster<P>) -> Outcome<Vec<u8>> {
    encode(&P::native_bytes(&image.values), (image.width, image.height), P::KIND, None)
}

/// The `quality` runs from 1 to 100. JPEG holds no 16-bit pixels.
pub fn encode_jpeg<P: Pixel>(image: &Raster<P>, quality: u8) -> Outcome<Vec<u8>> {
    encode(&P::native_bytes(&image.values), (image.width, image.height), P::KIND, Some(quality))
}

/// The same for the report's many pictures, by an encoder that is several times faster. Rendered frames keep the other,
/// so that a scene and its seed always give the same mission.
pub fn encode_rgb_jpeg(samples: &[u8], size: (u32, u32), quality: u8) -> Outcome<Vec<u8>> {
    encode_fast_jpeg(samples, size, 3, quality)
}

pub fn encode_grey_jpeg(levels: &[u8], size: (u32, u32), quality: u8) -> Outcome<Vec<u8>> {
    encode_fast_jpeg(levels, size, 1, quality)
}

/// An orthoimage as the JPEG of a mesh.
///
/// Unseen pixels get the ground's typical colour. Black would bleed into the edges of holes as a viewer zooms out.
pub fn encode_texture(ortho: &Orthoimage, quality: u8) -> Outcome<Vec<u8>> {
    /// The typical colour is taken from one pixel in so many.
    const COLOUR_STRIDE: usize = 101;
    let pixels = &ortho.cells;
    let seen = || pixels.values.iter().step_by(COLOUR_STRIDE).filter(|pixel| pixel[3] > 0);
    let typical = [0, 1, 2].map(|band| median(seen().map(|pixel| pixel[band].into())).unwrap_or(0.0) as u8);
    let colours = pixels.map(|&[colour @ .., alpha]| if alpha > 0 { colour } else { typical });
    encode_rgb_jpeg(colours.values.as_flattened(), (pixels.width as u32, pixels.height as u32), quality)
}

/// Grey or RGB samples. The encoder's own entry for plain samples would compile it for eighteen kinds of image.
struct Rows<'a> {
    samples: &'a [u8],
    width: u16,
    height: u16,
    bands: usize,
}

impl ImageBuffer for Rows<'_> {
    fn get_jpeg_color_type(&self) -> JpegColorType {
        if self.bands == 1 { JpegColorType::Luma } else { JpegColorType::Ycbcr }
    }

    fn width(&self) -> u16 {
        self.width
    }

    fn height(&self) -> u16 {
        self.height
    }

    fn fill_buffers(&self, y: u16, [luma, blue, red, _]: &mut [Vec<u8>; 4]) {
        let length = usize::from(self.width) * self.bands;
        let row = &self.samples[usize::from(y) * length..][..length];
        if self.bands == 1 {
            return luma.extend_from_slice(row);
        }
        let converted = || row.as_chunks().0.iter().map(|&[red, green, blue]| rgb_to_ycbcr(red, green, blue));
        luma.extend(converted().map(|pixel| pixel.0));
        blue.extend(converted().map(|pixel| pixel.1));
        red.extend(converted().map(|pixel| pixel.2));
    }
}

fn encode_fast_jpeg(samples: &[u8], (width, height): (u32, u32), bands: usize, quality: u8) -> Outcome<Vec<u8>> {
    let side = |pixels: u32| u16::try_from(pixels).map_err(|_| "the picture is too large for a JPEG");
    let mut bytes = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut bytes, quality);
    encoder.set_sampling_factor(jpeg_encoder::SamplingFactor::R_4_4_4);
    encoder
        .encode_image(Rows { samples, width: side(width)?, height: side(height)?, bands })
        .map_err(|error| error.to_string())?;
    Ok(bytes)
}

/// PNG, or with a quality JPEG.
fn encode(
    samples: &[u8],
    (width, height): (usize, usize),
    kind: ExtendedColorType,
    quality: Option<u8>,
) -> Outcome<Vec<u8>> {
    let (mut bytes, width, height) = (Vec::new(), width as u32, height as u32);
    let written = match quality {
        Some(quality) => JpegEncoder::new_with_quality(&mut bytes, quality).write_image(samples, width, height, kind),
        None => PngEncoder::new(&mut bytes).write_image(samples, width, height, kind),
    };
    written.map(|()| bytes).map_err(|error| error.to_string())
}
