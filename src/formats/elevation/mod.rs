//! GeoTIFF elevation models from any program, with any affine placement. `geotiff` reads only our own rasters.

use std::io::Cursor;

use nalgebra::{Affine2, Matrix3, Translation2};
use tiff::decoder::Decoder;
use tiff::tags::Tag;
use tiff::{ColorType, TiffError};

use super::crs::Crs;
use super::{Outcome, image};
use crate::data::surface::ElevationModel;
use crate::raster::Raster;

type File<'a> = Decoder<Cursor<&'a [u8]>>;

const GDAL_METADATA: Tag = Tag::Unknown(42112);

pub fn is_tiff(bytes: &[u8]) -> bool {
    image::format_of(bytes) == Ok(image::Format::Tiff)
}

/// Reads one band of any type of number, with GDAL's no-data value, scale and offset applied.
pub fn decode(bytes: &[u8]) -> Outcome<(ElevationModel, Option<Crs>)> {
    let mut file = Decoder::new(Cursor::new(bytes)).map_err(describe)?;
    let (width, height) = file.dimensions().map_err(describe)?;
    let (width, height) = (width as usize, height as usize);
    let crs = read_crs(&mut file);
    let map_from_tie = read_transform(&mut file).ok_or("the TIFF does not say where it lies: it is no GeoTIFF")?;
    let to_centre = if crs.as_ref().is_some_and(Crs::ties_centres) { 0.0 } else { 0.5 };
    let one_band = "an elevation model has one band of 8, 16, 32 or 64 bits";
    if !matches!(file.colortype().map_err(describe)?, ColorType::Gray(8 | 16 | 32 | 64)) {
        return Err(one_band.into());
    }
    let values = read_heights(bytes, &mut file)?;
    if values.len() != width * height {
        return Err(one_band.into());
    }
    let map_from_pixel = map_from_tie * Translation2::new(to_centre, to_centre);
    Ok((ElevationModel { heights: Raster { width, height, values }, map_from_pixel }, crs))
}

fn describe(error: TiffError) -> String {
    match error {
        TiffError::UnsupportedError(cause) => format!("this kind of TIFF is not supported ({cause})"),
        _ => format!("the GeoTIFF is damaged or cut short ({error})"),
    }
}

/// The coordinate system that any GeoTIFF states.
pub fn crs_of(bytes: &[u8]) -> Option<Crs> {
    read_crs(&mut File::new(Cursor::new(bytes)).ok()?)
}

fn read_crs(file: &mut File) -> Option<Crs> {
    let doubles = file.get_tag_f64_vec(Tag::GeoDoubleParamsTag).unwrap_or_default();
    let ascii = file.get_tag_ascii_string(Tag::GeoAsciiParamsTag).unwrap_or_default();
    Crs::from_keys(&file.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).ok()?, doubles, ascii)
}

fn read_transform(file: &mut File) -> Option<Affine2<f64>> {
    let matrix = if let Ok(rows) = file.get_tag_f64_vec(Tag::ModelTransformationTag) {
        let &[a, b, _, x, c, d, _, y] = rows.first_chunk()?;
        Matrix3::new(a, b, x, c, d, y, 0.0, 0.0, 1.0)
    } else {
        let &[east, south] = file.get_tag_f64_vec(Tag::ModelPixelScaleTag).ok()?.first_chunk()?;
        let &[column, row, _, x, y] = file.get_tag_f64_vec(Tag::ModelTiepointTag).ok()?.first_chunk()?;
        Matrix3::new(east, 0.0, x - column * east, 0.0, -south, y + row * south, 0.0, 0.0, 1.0)
    };
    let is_sound = matrix.iter().all(|value| value.is_finite()) && matrix.determinant().is_normal();
    is_sound.then(|| Affine2::from_matrix_unchecked(matrix))
}

fn read_heights(bytes: &[u8], file: &mut File) -> Outcome<Vec<f32>> {
    // The no-data value is compared in single precision, to which writers round it for a float band.
    let no_data = file.get_tag_ascii_string(Tag::GdalNodata).ok().and_then(|text| text.trim().parse::<f32>().ok());
    let metadata = file.get_tag_ascii_string(GDAL_METADATA).unwrap_or_default();
    let item = |role: &str| {
        let (_, after_tag) = metadata.split_once(&format!("role=\"{role}\">"))?;
        after_tag.split('<').next()?.parse::<f64>().ok()
    };
    let (scale, offset) = (item("scale").unwrap_or(1.0), item("offset").unwrap_or(0.0));
    let height = |stored: f64| {
        // The extremes of a float mark empty cells also where no tag says so.
        let is_height = Some(stored as f32) != no_data && stored.abs() < 1e30;
        if is_height { (stored * scale + offset) as f32 } else { f32::NAN }
    };
    Ok(image::decode(bytes)?.values.iter().map(height).collect())
}

#[cfg(test)]
mod tests {
    use nalgebra::Point2;
    use tiff::encoder::TiffEncoder;
    use tiff::encoder::colortype::GrayI16;

    use super::*;
    use crate::formats::geotiff;
    use crate::raster::grid::{Grid, Placement};

    /// Oblong cells tied by their centres, in UTM zone 10, with heights in half metres above 100.
    fn foreign_file() -> Vec<u8> {
        let mut bytes = Cursor::new(Vec::new());
        let mut file = TiffEncoder::new(&mut bytes).unwrap();
        let mut image = file.new_image::<GrayI16>(2, 2).unwrap();
        let tags = image.encoder();
        let keys: [u16; 16] = [1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 26910];
        tags.write_tag(Tag::GeoKeyDirectoryTag, keys.as_slice()).unwrap();
        tags.write_tag(Tag::ModelPixelScaleTag, [10.0, 5.0, 0.0].as_slice()).unwrap();
        tags.write_tag(Tag::ModelTiepointTag, [0.0, 0.0, 0.0, 5e5, 4e6, 0.0].as_slice()).unwrap();
        tags.write_tag(Tag::GdalNodata, "-32768").unwrap();
        tags.write_tag(GDAL_METADATA, r#"<Item role="offset">100</Item><Item role="scale">0.5</Item>"#).unwrap();
        image.write_data(&[-4, 0, 7, -32768]).unwrap();
        bytes.into_inner()
    }

    #[test]
    fn a_foreign_model_has_its_heights_and_its_place() {
        let (model, _) = decode(&foreign_file()).unwrap();
        assert!(model.heights.values[..3] == [98.0, 100.0, 103.5] && model.heights.values[3].is_nan());
        assert_eq!(model.map_from_pixel * Point2::new(1.0, 1.0), Point2::new(500_010.0, 3_999_995.0));
        assert!(decode(&foreign_file()[..40]).is_err());
    }

    #[test]
    fn a_raster_written_in_a_foreign_system_keeps_it_and_is_not_shifted() {
        let crs = decode(&foreign_file()).unwrap().1.unwrap();
        let placement = Placement { left_m: 5e5, top_m: 4e6, cell_m: 2.0 };
        let bytes = geotiff::encode_in(&Grid { placement, cells: Raster::filled(3, 3, 1.0_f32) }, &crs).unwrap();
        let (model, kept) = decode(&bytes).unwrap();
        assert_eq!(model.map_from_pixel * Point2::new(2.0, 1.0), placement.centre_of(2, 1));
        assert!(kept.unwrap().directory().ends_with(&[3072, 0, 1, 26910]));
    }
}
