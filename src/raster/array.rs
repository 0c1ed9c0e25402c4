//! A rectangle of values, row by row from the top.

use std::ops::{Index, IndexMut, Range};

use hopmap_base::parallel::InParallel;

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
        raster.values.chunks_mut(width.max(1)).enumerate().par_for_each(|(y, row)| {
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

    /// Mirrors left and right, or else top and bottom.
    pub fn flip(&mut self, is_vertical: bool) {
        // Reversing all pixels and then each row leaves only the order of the rows reversed.
        if is_vertical {
            self.values.reverse();
        }
        self.values.chunks_mut(self.width.max(1)).for_each(<[T]>::reverse);
    }

    /// Copies `part` in, with its top left at this column and row. It must fit.
    pub fn paste(&mut self, part: &Self, (left, top): (usize, usize))
    where
        T: Copy,
    {
        (0..part.height).for_each(|y| self.row_mut(top + y)[left..][..part.width].copy_from_slice(part.row(y)));
    }
}

impl Raster<bool> {
    /// Whether all pixels are true in each square of `step` pixels a side. Those that the border cuts are left out.
    pub fn all_in_squares(&self, step: usize) -> Self {
        self.map(|&is_true| f32::from(!is_true)).reduced(step).map(|&false_share| false_share == 0.0)
    }

    /// A picture of this size, white where the mask is true, with `step` pixels a side for each of the mask's.
    pub fn enlarged_picture(&self, step: usize, (width, height): (usize, usize)) -> Raster<u8> {
        Raster::from_fn(width, height, |x, y| {
            u8::MAX * u8::from(self[((x / step).min(self.width - 1), (y / step).min(self.height - 1))])
        })
    }
}

impl Raster<f32> {
    /// The greatest value, or 0 if none is above that.
    pub fn greatest(&self) -> f32 {
        self.values.iter().copied().fold(0.0, f32::max)
    }

    pub fn above(&self, threshold: f32) -> Raster<bool> {
        self.map(|&value| value > threshold)
    }

    /// Each value's whole part, from 0 to 255.
    pub fn to_bytes(&self) -> Raster<u8> {
        self.map(|&value| value as u8)
    }

    pub fn of_bytes(width: usize, height: usize, bytes: &[u8]) -> Self {
        Self { width, height, values: bytes.iter().copied().map(f32::from).collect() }
    }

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
