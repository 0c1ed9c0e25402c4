//! Sums over square cells at several resolutions.

use super::Raster;

/// The number of resolutions, each half as fine as the one before.
pub const LEVELS: usize = 4;

/// Each cell holds a weight, then sums of values times their weights.
pub struct Pyramid<const N: usize> {
    levels: Vec<Raster<[f32; N]>>,
}

impl<const N: usize> Pyramid<N> {
    pub fn new(finest: Raster<[f32; N]>) -> Self {
        Self { levels: std::iter::successors(Some(finest), |finer| Some(halved(finer))).take(LEVELS).collect() }
    }

    /// For a pixel of the finest level: the first level whose cell there has `enough`, or else the coarsest,
    /// and that level's sums upsampled linearly. `None` if these hold nothing.
    pub fn finest_with(&self, enough: impl Fn(&[f32; N]) -> bool, (x, y): (usize, usize)) -> Option<(usize, [f32; N])> {
        let holds = |&level: &usize| enough(&self.levels[level][(x >> level, y >> level)]);
        let level = (0..LEVELS).find(holds).unwrap_or(LEVELS - 1);
        let sums = if level == 0 { self.levels[0][(x, y)] } else { self.upsampled(level, x, y) };
        (sums[0] > 0.0).then_some((level, sums))
    }

    /// The weighted means from the finest level that has anything at a pixel, and that level.
    pub fn means(&self, pixel: (usize, usize)) -> Option<(usize, [f32; N])> {
        self.finest_with(|sums| sums[0] > 0.0, pixel).map(|(level, sums)| (level, sums.map(|sum| sum / sums[0])))
    }

    fn upsampled(&self, level: usize, x: usize, y: usize) -> [f32; N] {
        let cells = &self.levels[level];
        let neighbours = |fine: usize, count: usize| {
            let at = ((fine as f32 + 0.5) / (1 << level) as f32 - 0.5).max(0.0);
            let first = at as usize;
            [(first, 1.0 - (at - first as f32)), ((first + 1).min(count - 1), at - first as f32)]
        };
        let mut sums = [0.0; N];
        for (row, row_share) in neighbours(y, cells.height) {
            for (column, column_share) in neighbours(x, cells.width) {
                add(&mut sums, &cells[(column, row)], row_share * column_share);
            }
        }
        sums
    }
}

pub fn add<const N: usize>(sums: &mut [f32; N], values: &[f32; N], weight: f32) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value * weight);
}

/// A mean colour as a seen pixel of an orthoimage.
pub fn opaque(colour: [f32; 3]) -> [u8; 4] {
    let [red, green, blue] = colour.map(|channel| (channel + 0.5) as u8);
    [red, green, blue, u8::MAX]
}

fn halved<const N: usize>(fine: &Raster<[f32; N]>) -> Raster<[f32; N]> {
    let mut coarse = Raster::filled(fine.width.div_ceil(2), fine.height.div_ceil(2), [0.0; N]);
    for y in 0..fine.height {
        let row = coarse.row_mut(y / 2);
        fine.row(y).iter().enumerate().for_each(|(x, sums)| add(&mut row[x / 2], sums, 1.0));
    }
    coarse
}
