//! GeoTIFF elevation models from any program, with any affine placement. `geotiff` reads only our own rasters.

#[cfg(test)]
mod tests;

use hopmap_data::surface::ElevationModel;
use hopmap_formats::crs::{Crs, Keys, metres_in};
use hopmap_formats::gdal::Metadata;
use hopmap_formats::{Outcome, text};
use hopmap_raster::Raster;
use nalgebra::{Affine2, Matrix3, Translation2};
use tiff::TiffError;
use tiff::tags::Tag;

use super::image;
use super::image::tiff::{Page, Reader, explain, number, open, read_page};

const GDAL_METADATA: Tag = Tag::Unknown(42112);
/// The bits of a subfile's type that say that it is reduced, and that it is a mask.
const REDUCED: usize = 1;
const MASK: usize = 4;
const PALETTE: usize = 3;
/// A file has two images for each of its overviews at most.
const MAX_PAGES: usize = 64;
/// The extremes of a float mark empty cells also where no tag says so.
const LARGEST_HEIGHT: f64 = 1e30;

/// The files that GDAL keeps beside a raster.
#[derive(Default)]
pub struct Sidecars {
    /// The raster's name with `.msk` added.
    pub mask: Option<Vec<u8>>,
    /// The raster's name with `.aux.xml` added.
    pub metadata: Option<Vec<u8>>,
}

pub fn is_tiff(bytes: &[u8]) -> bool {
    image::format_of(bytes) == Ok(image::Format::Tiff)
}

/// Reads one band of any type of number, with its scale and offset applied. The system has the band's unit.
pub fn decode(bytes: &[u8], sidecars: &Sidecars) -> Outcome<(ElevationModel, Crs)> {
    let mut file = open(bytes)?;
    let beside = sidecars.metadata.as_deref().map(|bytes| Metadata::decode(&text::decode(bytes)?)).transpose()?;
    let within = Metadata::decode(&file.get_tag_ascii_string(GDAL_METADATA).unwrap_or_default())?;
    let metadata = beside.unwrap_or_default().or(within);
    let keys = read_keys(&mut file);
    let to_centre = if keys.as_ref().is_some_and(Keys::ties_centres) { 0.0 } else { 0.5 };
    let (map_from_pixel, tied) = match metadata.transform {
        Some([x, a, b, y, c, d]) => placed([a, b, x, c, d, y], 0.5).map(|placed| (placed, [1.0, 0.0])),
        None => read_ties(&mut file).and_then(|(rows, tied)| Some((placed(rows, to_centre)?, tied))),
    }
    .ok_or("the TIFF does not say where it lies: it is no GeoTIFF")?;
    let has_vertical_system = keys.as_ref().is_some_and(Keys::has_vertical_system);
    let mut crs = metadata.wkt.as_deref().map(Crs::from_wkt).or(keys.map(Crs::from_keys)).unwrap_or_else(Crs::unstated);
    crs.system = metadata.units.iter().fold(crs.system, |system, unit| system.with_z_unit(Some(metres_in(unit))));
    let [scale, offset] = match (metadata.scale, metadata.offset) {
        (None, None) if has_vertical_system => tied,
        (scale, offset) => [scale.unwrap_or(1.0), offset.unwrap_or(0.0)],
    };
    // GDAL takes the tie point's z only with a vertical system, and the standard takes it always.
    if metadata.scale.is_none() && !has_vertical_system && tied[0] != 1.0 {
        crs.system.z_unit_m = Some(Err(format!("a z scale of {} without a vertical system", tied[0])));
    }
    let no_data = file.get_tag_ascii_string(Tag::GdalNodata).ok().and_then(|text| text.trim().parse().ok());
    let stored = read_band(&mut file, bytes, sidecars, &[&metadata.no_data, no_data.as_slice()].concat())?;
    let known = || stored.values.iter().map(|value| value * scale + offset).filter(|height| height.is_finite());
    let (low, high) = (known().fold(f64::MAX, f64::min), known().fold(f64::MIN, f64::max));
    // Single precision would round radii about a body's centre to a decimetre.
    let datum = if low <= high && low.abs() > high - low { low } else { 0.0 };
    let heights = stored.map(|value| Some((value * scale + offset - datum) as f32).filter(|it| it.is_finite()));
    Ok((ElevationModel { heights: heights.map(|height| height.unwrap_or(f32::NAN)), datum, map_from_pixel }, crs))
}

/// The coordinate system that any GeoTIFF states.
pub fn crs_of(bytes: &[u8]) -> Option<Crs> {
    read_keys(&mut open(bytes).ok()?).map(Crs::from_keys)
}

fn read_keys(file: &mut Reader) -> Option<Keys> {
    let doubles = file.get_tag_f64_vec(Tag::GeoDoubleParamsTag).unwrap_or_default();
    let ascii = file.get_tag_ascii_string(Tag::GeoAsciiParamsTag).unwrap_or_default();
    Keys::decode(&file.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).ok()?, doubles, ascii)
}

/// The two rows of the matrix from the raster to the map, and the scale and the offset of z. A scale of zero is none.
fn read_ties(file: &mut Reader) -> Option<([f64; 6], [f64; 2])> {
    let of_z = |scale: f64, offset: f64| if scale == 0.0 { [1.0, 0.0] } else { [scale, offset] };
    if let Ok(rows) = file.get_tag_f64_vec(Tag::ModelTransformationTag) {
        let &[a, b, _, x, c, d, _, y, _, _, up, z] = rows.first_chunk()?;
        return Some(([a, b, x, c, d, y], of_z(up, z)));
    }
    let steps = file.get_tag_f64_vec(Tag::ModelPixelScaleTag).ok()?;
    let (&[east, south], up) = (steps.first_chunk()?, steps.get(2).copied().unwrap_or(0.0));
    let &[column, row, level, x, y, z] = file.get_tag_f64_vec(Tag::ModelTiepointTag).ok()?.first_chunk()?;
    Some(([east, 0.0, x - column * east, 0.0, -south, y + row * south], of_z(up, z - level * up)))
}

fn placed([a, b, x, c, d, y]: [f64; 6], to_centre: f64) -> Option<Affine2<f64>> {
    let matrix = Matrix3::new(a, b, x, c, d, y, 0.0, 0.0, 1.0);
    let is_sound = matrix.iter().all(|value| value.abs() < 1e15) && matrix.determinant().abs() > 1e-30;
    is_sound.then(|| Affine2::from_matrix_unchecked(matrix) * Translation2::new(to_centre, to_centre))
}

/// The stored numbers, with NaN for every cell that the file marks as empty in any way.
fn read_band(file: &mut Reader, bytes: &[u8], sidecars: &Sidecars, no_data: &[f64]) -> Outcome<Raster<f64>> {
    let is_palette = number(file, Tag::PhotometricInterpretation, 1)? == PALETTE;
    let Page { samples, is_absent } = read_page(file, bytes, true)?;
    let (width, height, bands) = (samples.shape.width, samples.shape.height, samples.shape.bands);
    if is_palette || bands - usize::from(samples.has_alpha) != 1 {
        return Err("an elevation model has one band of numbers, and maybe one of alpha".into());
    }
    // A float's no-data value is often rounded to single precision, in the cells or in the tag.
    let is_float = number(file, Tag::SampleFormat, 1)? == 3;
    let is_no_data = |value: f64| no_data.iter().any(|&mark| mark == value || is_float && mark as f32 == value as f32);
    let marked = |(value, is_absent): (f64, bool)| {
        if is_absent || is_no_data(value) || value.abs() > LARGEST_HEIGHT { f64::NAN } else { value }
    };
    let mut values: Vec<f64> = samples.values.iter().step_by(bands).zip(is_absent).map(marked).collect();
    let mut keep = |marks: &mut dyn Iterator<Item = f64>| {
        values.iter_mut().zip(marks).filter(|(_, mark)| mark.is_nan() || *mark <= 0.0).for_each(|it| *it.0 = f64::NAN);
    };
    if samples.has_alpha {
        keep(&mut samples.values.iter().skip(1).step_by(bands));
    }
    let read_beside = |bytes: &[u8]| read_page(&mut open(bytes)?, bytes, true);
    let beside = sidecars.mask.as_deref().map(read_beside).transpose().map_err(|cause| format!("its .msk: {cause}"))?;
    for Page { samples: mask, .. } in mask_within(file, bytes)?.into_iter().chain(beside) {
        if (mask.shape.width, mask.shape.height) != (width, height) {
            return Err("its mask is of another size".into());
        }
        keep(&mut mask.values.iter().step_by(mask.shape.bands));
    }
    Ok(Raster { width, height, values })
}

fn mask_within(file: &mut Reader, bytes: &[u8]) -> Outcome<Option<Page>> {
    for _ in 0..MAX_PAGES {
        match file.more_images().then(|| file.next_image()) {
            None | Some(Err(TiffError::UnsupportedError(_))) => break,
            Some(read) => read.map_err(explain)?,
        }
        if number(file, Tag::NewSubfileType, 0)? & (REDUCED | MASK) == MASK {
            return read_page(file, bytes, false).map(Some);
        }
    }
    Ok(None)
}
