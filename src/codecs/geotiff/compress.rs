//! Compressing the tiles of a GeoTIFF. The tiff crate writes only strips.

use hopmap_formats::Outcome;
use hopmap_raster::Raster;
use hopmap_raster::tiles::TILE_PX;
use tiff::tags::Predictor;
use zlib_rs::{DeflateConfig, ReturnCode, compress_bound, compress_slice};

use super::tile_cell::TileCell;

/// At this level zlib-rs packs the orthoimage a quarter smaller than flate2's fastest one does.
const DEFLATE_LEVEL: i32 = 3;

/// The function that compresses a tile. Much of a map is unseen, so it compresses an empty one only once.
pub fn compressor<T: TileCell>(predictor: Predictor) -> impl Fn(&Raster<T>) -> Outcome<Vec<u8>> + Sync {
    let empty = compressed(&Raster::filled(0, 0, T::EMPTY), predictor);
    move |tile| {
        let is_empty = |row: &[T]| row.iter().fold(true, |all, cell| all & (cell.to_bytes() == T::EMPTY.to_bytes()));
        if tile.values.chunks(TILE_PX).all(is_empty) { empty.clone() } else { compressed(tile, predictor) }
    }
}

/// What lies beyond the raster's edge is empty.
fn compressed<T: TileCell>(cells: &Raster<T>, predictor: Predictor) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::with_capacity(4 * TILE_PX * TILE_PX);
    for y in 0..TILE_PX {
        let mut row = [T::EMPTY.to_bytes(); TILE_PX];
        if y < cells.height {
            row.iter_mut().zip(cells.row(y)).for_each(|(bytes, cell)| *bytes = cell.to_bytes());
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
