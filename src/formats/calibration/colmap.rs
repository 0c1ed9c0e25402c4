//! COLMAP's `cameras.txt` and `cameras.bin`.

use super::{Calibration, Model, numbers, opencv, padded, size};
use crate::Outcome;

/// Each model's name and how many parameters it has, in the order of COLMAP's model numbers.
const MODELS: [(&str, usize); 18] = [
    ("SIMPLE_PINHOLE", 3),
    ("PINHOLE", 4),
    ("SIMPLE_RADIAL", 4),
    ("RADIAL", 5),
    ("OPENCV", 8),
    ("OPENCV_FISHEYE", 8),
    ("FULL_OPENCV", 12),
    ("FOV", 5),
    ("SIMPLE_RADIAL_FISHEYE", 4),
    ("RADIAL_FISHEYE", 5),
    ("THIN_PRISM_FISHEYE", 12),
    ("RAD_TAN_THIN_PRISM_FISHEYE", 16),
    ("SIMPLE_DIVISION", 4),
    ("DIVISION", 5),
    ("SIMPLE_FISHEYE", 3),
    ("FISHEYE", 4),
    ("EUCM", 6),
    ("EQUIRECTANGULAR", 2),
];

type Cameras = Vec<(String, Outcome<Calibration>)>;

/// Reads `cameras.txt`; `None` if the text is something else.
pub fn from_text(text: &str) -> Option<Cameras> {
    let camera = |line: &str| {
        let [id, model, width, height, parameters @ ..] = &line.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let read =
            || calibration(model, numbers("the size", [width, height])?, &numbers("the parameters", parameters)?);
        let is_name = model.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_');
        (id.parse::<u32>().is_ok() && is_name).then(|| (id.to_string(), read()))
    };
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines.map(camera).collect::<Option<Cameras>>().filter(|cameras| !cameras.is_empty())
}

/// The format has no mark, so it is known by its cameras filling the file exactly.
pub fn from_binary(mut bytes: &[u8]) -> Option<Cameras> {
    let mut take =
        |length: usize| Some(bytes.split_off(..length)?.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)));
    let mut cameras = Vec::new();
    for _ in 0..take(8)? {
        let id = take(4)?;
        let &(model, parameter_count) = MODELS.get(take(4)? as usize)?;
        let sides = vec![take(8)? as f64, take(8)? as f64];
        let parameter = |_| take(8).map(f64::from_bits).filter(|number| number.is_finite());
        let parameters: Vec<f64> = (0..parameter_count).map(parameter).collect::<Option<_>>()?;
        cameras.push((id.to_string(), calibration(model, sides, &parameters)));
    }
    (bytes.is_empty() && !cameras.is_empty()).then_some(cameras)
}

fn calibration(model: &str, sides: Vec<f64>, parameters: &[f64]) -> Outcome<Calibration> {
    if let Some((_, count)) = MODELS.iter().find(|&&(name, count)| name == model && count != parameters.len()) {
        return Err(format!("COLMAP's {model} has {count} parameters, not {}", parameters.len()));
    }
    // COLMAP puts the centre of the top-left pixel at (0.5, 0.5).
    let pinhole = |fx: f64, fy: f64, cx: f64, cy: f64| [fx, fy, cx - 0.5, cy - 0.5];
    let model = match (model, parameters) {
        ("SIMPLE_PINHOLE" | "SIMPLE_RADIAL" | "RADIAL", &[f, cx, cy, ref k @ ..]) => opencv(pinhole(f, f, cx, cy), k)?,
        ("PINHOLE" | "OPENCV" | "FULL_OPENCV", &[fx, fy, cx, cy, ref k @ ..]) => opencv(pinhole(fx, fy, cx, cy), k)?,
        ("SIMPLE_FISHEYE" | "SIMPLE_RADIAL_FISHEYE" | "RADIAL_FISHEYE", &[f, cx, cy, ref k @ ..]) => {
            Model::Fisheye(pinhole(f, f, cx, cy), padded(k))
        }
        ("FISHEYE" | "OPENCV_FISHEYE", &[fx, fy, cx, cy, ref k @ ..]) => {
            Model::Fisheye(pinhole(fx, fy, cx, cy), padded(k))
        }
        _ => return Err(format!("COLMAP's camera model {model:.40} is not supported")),
    };
    Ok(Calibration { size: size("the size", sides)?, model })
}
