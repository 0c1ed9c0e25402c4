//! Uncompressed pixels at fixed strides, which is how all four archive formats store them.

use hopmap_data::samples::{Element, Scaling, Shape};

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

    /// Bytes from one band, line and sample to the next, and where the last sample ends.
    pub fn strides(&self) -> Option<([usize; 3], usize)> {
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
}
