//! Uncompressed pixels at fixed strides, which is how all four archive formats store them.

use crate::formats::Outcome;
use crate::formats::samples::{Samples, Scaling, Shape, Values};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Unsigned,
    Signed,
    Real,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Element {
    kind: Kind,
    pub bytes: usize,
    is_big_endian: bool,
}

impl Element {
    /// A type of stored number; `None` for a width that no machine uses.
    pub fn new(kind: Kind, bits: usize, is_big_endian: bool) -> Option<Self> {
        let exists = matches!(bits, 32 | 64) || matches!(bits, 8 | 16) && kind != Kind::Real;
        exists.then_some(Self { kind, bytes: bits / 8, is_big_endian })
    }

    #[inline]
    fn bits_in(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
    }

    /// The number that a pattern of bits stands for.
    pub fn value_of(&self, bits: u64) -> f64 {
        let unused = 64 - 8 * self.bytes;
        match self.kind {
            Kind::Unsigned => bits as f64,
            Kind::Signed => ((bits << unused) as i64 >> unused) as f64,
            Kind::Real if self.bytes == 4 => f32::from_bits(bits as u32).into(),
            Kind::Real => f64::from_bits(bits),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    Band,
    Line,
    Sample,
}

/// The axes, from the slowest to the fastest.
pub type Order = [Axis; 3];
pub const BAND_SEQUENTIAL: Order = [Axis::Band, Axis::Line, Axis::Sample];
pub const LINE_INTERLEAVED: Order = [Axis::Line, Axis::Band, Axis::Sample];
pub const SAMPLE_INTERLEAVED: Order = [Axis::Line, Axis::Sample, Axis::Band];

#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Shape,
    pub element: Element,
    pub order: Order,
    /// The first sample's place in the file.
    pub offset: usize,
    /// Bytes that follow each step along the slowest axis, and along the middle one, before the next sample.
    pub gaps: [usize; 2],
    pub scaling: Scaling,
    /// Whether the scaling is part of how numbers are stored, as in FITS, which has no unsigned types.
    pub is_stored_scaled: bool,
}

impl Array {
    /// An array without gaps or scaling.
    pub fn dense(shape: Shape, element: Element, order: Order, offset: usize) -> Self {
        Self { shape, element, order, offset, gaps: [0; 2], scaling: Scaling::default(), is_stored_scaled: false }
    }

    /// The length of each axis, in the order of storage.
    pub fn counts(&self) -> [usize; 3] {
        self.order.map(|axis| match axis {
            Axis::Band => self.shape.bands,
            Axis::Line => self.shape.height,
            Axis::Sample => self.shape.width,
        })
    }

    pub fn read(&self, file: &[u8]) -> Outcome<Samples> {
        let (strides, end) = self.strides().ok_or("the label describes more bytes than any file holds")?;
        if end > file.len() {
            return Err(format!("the image is cut short: its label needs {end} bytes, and there are {}", file.len()));
        }
        let Scaling { gain, offset, no_data } = &self.scaling;
        let scaled = |value: f64| if no_data.contains(&value) { f64::NAN } else { value * gain + offset };
        let (values, scaling) = match (self.element.kind, self.element.bytes) {
            _ if self.is_stored_scaled => {
                (Values::Other(self.gather(file, strides, |bits| scaled(self.element.value_of(bits)))), None)
            }
            (Kind::Unsigned, 1) => (Values::U8(self.gather(file, strides, |bits| bits as u8)), Some(&self.scaling)),
            (Kind::Unsigned, 2) => (Values::U16(self.gather(file, strides, |bits| bits as u16)), Some(&self.scaling)),
            _ => (Values::Other(self.gather(file, strides, |bits| self.element.value_of(bits))), Some(&self.scaling)),
        };
        Ok(Samples { shape: self.shape, values, has_alpha: false, scaling: scaling.cloned().unwrap_or_default() })
    }

    /// Bytes from one band, line and sample to the next, and where the last sample ends.
    fn strides(&self) -> Option<([usize; 3], usize)> {
        let counts = self.counts();
        let fast = self.element.bytes;
        let middle = (counts[2] * fast).checked_add(self.gaps[1])?;
        let slow = middle.checked_mul(counts[1])?.checked_add(self.gaps[0])?;
        let mut strides = [0; 3];
        let mut end = self.offset.checked_add(fast)?;
        for ((axis, count), stride) in self.order.into_iter().zip(counts).zip([slow, middle, fast]) {
            strides[axis as usize] = stride;
            end = end.checked_add(stride.checked_mul(count - 1)?)?;
        }
        Some((strides, end))
    }

    fn gather<T>(
        &self,
        file: &[u8],
        [per_band, per_line, per_sample]: [usize; 3],
        convert: impl Fn(u64) -> T,
    ) -> Vec<T> {
        let mut values = Vec::with_capacity(self.shape.samples());
        for line in 0..self.shape.height {
            for sample in 0..self.shape.width {
                for band in 0..self.shape.bands {
                    let at = self.offset + band * per_band + line * per_line + sample * per_sample;
                    values.push(convert(self.element.bits_in(&file[at..at + self.element.bytes])));
                }
            }
        }
        values
    }
}
