//! A rectangle of values, row by row from the top.

use std::ops::{Index, IndexMut, Range};

use rayon::prelude::*;

/// An image or map of any type of value. The `image` crate's buffers hold only numeric channels.
#[derive(Clone, Debug, PartialEq)]
pub struct Raster<T> {
    pub width: usize,
    pub height: usize,
    pub values: Vec<T>,
}

impl<T> Raster<T> {
    pub fn filled(width: usize, height: usize, value: T) -> Self
    where
        T: Clone,
    {
        Self { width, height, values: vec![value; width * height] }
    }

    pub fn from_fn(width: usize, height: usize, mut value_at: impl FnMut(usize, usize) -> T) -> Self {
        let mut values = Vec::with_capacity(width * height);
        for y in 0..height {
            values.extend((0..width).map(|x| value_at(x, y)));
        }
        Self { width, height, values }
    }

    /// The same as `from_fn`, on all threads.
    pub fn par_from_fn(width: usize, height: usize, value_at: impl Fn(usize, usize) -> T + Sync) -> Self
    where
        T: Clone + Default + Send,
    {
        let mut raster = Self::filled(width, height, T::default());
        raster.values.par_chunks_mut(width.max(1)).enumerate().for_each(|(y, row)| {
            row.iter_mut().enumerate().for_each(|(x, value)| *value = value_at(x, y));
        });
        raster
    }

    pub fn map<U>(&self, convert: impl FnMut(&T) -> U) -> Raster<U> {
        Raster { width: self.width, height: self.height, values: self.values.iter().map(convert).collect() }
    }

    /// Combines two rasters of one size, pixel by pixel.
    pub fn zip_map<U>(&self, other: &Self, mut combine: impl FnMut(T, T) -> U) -> Raster<U>
    where
        T: Copy,
    {
        let values = self.values.iter().zip(&other.values).map(|(&a, &b)| combine(a, b)).collect();
        Raster { width: self.width, height: self.height, values }
    }

    #[inline(always)]
    pub fn row(&self, y: usize) -> &[T] {
        &self.values[y * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, y: usize) -> &mut [T] {
        &mut self.values[y * self.width..][..self.width]
    }

    pub fn rows(&self, rows: &Range<usize>) -> &[T] {
        &self.values[rows.start * self.width..rows.end * self.width]
    }

    pub fn rows_mut(&mut self, rows: &Range<usize>) -> &mut [T] {
        &mut self.values[rows.start * self.width..rows.end * self.width]
    }

    pub fn cropped_to(&self, rows: &Range<usize>) -> Self
    where
        T: Clone,
    {
        Self { width: self.width, height: rows.len(), values: self.rows(rows).to_vec() }
    }

    /// Copies `part` in, with its top left at this column and row. It must fit.
    pub fn paste(&mut self, part: &Self, (left, top): (usize, usize))
    where
        T: Copy,
    {
        (0..part.height).for_each(|y| self.row_mut(top + y)[left..][..part.width].copy_from_slice(part.row(y)));
    }
}

impl Raster<f32> {
    /// The means of squares of `step` pixels a side. Those that the border cuts are left out.
    pub fn reduced(&self, step: usize) -> Self {
        let mut result = Self::filled(self.width / step, self.height / step, 0.0);
        let mut sums = vec![0.0; self.width];
        let weight = ((step * step) as f32).recip();
        for y in 0..result.height {
            sums.fill(0.0);
            for row in y * step..(y + 1) * step {
                sums.iter_mut().zip(self.row(row)).for_each(|(sum, value)| *sum += value);
            }
            for (mean, square) in result.row_mut(y).iter_mut().zip(sums.chunks_exact(step)) {
                *mean = weight * square.iter().sum::<f32>();
            }
        }
        result
    }

    /// Bilinear interpolation between pixel centres; the border values continue outwards.
    #[inline(always)]
    pub fn sample(&self, x: f32, y: f32) -> f32 {
        let (x, y) = (x.clamp(0.0, (self.width - 1) as f32), y.clamp(0.0, (self.height - 1) as f32));
        // The cast goes by way of 32 bits, which takes one instruction.
        let (left, top) = (x as i32 as usize, y as i32 as usize);
        let (right, bottom) = ((left + 1).min(self.width - 1), (top + 1).min(self.height - 1));
        let along = |row| self[(left, row)] + (x - left as f32) * (self[(right, row)] - self[(left, row)]);
        along(top) + (y - top as f32) * (along(bottom) - along(top))
    }
}

/// A pixel is addressed as (column, row).
impl<T> Index<(usize, usize)> for Raster<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, (x, y): (usize, usize)) -> &T {
        &self.values[y * self.width + x]
    }
}

impl<T> IndexMut<(usize, usize)> for Raster<T> {
    #[inline(always)]
    fn index_mut(&mut self, (x, y): (usize, usize)) -> &mut T {
        &mut self.values[y * self.width + x]
    }
}
