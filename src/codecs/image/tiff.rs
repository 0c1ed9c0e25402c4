//! TIFF, with the sample types that sensors, calibration pipelines and map makers write.
//!
//! The tiff crate reads the tags, and [`tiff_blocks`](super::tiff_blocks) the samples.

use std::io::Cursor;

use hopmap_data::samples::{Element, Kind, Samples, Scaling, Shape, Values};
use hopmap_formats::Outcome;
use tiff::TiffError;
use tiff::decoder::{Decoder, Limits};
use tiff::tags::{ByteOrder, Tag};

use super::tiff_blocks::{Coding, Compression};
use super::{MAX_FILE_BYTES, damaged, decode_by_image_crate, unsupported};

pub type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

const WHITE_IS_ZERO: usize = 0;
const BLACK_IS_ZERO: usize = 1;
const RGB: usize = 2;
const TRANSPARENCY_MASK: usize = 4;
const SEPARATE_PLANES: usize = 2;

/// One image of a file.
pub struct Page {
    /// The numbers as they are stored.
    pub samples: Samples,
    /// For each pixel, whether the file leaves out its tile or strip. Its samples are then zero.
    pub is_absent: Vec<bool>,
}

pub fn decode(bytes: &[u8]) -> Outcome<Samples> {
    let mut reader = open(bytes)?;
    let Page { mut samples, .. } = read_page(&mut reader, bytes, true)?;
    let no_data = reader.get_tag_ascii_string(Tag::GdalNodata).ok();
    samples.scaling.no_data.extend(no_data.and_then(|text| text.trim().parse::<f64>().ok()));
    Ok(samples)
}

pub fn size_of(bytes: &[u8]) -> Option<(u32, u32)> {
    open(bytes).ok()?.dimensions().ok()
}

pub fn open(bytes: &[u8]) -> Outcome<Reader<'_>> {
    let mut limits = Limits::default();
    limits.intermediate_buffer_size = bytes.len();
    Ok(Decoder::new(Cursor::new(bytes)).map_err(explain)?.with_limits(limits))
}

/// Reads the reader's present image. The image crate serves for other compressions and colours, but only for the
/// file's first.
pub fn read_page(reader: &mut Reader, bytes: &[u8], is_first: bool) -> Outcome<Page> {
    let (width, height) = reader.dimensions().map_err(explain)?;
    let bands = number(reader, Tag::SamplesPerPixel, 1)?;
    let shape = Shape::new(width as usize, height as usize, bands)?;
    let photometric = number(reader, Tag::PhotometricInterpretation, BLACK_IS_ZERO)?;
    let is_plain = [WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, TRANSPARENCY_MASK].contains(&photometric)
        && number(reader, Tag::FillOrder, 1)? == 1;
    let Some(compression) = Compression::of_code(number(reader, Tag::Compression, 1)?)?.filter(|_| is_plain) else {
        let samples = is_first.then(|| decode_by_image_crate(bytes, image::ImageFormat::Tiff));
        let samples = samples.ok_or_else(|| unsupported("a mask that is compressed as a picture"))??;
        return Ok(Page { is_absent: vec![false; shape.width * shape.height], samples });
    };
    let element = element(reader)?;
    let coding = Coding { compression, element, predictor: number(reader, Tag::Predictor, 1)? };
    let (values, is_absent) = read_blocks(reader, bytes, shape, &coding)?;
    let is_alpha = matches!(number(reader, Tag::ExtraSamples, 0)?, 1 | 2) || photometric == RGB;
    let mut samples = Samples::plain(shape, values, is_alpha && bands % 2 == 0);
    if photometric == WHITE_IS_ZERO && bands == 1 {
        let white = if element.kind == Kind::Unsigned { (element.bits as f64).exp2() - 1.0 } else { 1.0 };
        samples.scaling = Scaling { gain: -1.0, offset: white, ..Scaling::default() };
    }
    Ok(Page { samples, is_absent })
}

/// A tag's first number.
pub fn number(reader: &mut Reader, tag: Tag, default: usize) -> Outcome<usize> {
    let numbers = reader.find_tag_unsigned_vec::<u32>(tag).map_err(explain)?;
    Ok(numbers.and_then(|numbers| numbers.first().copied()).map_or(default, |number| number as usize))
}

fn element(reader: &mut Reader) -> Outcome<Element> {
    let (bits, format) = (number(reader, Tag::BitsPerSample, 1)?, number(reader, Tag::SampleFormat, 1)?);
    let kind = match (format, bits) {
        (1 | 4, 1..=32 | 64) => Kind::Unsigned,
        (2, 1..=32 | 64) => Kind::Signed,
        (3, 16 | 32 | 64) => Kind::Real,
        _ => return Err(unsupported(format!("a TIFF of {bits} bits in sample format {format}"))),
    };
    Ok(Element { kind, bits, is_big_endian: reader.byte_order() == ByteOrder::BigEndian })
}

/// The samples row by row with the bands of a pixel together, and which pixels are absent.
fn read_blocks(reader: &mut Reader, bytes: &[u8], shape: Shape, coding: &Coding) -> Outcome<(Values, Vec<bool>)> {
    let Shape { width, height, bands } = shape;
    let (block, tags) = match number(reader, Tag::TileWidth, 0)? {
        0 => {
            let rows = number(reader, Tag::RowsPerStrip, height)?.min(height);
            (Shape::new(width, rows, 1)?, [Tag::StripOffsets, Tag::StripByteCounts])
        }
        columns => {
            (Shape::new(columns, number(reader, Tag::TileLength, 0)?, 1)?, [Tag::TileOffsets, Tag::TileByteCounts])
        }
    };
    let [offsets, lengths] = tags.map(|tag| reader.get_tag_u64_vec(tag).map_err(explain));
    let (offsets, lengths) = (offsets?, lengths?);
    let planes = if number(reader, Tag::PlanarConfiguration, 1)? == SEPARATE_PLANES { bands } else { 1 };
    let (across, down, stride) = (width.div_ceil(block.width), height.div_ceil(block.height), bands / planes);
    if offsets.len().min(lengths.len()) < planes * across * down {
        return Err(damaged("too few strips or tiles"));
    }
    if (across * block.width * height * bands) as u64 * coding.element.bits as u64 > 8 * MAX_FILE_BYTES {
        return Err(unsupported("a TIFF that unpacks to over 1 GiB"));
    }
    let mut values = coding.element.zeros(shape.samples());
    let mut is_absent = vec![false; width * height];
    for (index, (&offset, &length)) in offsets.iter().zip(&lengths).enumerate().take(planes * across * down) {
        let (left, top) = (index % across * block.width, index / across % down * block.height);
        let (columns, rows) = (block.width.min(width - left), block.height.min(height - top));
        if offset == 0 || length == 0 {
            (top..top + rows).for_each(|y| is_absent[y * width + left..][..columns].fill(true));
            continue;
        }
        let packed = bytes.get(offset as usize..).ok_or_else(|| damaged("a strip or tile lies past its end"))?;
        let packed = packed.get(..length as usize).unwrap_or(packed);
        coding.decode(packed, block.width * stride, stride, rows, |row, numbers| {
            let first = ((top + row) * width + left) * bands + index / (across * down);
            for (at, &bits) in numbers[..columns * stride].iter().enumerate() {
                values.set(first + at * planes, bits, &coding.element);
            }
        })?;
    }
    Ok((values, is_absent))
}

pub fn explain(error: TiffError) -> String {
    match error {
        TiffError::UnsupportedError(_) => unsupported(error),
        _ => damaged(error),
    }
}
