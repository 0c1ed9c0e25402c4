//! Uncompressed pixels at fixed strides, which is how all four archive formats store them.

use crate::Outcome;
use crate::samples::{Element, Kind, Samples, Scaling, Shape, Values};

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
        let (values, scaling) = match (self.element.kind, self.element.bytes()) {
            _ if self.is_stored_scaled => (Values::Other(self.gather(file, strides, |bits| self.scaled(bits))), None),
            (Kind::Unsigned, 1) => (Values::U8(self.gather(file, strides, |bits| bits as u8)), Some(&self.scaling)),
            (Kind::Unsigned, 2) => (Values::U16(self.gather(file, strides, |bits| bits as u16)), Some(&self.scaling)),
            _ => (Values::Other(self.gather(file, strides, |bits| self.element.value_of(bits))), Some(&self.scaling)),
        };
        Ok(Samples { shape: self.shape, values, has_alpha: false, scaling: scaling.cloned().unwrap_or_default() })
    }

    /// Integers of 64 bits are offset before they are rounded, since FITS stores unsigned ones less 2^63.
    fn scaled(&self, bits: u64) -> f64 {
        let Scaling { gain, offset, no_data, .. } = &self.scaling;
        let value = self.element.value_of(bits);
        if self.element.kind != Kind::Signed || self.element.bits < 64 {
            return if no_data.contains(&value) { f64::NAN } else { value * gain + offset };
        }
        match bits as i64 {
            whole if no_data.iter().any(|&blank| blank as i64 == whole) => f64::NAN,
            whole if *gain == 1.0 && offset.abs() < 1e30 => {
                (i128::from(whole) + *offset as i128) as f64 + offset.fract()
            }
            _ => value * gain + offset,
        }
    }

    /// Bytes from one band, line and sample to the next, and where the last sample ends.
    fn strides(&self) -> Option<([usize; 3], usize)> {
        let counts = self.counts();
        let fast = self.element.bytes();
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
                    values.push(convert(self.element.bits_in(&file[at..at + self.element.bytes()])));
                }
            }
        }
        values
    }
}
