//! GeoTIFFs in tiles, with overviews, so that a reader decodes only what it shows.
//!
//! The tiff crate writes only strips, so the tiles are packed here.

use std::io::{self, Cursor};

use rayon::prelude::*;
use tiff::TiffResult;
use tiff::encoder::TiffEncoder;
use tiff::encoder::colortype::ColorType;
use tiff::tags::{CompressionMethod, Predictor, Tag};
use zlib_rs::{DeflateConfig, ReturnCode, compress_bound, compress_slice};

use super::{Cell, decode_image, open, write_no_data, write_place};
use crate::formats::Outcome;
use crate::formats::crs::Crs;
use crate::raster::Raster;
use crate::raster::grid::{Grid, Placement};

const TILE_PX: usize = 256;
/// At this level zlib-rs packs the orthoimage a quarter smaller than flate2's fastest one does.
const DEFLATE_LEVEL: i32 = 3;
/// The `NewSubfileType` of an overview.
const REDUCED_RESOLUTION: u32 = 1;

/// A cell of four bytes that has a mean.
pub trait TileCell: Cell + Copy + Default + Send + Sync {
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

/// Each overview halves the one before, down to a single tile.
pub fn encode_with_overviews<T: TileCell>(grid: &Grid<T>, crs: &Crs) -> Outcome<Vec<u8>> {
    let next = |finer: &Raster<T>| (finer.width.max(finer.height) > TILE_PX).then(|| halved(finer));
    let overviews = std::iter::successors(next(&grid.cells), next);
    write(grid, overviews, crs, T::USUAL_PREDICTOR).map_err(|error| error.to_string())
}

/// For a stage's own files. The floating-point predictor packs smooth grids well, but some readers lack it.
pub fn encode_packed(grid: &Grid<f32>) -> Outcome<Vec<u8>> {
    write(grid, std::iter::empty(), &Crs::site(), Predictor::FloatingPoint).map_err(|error| error.to_string())
}

/// The grid, halved until no side is over `max_side_px`. Overviews are used where the file has them.
pub fn decode_reduced<T: TileCell>(bytes: &[u8], max_side_px: usize) -> Outcome<Grid<T>> {
    let (mut file, mut placement) = open::<T>(bytes)?;
    let is_too_large = |(width, height): (u32, u32)| width.max(height) as usize > max_side_px;
    while file.more_images() && file.dimensions().is_ok_and(is_too_large) {
        file.next_image().map_err(super::damaged)?;
        placement.cell_m *= 2.0;
    }
    let mut cells = decode_image(&mut file)?;
    while cells.width.max(cells.height) > max_side_px.max(1) {
        cells = halved(&cells);
        placement.cell_m *= 2.0;
    }
    Ok(Grid { placement, cells })
}

fn halved<T: TileCell>(cells: &Raster<T>) -> Raster<T> {
    let at = |x: usize, y: usize| if x < cells.width && y < cells.height { cells[(x, y)] } else { T::EMPTY };
    Raster::par_from_fn(cells.width.div_ceil(2), cells.height.div_ceil(2), |x, y| {
        T::mean([at(2 * x, 2 * y), at(2 * x + 1, 2 * y), at(2 * x, 2 * y + 1), at(2 * x + 1, 2 * y + 1)])
    })
}

fn write<T: TileCell>(
    grid: &Grid<T>,
    overviews: impl Iterator<Item = Raster<T>>,
    crs: &Crs,
    predictor: Predictor,
) -> TiffResult<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    let mut file = TiffEncoder::new(&mut bytes)?;
    write_image(&mut file, &grid.cells, predictor, Some((grid.placement, crs)))?;
    for overview in overviews {
        write_image(&mut file, &overview, predictor, None)?;
    }
    Ok(bytes.into_inner())
}

/// An image without a `place` is an overview of the first.
fn write_image<T: TileCell>(
    file: &mut TiffEncoder<&mut Cursor<Vec<u8>>>,
    cells: &Raster<T>,
    predictor: Predictor,
    place: Option<(Placement, &Crs)>,
) -> TiffResult<()> {
    let [across, down] = [cells.width, cells.height].map(|side| side.div_ceil(TILE_PX));
    let empty = packed_tile(&Raster::filled(0, 0, T::EMPTY), 0, 0, predictor)?;
    let pack = |index: usize| {
        let (left, top) = (index % across * TILE_PX, index / across * TILE_PX);
        let mut rows = (top..cells.height.min(top + TILE_PX)).map(|y| cells.row(y)[left..].iter().take(TILE_PX));
        let is_empty = rows.all(|row| row.fold(true, |all, cell| all & (cell.to_bytes() == T::EMPTY.to_bytes())));
        if is_empty { Ok(empty.clone()) } else { packed_tile(cells, left, top, predictor) }
    };
    let tiles: Vec<Vec<u8>> = (0..across * down).into_par_iter().map(pack).collect::<io::Result<_>>()?;
    let mut tags = file.image_directory()?;
    let (mut offsets, mut sizes) = (Vec::new(), Vec::new());
    for tile in tiles {
        offsets.push(u32::try_from(tags.write_data(tile.as_slice())?)?);
        sizes.push(u32::try_from(tile.len())?);
    }
    let formats: Vec<u16> = T::Layout::SAMPLE_FORMAT.iter().map(|format| format.to_u16()).collect();
    tags.write_tag(Tag::ImageWidth, u32::try_from(cells.width)?)?;
    tags.write_tag(Tag::ImageLength, u32::try_from(cells.height)?)?;
    tags.write_tag(Tag::BitsPerSample, T::Layout::BITS_PER_SAMPLE)?;
    tags.write_tag(Tag::SampleFormat, formats.as_slice())?;
    tags.write_tag(Tag::SamplesPerPixel, formats.len() as u16)?;
    tags.write_tag(Tag::PhotometricInterpretation, T::Layout::TIFF_VALUE.to_u16())?;
    tags.write_tag(Tag::Compression, CompressionMethod::Deflate.to_u16())?;
    tags.write_tag(Tag::Predictor, predictor.to_u16())?;
    tags.write_tag(Tag::TileWidth, TILE_PX as u16)?;
    tags.write_tag(Tag::TileLength, TILE_PX as u16)?;
    tags.write_tag(Tag::TileOffsets, offsets.as_slice())?;
    tags.write_tag(Tag::TileByteCounts, sizes.as_slice())?;
    write_no_data::<T>(&mut tags)?;
    match place {
        Some((placement, crs)) => write_place(&mut tags, placement, crs)?,
        None => tags.write_tag(Tag::NewSubfileType, REDUCED_RESOLUTION)?,
    }
    tags.finish()
}

/// What lies beyond the raster's edge is empty.
fn packed_tile<T: TileCell>(cells: &Raster<T>, left: usize, top: usize, predictor: Predictor) -> io::Result<Vec<u8>> {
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
        (_, code) => Err(io::Error::other(format!("a tile cannot be packed: {code:?}"))),
    }
}

/// Appends each byte less the one that lies `stride` before it.
fn append_differences(bytes: &mut Vec<u8>, row: &[u8], stride: usize) {
    bytes.extend(&row[..stride]);
    bytes.extend(row[stride..].iter().zip(row).map(|(byte, before)| byte.wrapping_sub(*before)));
}

#[cfg(test)]
mod tests {
    use super::super::decode;
    use super::*;

    fn grid<T>(cell_at: impl FnMut(usize, usize) -> T) -> Grid<T> {
        let placement = Placement { left_m: -3.25, top_m: 7.1, cell_m: 0.05 };
        Grid { placement, cells: Raster::from_fn(601, 290, cell_at) }
    }

    #[test]
    fn cells_come_back_exactly_from_tiles_that_the_edges_cut() {
        let heights = grid(|x, y| if x == y { f32::NAN } else { x as f32 - 0.1 * y as f32 });
        for bytes in [encode_with_overviews(&heights, &Crs::site()), encode_packed(&heights)] {
            let back = decode::<f32>(&bytes.unwrap()).unwrap();
            assert_eq!(back.placement, heights.placement);
            assert!(back.cells.map(|value| value.to_bits()) == heights.cells.map(|value| value.to_bits()));
        }
        let colours = grid(|x, y| [x as u8, y as u8, (x * y) as u8, 255]);
        assert!(decode(&encode_with_overviews(&colours, &Crs::site()).unwrap()) == Ok(colours));
    }

    #[test]
    fn an_overview_holds_the_mean_of_what_was_seen() {
        let ramp = grid(|x, _| if x < 5 { f32::NAN } else { x as f32 });
        // A file without overviews gives the same.
        for bytes in [encode_with_overviews(&ramp, &Crs::site()), encode_packed(&ramp)] {
            let Grid { placement, cells } = decode_reduced::<f32>(&bytes.unwrap(), 400).unwrap();
            assert_eq!((cells.width, cells.height, placement), (301, 145, Placement { cell_m: 0.1, ..ramp.placement }));
            assert!(cells[(1, 0)].is_nan());
            assert_eq!([cells[(2, 0)], cells[(3, 144)], cells[(300, 7)]], [5.0, 6.5, 600.0]);
        }
        assert_eq!(TileCell::mean([[0; 4], [10, 20, 30, 255], [20, 20, 40, 255], [0; 4]]), [15, 20, 35, 255]);
    }
}
