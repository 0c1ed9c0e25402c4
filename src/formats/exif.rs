//! A first guess of the focal length, from what the camera wrote into the file.

use std::io::Cursor;

use exif::{Exif, In, Reader, Tag, Value};

/// The equivalent is rounded, and makers differ on the side that it refers to. This is the logarithm of a ratio.
const MAX_DISAGREEMENT: f64 = 0.15;

/// The focal length in pixels of the image as it is stored, whose size is given; `None` if the file does not say.
pub fn exif_focal_px(bytes: &[u8], (width, height): (usize, usize)) -> Option<f64> {
    let (width, height) = (width as f64, height as f64);
    let exif = Reader::new()
        .continue_on_error(true)
        .read_from_container(&mut Cursor::new(bytes))
        .or_else(|error| error.distill_partial_result(drop))
        .ok()?;
    let equivalent_px = from_35mm_equivalent(&exif, width.hypot(height));
    // Programs that resize a picture often update its size and leave its resolution, and the equivalent still holds.
    let agrees =
        |focal_px: &f64| equivalent_px.is_none_or(|other_px| (focal_px / other_px).ln().abs() < MAX_DISAGREEMENT);
    from_focal_plane(&exif, width.max(height)).filter(agrees).or(equivalent_px)
}

fn from_focal_plane(exif: &Exif, long_side_px: f64) -> Option<f64> {
    // EXIF's codes are for inches, centimetres, millimetres and micrometres.
    let unit_mm = match positive(exif, Tag::FocalPlaneResolutionUnit).map(|code| code as u32) {
        None | Some(2) => 25.4,
        Some(3) => 10.0,
        Some(4) => 1.0,
        Some(5) => 0.001,
        Some(_) => return None,
    };
    // The resolution is that of the image that the camera wrote, which may have been reduced since.
    let written = positive(exif, Tag::PixelXDimension).zip(positive(exif, Tag::PixelYDimension));
    let reduction = written.map_or(1.0, |(width, height)| long_side_px / width.max(height));
    Some(positive(exif, Tag::FocalLength)? * positive(exif, Tag::FocalPlaneXResolution)? / unit_mm * reduction)
}

fn from_35mm_equivalent(exif: &Exif, diagonal_px: f64) -> Option<f64> {
    Some(positive(exif, Tag::FocalLengthIn35mmFilm)? * diagonal_px / f64::hypot(36.0, 24.0))
}

/// Cameras write zero for "unknown".
fn positive(exif: &Exif, tag: Tag) -> Option<f64> {
    let number = match &exif.get_field(tag, In::PRIMARY)?.value {
        Value::Rational(values) => values.first()?.to_f64(),
        Value::Double(values) => *values.first()?,
        Value::Float(values) => f64::from(*values.first()?),
        value => f64::from(value.get_uint(0)?),
    };
    (number.is_finite() && number > 0.0).then_some(number)
}
