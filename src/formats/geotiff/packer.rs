//! Compressing the tiles of a GeoTIFF. The tiff crate writes only strips.

use rayon::prelude::*;
use tiff::tags::Predictor;
use zlib_rs::{DeflateConfig, ReturnCode, compress_bound, compress_slice};

use super::tile_cell::TileCell;
use crate::formats::Outcome;
use crate::raster::Raster;
use crate::raster::tiles::{self, TILE_PX};

/// At this level zlib-rs packs the orthoimage a quarter smaller than flate2's fastest one does.
const DEFLATE_LEVEL: i32 = 3;

/// The compressed tiles of the grid or of one of its overviews.
pub struct PackedImage {
    pub size: (usize, usize),
    pub tiles: Vec<Vec<u8>>,
}

pub struct Packer {
    pub predictor: Predictor,
    /// Much of a map is unseen, so an empty tile is compressed only once.
    empty: Outcome<Vec<u8>>,
}

impl Packer {
    pub fn new<T: TileCell>(predictor: Predictor) -> Self {
        Self { predictor, empty: packed_tile(&Raster::filled(0, 0, T::EMPTY), 0, 0, predictor) }
    }

    pub fn tile<T: TileCell>(&self, cells: &Raster<T>, (left, top): (usize, usize)) -> Outcome<Vec<u8>> {
        let mut rows = (top..cells.height.min(top + TILE_PX)).map(|y| cells.row(y)[left..].iter().take(TILE_PX));
        let is_empty = rows.all(|row| row.fold(true, |all, cell| all & (cell.to_bytes() == T::EMPTY.to_bytes())));
        if is_empty { self.empty.clone() } else { packed_tile(cells, left, top, self.predictor) }
    }

    pub fn image<T: TileCell>(&self, cells: &Raster<T>) -> Outcome<PackedImage> {
        let size = (cells.width, cells.height);
        let corners: Vec<_> = tiles::corners(size).collect();
        let tiles = corners.into_par_iter().map(|corner| self.tile(cells, corner)).collect::<Outcome<_>>()?;
        Ok(PackedImage { size, tiles })
    }
}

/// What lies beyond the raster's edge is empty.
fn packed_tile<T: TileCell>(cells: &Raster<T>, left: usize, top: usize, predictor: Predictor) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::with_capacity(4 * TILE_PX * TILE_PX);
    for y in top..top + TILE_PX {
        let mut row = [T::EMPTY.to_bytes(); TILE_PX];
        if y < cells.height {
            row.iter_mut().zip(&cells.row(y)[left..]).for_each(|(bytes, cell)| *bytes = cell.to_bytes());
        }
        match predictor {
            Predictor::Horizontal => append_differences(&mut bytes, row.as_flattened(), 4),
            Predictor::FloatingPoint => {
                let words = row.map(|word| u32::from_ne_bytes(word).to_be_bytes());
                let planes = [0, 1, 2, 3].map(|plane| words.map(|word| word[plane]));
                append_differences(&mut bytes, planes.as_flattened(), 1);
            }
            _ => bytes.extend(row.as_flattened()),
        }
    }
    match compress_slice(&mut vec![0; compress_bound(bytes.len())], &bytes, DeflateConfig::new(DEFLATE_LEVEL)) {
        (packed, ReturnCode::Ok) => Ok(packed.to_vec()),
        (_, code) => Err(format!("a tile cannot be packed: {code:?}")),
    }
}

/// Appends each byte less the one that lies `stride` before it.
fn append_differences(bytes: &mut Vec<u8>, row: &[u8], stride: usize) {
    bytes.extend(&row[..stride]);
    bytes.extend(row[stride..].iter().zip(row).map(|(byte, before)| byte.wrapping_sub(*before)));
}
