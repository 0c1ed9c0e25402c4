//! TIFF, with the sample types that sensors and calibration pipelines write.

use std::io::Cursor;

use tiff::decoder::{ChunkType, Decoder, DecodingResult, Limits};
use tiff::tags::{SampleFormat, Tag};
use tiff::{ColorType, TiffError};

use super::{MAX_FILE_BYTES, damaged, decode_by_image_crate, unsupported};
use crate::formats::Outcome;
use crate::formats::samples::{Samples, Shape, Values};

type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

pub fn decode(bytes: &[u8]) -> Outcome<Samples> {
    let mut reader = open(bytes)?;
    let (width, height) = reader.dimensions().map_err(explain)?;
    let shape = |bands: usize| Shape::new(width as usize, height as usize, bands);
    let (shape, values) = match reader.colortype().map_err(explain)? {
        ColorType::Gray(bits @ (1..=7 | 9..=15)) => (shape(1)?, read_packed(bytes, shape(1)?, bits.into())?),
        ColorType::Gray(_) => (shape(1)?, read(bytes, shape(1)?)?),
        ColorType::RGB(_) => (shape(3)?, read(bytes, shape(3)?)?),
        ColorType::Multiband { num_samples: bands @ 3.., .. } => {
            (shape(bands.into())?, read(bytes, shape(bands.into())?)?)
        }
        _ => return decode_by_image_crate(bytes, image::ImageFormat::Tiff),
    };
    let mut samples = Samples::plain(shape, values, false);
    let no_data = reader.get_tag_ascii_string(Tag::GdalNodata).ok();
    samples.scaling.no_data.extend(no_data.and_then(|text| text.trim().parse::<f64>().ok()));
    Ok(samples)
}

pub fn size_of(bytes: &[u8]) -> Option<(u32, u32)> {
    open(bytes).ok()?.dimensions().ok()
}

fn open(bytes: &[u8]) -> Outcome<Reader<'_>> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = MAX_FILE_BYTES as usize;
    limits.intermediate_buffer_size = bytes.len();
    Ok(Decoder::new(Cursor::new(bytes)).map_err(explain)?.with_limits(limits))
}

/// The TIFF crate reads tiles row by row, which its LZW decoder can take for the end of the data. So it is shown the
/// tiles as one column, where it reads each whole.
fn read(bytes: &[u8], shape: Shape) -> Outcome<Values> {
    let mut reader = open(bytes)?;
    let mut layout = Layout { shape, tile_width: shape.width, tile_height: shape.height, planes: 1 };
    let stacked;
    if reader.get_chunk_type() == ChunkType::Tile {
        let (width, height) = reader.chunk_dimensions();
        let tile = Shape::new(width as usize, height as usize, 1)?;
        (layout.tile_width, layout.tile_height) = (tile.width, tile.height);
        let column = [(Tag::ImageWidth, tile.width), (Tag::ImageLength, layout.tiles() * tile.height)];
        stacked = with_tags(bytes, &column).ok_or_else(|| damaged("no tags"))?;
        reader = open(&stacked)?;
    }
    let mut decoded = DecodingResult::U8(Vec::new());
    layout.planes = reader.read_image_to_buffer(&mut decoded).map_err(explain)?.planes;
    fn widened<T: Into<f64>>(values: Vec<T>) -> Values {
        Values::Other(values.into_iter().map(Into::into).collect())
    }
    match decoded {
        DecodingResult::U8(values) => layout.in_order(values).map(Values::U8),
        DecodingResult::U16(values) => layout.in_order(values).map(Values::U16),
        DecodingResult::U32(values) => layout.in_order(values).map(widened),
        DecodingResult::I8(values) => layout.in_order(values).map(widened),
        DecodingResult::I16(values) => layout.in_order(values).map(widened),
        DecodingResult::I32(values) => layout.in_order(values).map(widened),
        DecodingResult::F16(values) => layout.in_order(values).map(widened),
        DecodingResult::F32(values) => layout.in_order(values).map(widened),
        DecodingResult::F64(values) => layout.in_order(values).map(Values::Other),
        DecodingResult::U64(_) | DecodingResult::I64(_) => Err(unsupported("a TIFF of 64-bit integers")),
    }
}

/// How the decoded samples lie: by plane, tile, row and pixel. An image in strips counts as one tile.
struct Layout {
    shape: Shape,
    tile_width: usize,
    tile_height: usize,
    /// There is one plane, or one for each band.
    planes: usize,
}

impl Layout {
    fn tiles(&self) -> usize {
        self.shape.width.div_ceil(self.tile_width) * self.shape.height.div_ceil(self.tile_height)
    }

    /// Puts the samples row by row, with the bands of a pixel together.
    fn in_order<T: Copy>(&self, stored: Vec<T>) -> Outcome<Vec<T>> {
        let Shape { width, height, bands } = self.shape;
        let (columns, rows) = (self.tile_width, self.tile_height);
        let pixels_per_plane = self.tiles() * columns * rows;
        if stored.len() != pixels_per_plane * bands {
            return Err(unsupported("a TIFF with these extra bands, or this large"));
        }
        let (pixel_stride, band_stride) = if self.planes == 1 { (bands, 1) } else { (1, pixels_per_plane) };
        let mut values = Vec::with_capacity(self.shape.samples());
        for y in 0..height {
            for x in 0..width {
                let tile = y / rows * width.div_ceil(columns) + x / columns;
                let pixel = (tile * rows + y % rows) * columns + x % columns;
                values.extend((0..bands).map(|band| stored[pixel * pixel_stride + band * band_stride]));
            }
        }
        Ok(values)
    }
}

/// The TIFF crate does not unpack samples that straddle bytes. It is shown each row as that many 8-bit pixels, so that
/// it still does the strips, tiles and decompression.
fn read_packed(bytes: &[u8], shape: Shape, bits: usize) -> Outcome<Values> {
    let mut reader = open(bytes)?;
    let mut tag = |tag| reader.find_tag_unsigned::<u32>(tag).map_err(explain);
    let refuse = || unsupported(format!("a {bits}-bit TIFF that is signed or predicted"));
    let is_unsigned = tag(Tag::SampleFormat)?.is_none_or(|format| format == u32::from(SampleFormat::Uint.to_u16()));
    if !is_unsigned || tag(Tag::Predictor)?.is_some_and(|predictor| predictor != 1) {
        return Err(refuse());
    }
    let in_bytes = |pixels: usize| (pixels * bits).div_ceil(8);
    let row_bytes = in_bytes(shape.width);
    let tile_bytes = in_bytes(tag(Tag::TileWidth)?.unwrap_or(0) as usize);
    let changes = [(Tag::BitsPerSample, 8), (Tag::ImageWidth, row_bytes), (Tag::TileWidth, tile_bytes)];
    let as_eight_bits = with_tags(bytes, &changes).ok_or_else(|| damaged("no tags"))?;
    let Values::U8(rows) = read(&as_eight_bits, Shape { width: row_bytes, ..shape })? else { return Err(refuse()) };
    let sample = |row: &[u8], x: usize| {
        let window = [0, 1, 2, 3].map(|i| row.get(x * bits / 8 + i).copied().unwrap_or(0));
        (u32::from_be_bytes(window) << (x * bits % 8) >> (32 - bits)) as u16
    };
    Ok(Values::U16(
        rows.chunks_exact(row_bytes).flat_map(|row| (0..shape.width).map(move |x| sample(row, x))).collect(),
    ))
}

/// A copy of the file in which these tags of the first image, where it has them, are set to one LONG each. The TIFF
/// crate cannot edit a file, so the directory's entries are patched here.
fn with_tags(bytes: &[u8], changes: &[(Tag, usize)]) -> Option<Vec<u8>> {
    const LONG: usize = 4;
    const BIG_TIFF: usize = 43;
    let in_file_order = |mut field: Vec<u8>| {
        if bytes.starts_with(b"II") {
            field.reverse();
        }
        field
    };
    let number = |field: &[u8]| in_file_order(field.to_vec()).iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
    let field = |value: usize, length: usize| in_file_order((value as u64).to_be_bytes()[8 - length..].to_vec());
    let (word, count_bytes) = if number(bytes.get(2..4)?) == BIG_TIFF { (8, 8) } else { (4, 2) };
    let mut copy = bytes.to_vec();
    let directory_at = number(bytes.get(word..2 * word)?);
    let (count, entries) = copy.get_mut(directory_at..)?.split_at_mut_checked(count_bytes)?;
    // An entry holds a tag and a type of two bytes each, then a count and a value of one word each.
    for entry in entries.chunks_exact_mut(4 + 2 * word).take(number(count)) {
        if let Some(&(_, value)) = changes.iter().find(|(tag, _)| usize::from(tag.to_u16()) == number(&entry[..2])) {
            entry[2..8 + word].copy_from_slice(&[field(LONG, 2), field(1, word), field(value, 4)].concat());
        }
    }
    Some(copy)
}

fn explain(error: TiffError) -> String {
    match error {
        TiffError::UnsupportedError(_) => unsupported(error),
        _ => damaged(error),
    }
}
