//! The rows of one strip or tile of a TIFF (TIFF 6.0, sections 9, 13 and 14, and Adobe's technical note 3).
//!
//! The tiff crate needs a C library for Zstandard, lacks LZMA, packed samples and absent tiles, and takes the end of a
//! row in a tile for the end of its LZW data.

use std::io::{self, Read};

use hopmap_data::samples::Element;
use hopmap_formats::Outcome;

use super::{damaged, unsupported};

const HORIZONTAL_PREDICTOR: usize = 2;
const FLOAT_PREDICTOR: usize = 3;
/// The strongest preset of xz needs half of this.
const MAX_LZMA_MEMORY_KB: u32 = 128 << 10;

#[derive(Clone, Copy)]
pub enum Compression {
    None,
    Lzw,
    Deflate,
    PackBits,
    Lzma,
    Zstandard,
}

pub struct Coding {
    pub compression: Compression,
    pub element: Element,
    pub predictor: usize,
}

impl Compression {
    /// `None` for one that serves pictures, such as JPEG.
    pub fn of_code(code: usize) -> Outcome<Option<Self>> {
        Ok(Some(match code {
            1 => Self::None,
            5 => Self::Lzw,
            8 | 32946 => Self::Deflate,
            32773 => Self::PackBits,
            34925 => Self::Lzma,
            50000 => Self::Zstandard,
            34887 => return Err(unsupported("a TIFF compressed by LERC; gdal_translate converts it")),
            _ => return Ok(None),
        }))
    }

    fn unpack(self, packed: &[u8], plain: &mut [u8]) -> io::Result<()> {
        // Reading on reaches the checksum.
        let mut fill = |stream: &mut dyn Read| stream.read_exact(plain).and_then(|()| stream.read(&mut [0]).map(drop));
        match self {
            Self::None => fill(&mut &*packed),
            Self::Deflate => fill(&mut flate2::bufread::ZlibDecoder::new(packed)),
            Self::Lzma => fill(&mut lzma_rust2::XzReader::new_mem_limit(packed, false, MAX_LZMA_MEMORY_KB)),
            Self::Zstandard => fill(&mut ruzstd::decoding::StreamingDecoder::new(packed).map_err(io::Error::other)?),
            Self::Lzw => unpack_lzw(packed, plain),
            Self::PackBits => unpack_runs(packed, plain).ok_or(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}

impl Coding {
    /// Gives `take_row` the number of each of the first `rows`, and the bits of its `count` samples. A pixel has `stride`
    /// of them.
    pub fn decode(
        &self,
        packed: &[u8],
        count: usize,
        stride: usize,
        rows: usize,
        mut take_row: impl FnMut(usize, &[u64]),
    ) -> Outcome<()> {
        let bits = self.element.bits;
        let is_in_bytes = matches!(bits, 8 | 16 | 32 | 64);
        if self.predictor != 1 && !is_in_bytes {
            return Err(unsupported(format!("a {bits}-bit TIFF with a predictor")));
        }
        let row_bytes = (count * bits).div_ceil(8);
        let mut plain = vec![0; rows * row_bytes];
        self.compression.unpack(packed, &mut plain).map_err(damaged)?;
        let mut numbers = Vec::with_capacity(count);
        for (index, row) in plain.chunks_exact_mut(row_bytes).enumerate() {
            numbers.clear();
            if self.predictor == FLOAT_PREDICTOR {
                // The row holds differences of bytes, with the highest byte of every sample first.
                (stride..row_bytes).for_each(|at| row[at] = row[at].wrapping_add(row[at - stride]));
                let number =
                    |at: usize| row[at..].iter().step_by(count).fold(0, |sum, &byte| sum << 8 | u64::from(byte));
                numbers.extend((0..count).map(number));
            } else if is_in_bytes {
                numbers.extend(row.chunks_exact(bits / 8).map(|bytes| self.element.bits_in(bytes)));
            } else {
                numbers.extend((0..count).map(|at| bits_at(row, at * bits, bits)));
            }
            if self.predictor == HORIZONTAL_PREDICTOR {
                let mask = u64::MAX >> (64 - bits);
                (stride..count).for_each(|at| numbers[at] = numbers[at].wrapping_add(numbers[at - stride]) & mask);
            }
            take_row(index, &numbers);
        }
        Ok(())
    }
}

/// A number of at most 32 bits that may straddle bytes.
fn bits_at(row: &[u8], first_bit: usize, bits: usize) -> u64 {
    let window = std::array::from_fn(|at| row.get(first_bit / 8 + at).copied().unwrap_or(0));
    u64::from_be_bytes(window) << (first_bit % 8) >> (64 - bits)
}

fn unpack_lzw(mut packed: &[u8], mut plain: &mut [u8]) -> io::Result<()> {
    let settings = weezl::decode::Configuration::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
    let mut decoder = settings.with_yield_on_full_buffer(true).build();
    while !plain.is_empty() {
        let step = decoder.decode_bytes(packed, plain);
        (packed, plain) = (&packed[step.consumed_in..], &mut plain[step.consumed_out..]);
        let is_going = matches!(step.status, Ok(weezl::LzwStatus::Ok)) || step.consumed_in + step.consumed_out > 0;
        if !plain.is_empty() && (!is_going || step.status.is_err()) {
            return Err(io::Error::other("LZW data end early"));
        }
    }
    Ok(())
}

fn unpack_runs(mut packed: &[u8], mut plain: &mut [u8]) -> Option<()> {
    while !plain.is_empty() {
        let header = *packed.split_off_first()? as i8;
        let length = (usize::from(header.unsigned_abs()) + 1).min(plain.len());
        match header {
            0.. => plain.split_off_mut(..length)?.copy_from_slice(packed.split_off(..length)?),
            i8::MIN => {}
            _ => plain.split_off_mut(..length)?.fill(*packed.split_off_first()?),
        }
    }
    Some(())
}
