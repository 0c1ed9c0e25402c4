//! Our own GeoTIFF rasters: north-up, in metres, with square cells.
//!
//! The tiff crate does the coding. It has no notion of a place on a map, so the GeoTIFF tags are filled in here and in
//! `crs`.

mod compress;
mod layout;
mod tile_cell;
mod tiled;

use std::io::Cursor;

use hopmap_formats::Outcome;
use hopmap_formats::crs::Crs;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use nalgebra::Matrix3;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::colortype::{ColorType, Gray8, Gray32Float, RGBA8};
use tiff::encoder::{Compression, DeflateLevel, DirectoryEncoder, TiffEncoder, TiffKindStandard, TiffValue};
use tiff::tags::{ExtraSamples, Tag};
use tiff::{TiffError, TiffResult};

pub use self::tiled::{PackedTile, decode_reduced, encode_packed, encode_tiles, encode_with_overviews, tile_packer};

/// A type of cell: `f32` (NaN is no data), `u8` masks (255 is no data) or `[u8; 4]` (RGBA).
pub trait Cell: Sized {
    type Layout: ColorType;
    /// GDAL's no-data value; `None` where an alpha band marks the empty cells.
    const NO_DATA: Option<&str>;
    fn samples(cells: &[Self]) -> &[<Self::Layout as ColorType>::Inner];
    fn from_samples(samples: DecodingResult) -> Option<Vec<Self>>;
    /// Each type has this of its own, so that the encoder is compiled once, here, and not by every caller.
    fn encode_grid(grid: &Grid<Self>, crs: &Crs) -> Outcome<Vec<u8>>;
}

impl Cell for f32 {
    type Layout = Gray32Float;
    const NO_DATA: Option<&str> = Some("nan");

    fn samples(cells: &[f32]) -> &[f32] {
        cells
    }

    fn from_samples(samples: DecodingResult) -> Option<Vec<f32>> {
        if let DecodingResult::F32(cells) = samples { Some(cells) } else { None }
    }

    fn encode_grid(grid: &Grid<Self>, crs: &Crs) -> Outcome<Vec<u8>> {
        encode_strips(grid, crs)
    }
}

impl Cell for u8 {
    type Layout = Gray8;
    const NO_DATA: Option<&str> = Some("255");

    fn samples(cells: &[u8]) -> &[u8] {
        cells
    }

    fn from_samples(samples: DecodingResult) -> Option<Vec<u8>> {
        if let DecodingResult::U8(cells) = samples { Some(cells) } else { None }
    }

    fn encode_grid(grid: &Grid<Self>, crs: &Crs) -> Outcome<Vec<u8>> {
        encode_strips(grid, crs)
    }
}

impl Cell for [u8; 4] {
    type Layout = RGBA8;
    const NO_DATA: Option<&str> = None;

    fn samples(cells: &[Self]) -> &[u8] {
        cells.as_flattened()
    }

    fn from_samples(samples: DecodingResult) -> Option<Vec<Self>> {
        Some(u8::from_samples(samples)?.as_chunks().0.to_vec())
    }

    fn encode_grid(grid: &Grid<Self>, crs: &Crs) -> Outcome<Vec<u8>> {
        encode_strips(grid, crs)
    }
}

/// Writes a grid that lies in the site frame.
pub fn encode<T: Cell>(grid: &Grid<T>) -> Outcome<Vec<u8>> {
    encode_in(grid, &Crs::site())
}

pub fn encode_in<T: Cell>(grid: &Grid<T>, crs: &Crs) -> Outcome<Vec<u8>> {
    T::encode_grid(grid, crs)
}

fn encode_strips<T: Cell>(grid: &Grid<T>, crs: &Crs) -> Outcome<Vec<u8>>
where
    [<T::Layout as ColorType>::Inner]: TiffValue,
{
    let write = || -> TiffResult<Vec<u8>> {
        let mut bytes = Cursor::new(Vec::new());
        let mut file = TiffEncoder::new(&mut bytes)?.with_compression(Compression::Deflate(DeflateLevel::Fast));
        let mut image = file.new_image::<T::Layout>(grid.cells.width.try_into()?, grid.cells.height.try_into()?)?;
        write_place(image.encoder(), grid.placement, crs)?;
        write_no_data::<T>(image.encoder())?;
        image.write_data(T::samples(&grid.cells.values))?;
        Ok(bytes.into_inner())
    };
    write().map_err(|error| error.to_string())
}

type Tags<'a, 'b> = DirectoryEncoder<'a, &'b mut Cursor<Vec<u8>>, TiffKindStandard>;

fn write_place(tags: &mut Tags, Placement { left_m, top_m, cell_m }: Placement, crs: &Crs) -> TiffResult<()> {
    let local_from_corner = Matrix3::new(cell_m, 0.0, left_m, 0.0, -cell_m, top_m, 0.0, 0.0, 1.0);
    let placed = crs.file_from_local.map_or(local_from_corner, |affine| affine.matrix() * local_from_corner);
    let [[a, c, _], [b, d, _], [x, y, _]]: [[f64; 3]; 3] = placed.into();
    if b == 0.0 && c == 0.0 && a > 0.0 {
        tags.write_tag(Tag::ModelPixelScaleTag, [a, -d, 0.0].as_slice())?;
        tags.write_tag(Tag::ModelTiepointTag, [0.0, 0.0, 0.0, x, y, 0.0].as_slice())?;
    } else {
        let rows = [[a, b, 0.0, x], [c, d, 0.0, y], [0.0; 4], [0.0, 0.0, 0.0, 1.0]];
        tags.write_tag(Tag::ModelTransformationTag, rows.as_flattened())?;
    }
    let keys = &crs.keys;
    tags.write_tag(Tag::GeoKeyDirectoryTag, keys.directory().as_slice())?;
    if !keys.doubles.is_empty() {
        tags.write_tag(Tag::GeoDoubleParamsTag, keys.doubles.as_slice())?;
    }
    if !keys.ascii.is_empty() {
        tags.write_tag(Tag::GeoAsciiParamsTag, keys.ascii.as_str())?;
    }
    Ok(())
}

fn write_no_data<T: Cell>(tags: &mut Tags) -> TiffResult<()> {
    match T::NO_DATA {
        Some(value) => tags.write_tag(Tag::GdalNodata, value),
        None => tags.write_tag(Tag::ExtraSamples, ExtraSamples::UnassociatedAlpha.to_u16()),
    }
}

/// Reads what was written here for the same type of cell.
pub fn decode<T: Cell>(bytes: &[u8]) -> Outcome<Grid<T>> {
    let (mut file, placement) = open(bytes, T::NO_DATA)?;
    Ok(Grid { placement, cells: decode_image(&mut file)? })
}

fn damaged(error: TiffError) -> String {
    format!("the GeoTIFF is damaged or cut short ({error})")
}

fn open<'a>(bytes: &'a [u8], expected_no_data: Option<&str>) -> Outcome<(Decoder<Cursor<&'a [u8]>>, Placement)> {
    let mut file = Decoder::new(Cursor::new(bytes)).map_err(damaged)?;
    let placement = read_placement(&mut file).ok_or("the TIFF is not placed north-up with square cells")?;
    if let Ok(no_data) = file.get_tag_ascii_string(Tag::GdalNodata)
        && Some(no_data.as_str()) != expected_no_data
    {
        return Err(format!("the GeoTIFF marks empty cells with {no_data}, which is not supported for this raster"));
    }
    Ok((file, placement))
}

fn decode_image<T: Cell>(file: &mut Decoder<Cursor<&[u8]>>) -> Outcome<Raster<T>> {
    let (width, height, samples) = read_samples(file).map_err(damaged)?;
    let values = T::from_samples(samples)
        .filter(|values| values.len() == width * height)
        .ok_or("the GeoTIFF holds another type of cell than this raster should")?;
    Ok(Raster { width, height, values })
}

fn read_samples(file: &mut Decoder<Cursor<&[u8]>>) -> TiffResult<(usize, usize, DecodingResult)> {
    let (width, height) = file.dimensions()?;
    Ok((width as usize, height as usize, file.read_image()?))
}

fn read_placement(file: &mut Decoder<Cursor<&[u8]>>) -> Option<Placement> {
    let &[cell_m, cell_y_m] = file.get_tag_f64_vec(Tag::ModelPixelScaleTag).ok()?.first_chunk()?;
    let &[column, row, _, x_m, y_m] = file.get_tag_f64_vec(Tag::ModelTiepointTag).ok()?.first_chunk()?;
    let placement = Placement { left_m: x_m - column * cell_m, top_m: y_m + row * cell_m, cell_m };
    ((cell_m - cell_y_m).abs() < 1e-9 * cell_m).then_some(placement)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid<T>(cell_at: impl FnMut(usize, usize) -> T) -> Grid<T> {
        Grid { placement: Placement { left_m: -3.25, top_m: 7.1, cell_m: 0.05 }, cells: Raster::from_fn(7, 5, cell_at) }
    }

    #[test]
    fn every_type_of_cell_comes_back_in_its_place() {
        let heights = grid(|x, y| if x == y { f32::NAN } else { x as f32 - 0.1 * y as f32 });
        let back = decode::<f32>(&encode(&heights).unwrap()).unwrap();
        assert_eq!(back.placement, heights.placement);
        assert_eq!(back.cells.map(|value| value.to_bits()), heights.cells.map(|value| value.to_bits()));
        let (mask, ortho) = (grid(|x, y| [0u8, 1, 255][(x + y) % 3]), grid(|x, y| [x as u8, y as u8, 9, 255]));
        assert_eq!(decode(&encode(&mask).unwrap()), Ok(mask));
        assert_eq!(decode(&encode(&ortho).unwrap()), Ok(ortho));
    }

    #[test]
    fn another_type_of_cell_and_a_cut_file_are_refused() {
        let bytes = encode(&grid(|_, _| [1u8; 4])).unwrap();
        assert!(decode::<u8>(&bytes).is_err() && decode::<f32>(&bytes).is_err());
        assert!(decode::<[u8; 4]>(&bytes[..bytes.len() / 2]).is_err());
    }
}
