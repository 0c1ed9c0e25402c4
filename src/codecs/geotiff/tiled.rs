//! Cloud Optimized GeoTIFFs: in tiles and with overviews, so that a reader decodes only what it shows.

use std::io::{self, Cursor};

use hopmap_formats::Outcome;
use hopmap_formats::crs::Crs;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use hopmap_raster::tiles::{TILE_PX, Tiled};
use tiff::TiffResult;
use tiff::encoder::TiffEncoder;
use tiff::encoder::colortype::ColorType;
use tiff::tags::{CompressionMethod, Predictor, Tag};

use super::compress::compressor;
use super::layout::directories_first;
use super::tile_cell::{TileCell, halved};
use super::{decode_image, open, write_no_data, write_place};

/// The `NewSubfileType` of an overview.
const REDUCED_RESOLUTION: u32 = 1;

/// The grid or one of its overviews, compressed.
type Image = Tiled<Outcome<Vec<u8>>>;

/// A compressed tile, and its part of the next overview.
pub struct PackedTile<T> {
    bytes: Outcome<Vec<u8>>,
    halved: Raster<T>,
}

type Rgba = [u8; 4];

pub fn encode_with_overviews(grid: &Grid<f32>, crs: &Crs) -> Outcome<Vec<u8>> {
    encode_levels(Tiled::of(grid, packer()), crs)
}

/// The function that packs a tile for [`encode_tiles`].
pub fn tile_packer() -> Box<dyn Fn(Raster<Rgba>) -> PackedTile<Rgba> + Sync> {
    Box::new(packer())
}

pub fn encode_tiles(image: Tiled<PackedTile<Rgba>>, crs: &Crs) -> Outcome<Vec<u8>> {
    encode_levels(image, crs)
}

fn packer<T: TileCell>() -> impl Fn(Raster<T>) -> PackedTile<T> + Sync {
    let compress = compressor(T::USUAL_PREDICTOR);
    move |cells| PackedTile { bytes: compress(&cells), halved: halved(&cells) }
}

/// Each overview halves the one before, down to a single tile.
fn encode_levels<T: TileCell>(grid: Tiled<PackedTile<T>>, crs: &Crs) -> Outcome<Vec<u8>> {
    let (mut images, mut next) = (Vec::new(), Some(grid));
    while let Some(level) = next {
        next = (level.tiles.len() > 1).then(|| overview_of(&level));
        let Tiled { placement, size, tiles } = level;
        images.push(Tiled { placement, size, tiles: tiles.into_iter().map(|tile| tile.bytes).collect() });
    }
    write::<T>(images, T::USUAL_PREDICTOR, crs).map_err(|error| error.to_string())
}

fn overview_of<T: TileCell>(finer: &Tiled<PackedTile<T>>) -> Tiled<PackedTile<T>> {
    let placement = Placement { cell_m: 2.0 * finer.placement.cell_m, ..finer.placement };
    let pack = packer();
    Tiled::from_fn(placement, (finer.size.0.div_ceil(2), finer.size.1.div_ceil(2)), |(left, top), (width, height)| {
        let mut cells = Raster::filled(width, height, T::EMPTY);
        for y in (0..height).step_by(TILE_PX / 2) {
            for x in (0..width).step_by(TILE_PX / 2) {
                cells.paste(&finer.tile_of((2 * (left + x), 2 * (top + y))).halved, (x, y));
            }
        }
        pack(cells)
    })
}

/// For a stage's own files. The floating-point predictor packs smooth grids well, but some readers lack it.
pub fn encode_packed(grid: &Grid<f32>) -> Outcome<Vec<u8>> {
    let compress = compressor(Predictor::FloatingPoint);
    let image = Tiled::of(grid, |tile| compress(&tile));
    write::<f32>(vec![image], Predictor::FloatingPoint, &Crs::site()).map_err(|error| error.to_string())
}

/// The grid, halved until no side is over `max_side_px`. Overviews are used where the file has them.
pub fn decode_reduced(bytes: &[u8], max_side_px: usize) -> Outcome<Grid<Rgba>> {
    decode_level(bytes, max_side_px)
}

fn decode_level<T: TileCell>(bytes: &[u8], max_side_px: usize) -> Outcome<Grid<T>> {
    let (mut file, mut placement) = open(bytes, T::NO_DATA)?;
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

/// A Cloud Optimized GeoTIFF has all directories first, and then the tiles from the coarsest overview to the full image.
fn write<T: TileCell>(images: Vec<Image>, predictor: Predictor, crs: &Crs) -> TiffResult<Vec<u8>> {
    let tile_bytes = |image: &Image| image.tiles.iter().flatten().map(Vec::len).sum::<usize>();
    let head = |head_bytes: usize| -> TiffResult<Vec<u8>> {
        let mut bytes = Cursor::new(Vec::new());
        let mut file = TiffEncoder::new(&mut bytes)?;
        for (index, image) in images.iter().enumerate() {
            let first_offset = head_bytes + images[index + 1..].iter().map(tile_bytes).sum::<usize>();
            write_directory::<T>(&mut file, image, first_offset, predictor, (index == 0).then_some(crs))?;
        }
        Ok(directories_first(&bytes.into_inner()))
    };
    let mut bytes = head(head(0)?.len())?;
    // A file that outgrew its room would be in memory twice.
    bytes.reserve_exact(images.iter().map(tile_bytes).sum());
    for tile in images.into_iter().rev().flat_map(|image| image.tiles) {
        bytes.extend(tile.map_err(io::Error::other)?);
    }
    Ok(bytes)
}

/// An image without a `crs` is an overview of the first.
fn write_directory<T: TileCell>(
    file: &mut TiffEncoder<&mut Cursor<Vec<u8>>>,
    Tiled { placement, size: (width, height), tiles }: &Image,
    mut offset: usize,
    predictor: Predictor,
    crs: Option<&Crs>,
) -> TiffResult<()> {
    let mut tags = file.image_directory()?;
    let (mut offsets, mut sizes) = (Vec::new(), Vec::new());
    for size in tiles.iter().map(|tile| tile.as_ref().map_or(0, Vec::len)) {
        offsets.push(u32::try_from(offset)?);
        sizes.push(u32::try_from(size)?);
        offset += size;
    }
    let formats: Vec<u16> = T::Layout::SAMPLE_FORMAT.iter().map(|format| format.to_u16()).collect();
    tags.write_tag(Tag::ImageWidth, u32::try_from(*width)?)?;
    tags.write_tag(Tag::ImageLength, u32::try_from(*height)?)?;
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
    match crs {
        Some(crs) => write_place(&mut tags, *placement, crs)?,
        None => tags.write_tag(Tag::NewSubfileType, REDUCED_RESOLUTION)?,
    }
    tags.finish()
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
        assert!(decode(&encode_tiles(Tiled::of(&colours, tile_packer()), &Crs::site()).unwrap()) == Ok(colours));
    }

    #[test]
    fn overviews_made_of_tiles_are_the_whole_grid_halved() {
        let colours = grid(|x, y| if x < 300 { [0; 4] } else { [x as u8, y as u8, (x * y) as u8, 255] });
        let bytes = encode_tiles(Tiled::of(&colours, tile_packer()), &Crs::site()).unwrap();
        let once = halved(&colours.cells);
        assert!(decode_reduced(&bytes, 200).unwrap().cells == halved(&once));
        assert!(decode_reduced(&bytes, 400).unwrap().cells == once);
    }

    #[test]
    fn an_overview_holds_the_mean_of_what_was_seen() {
        let ramp = grid(|x, _| if x < 5 { f32::NAN } else { x as f32 });
        // A file without overviews gives the same.
        for bytes in [encode_with_overviews(&ramp, &Crs::site()), encode_packed(&ramp)] {
            let Grid { placement, cells } = decode_level::<f32>(&bytes.unwrap(), 400).unwrap();
            assert_eq!((cells.width, cells.height, placement), (301, 145, Placement { cell_m: 0.1, ..ramp.placement }));
            assert!(cells[(1, 0)].is_nan());
            assert_eq!([cells[(2, 0)], cells[(3, 144)], cells[(300, 7)]], [5.0, 6.5, 600.0]);
        }
        assert_eq!(TileCell::mean([[0; 4], [10, 20, 30, 255], [20, 20, 40, 255], [0; 4]]), [15, 20, 35, 255]);
    }
}
