//! The kinds of cell that tiled files hold, and how an overview averages them.

use hopmap_raster::Raster;
use tiff::tags::Predictor;

use super::Cell;

/// A cell of four bytes that has a mean.
pub trait TileCell: Cell + Copy + Send + Sync {
    const EMPTY: Self;
    /// The predictor that every reader knows for this type.
    const USUAL_PREDICTOR: Predictor;
    fn to_bytes(self) -> [u8; 4];
    /// The mean of the cells that are not empty.
    fn mean(cells: [Self; 4]) -> Self;
}

impl TileCell for f32 {
    const EMPTY: Self = Self::NAN;
    const USUAL_PREDICTOR: Predictor = Predictor::None;

    fn to_bytes(self) -> [u8; 4] {
        self.to_ne_bytes()
    }

    fn mean(cells: [Self; 4]) -> Self {
        let seen = cells.into_iter().filter(|cell| !cell.is_nan());
        let (sum, count) = seen.fold((0.0, 0.0), |(sum, count), cell| (sum + cell, count + 1.0));
        if count > 0.0 { sum / count } else { Self::EMPTY }
    }
}

impl TileCell for [u8; 4] {
    const EMPTY: Self = [0; 4];
    const USUAL_PREDICTOR: Predictor = Predictor::Horizontal;

    fn to_bytes(self) -> [u8; 4] {
        self
    }

    #[inline]
    fn mean(cells: [Self; 4]) -> Self {
        let (mut sums, mut count) = ([0_u16; 4], 0);
        for cell in cells.into_iter().filter(|cell| cell[3] > 0) {
            (sums, count) = (std::array::from_fn(|band| sums[band] + u16::from(cell[band])), count + 1);
        }
        match count {
            0 => Self::EMPTY,
            4 => sums.map(|sum| ((sum + 2) / 4) as u8),
            _ => sums.map(|sum| ((sum + count / 2) / count) as u8),
        }
    }
}

pub fn halved<T: TileCell>(cells: &Raster<T>) -> Raster<T> {
    let at = |x: usize, y: usize| if x < cells.width && y < cells.height { cells[(x, y)] } else { T::EMPTY };
    Raster::from_fn(cells.width.div_ceil(2), cells.height.div_ceil(2), |x, y| {
        T::mean([at(2 * x, 2 * y), at(2 * x + 1, 2 * y), at(2 * x, 2 * y + 1), at(2 * x + 1, 2 * y + 1)])
    })
}
