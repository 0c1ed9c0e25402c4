//! The points of a COLMAP model: `points3D.txt` or `points3D.bin`.
//!
//! COLMAP's own readers are in C++ and Python, and the format is a few flat records, so it is read here.

use hopmap_data::cloud::Cloud;
use hopmap_formats::{Outcome, text};
use nalgebra::Point3;

pub struct Point {
    pub id: u64,
    pub position: Point3<f64>,
    pub colour: [u8; 3],
}

pub fn decode_text(bytes: &[u8]) -> Outcome<Vec<Point>> {
    let point = |(index, line): (usize, &str)| {
        let numbers: Vec<f64> = line.split_whitespace().take(7).map_while(|word| word.parse().ok()).collect();
        match numbers[..] {
            [id, x, y, z, red, green, blue] => Ok(Point {
                id: id as u64,
                position: Point3::new(x, y, z),
                colour: [red, green, blue].map(|value| value as u8),
            }),
            _ => Err(format!("line {}: expected a point's number, X, Y, Z, R, G and B", index + 1)),
        }
    };
    let text = text::decode(bytes)?;
    let lines = text.lines().map(str::trim).enumerate().filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    lines.map(point).collect()
}

pub fn decode_binary(bytes: &[u8]) -> Outcome<Vec<Point>> {
    fn point(bytes: &mut &[u8]) -> Option<Point> {
        let id = u64::from_le_bytes(take(bytes)?);
        let position = Point3::from([take(bytes)?, take(bytes)?, take(bytes)?].map(f64::from_le_bytes));
        let colour = take(bytes)?;
        let _error = take::<8>(bytes)?;
        let track_length = u64::from_le_bytes(take(bytes)?);
        let _track = bytes.split_off(..usize::try_from(track_length.checked_mul(8)?).ok()?)?;
        Some(Point { id, position, colour })
    }
    whole_file(bytes, point).ok_or_else(|| "the COLMAP points are damaged or cut short".into())
}

pub fn cloud(points: Vec<Point>) -> Cloud {
    let (points, colours) = points.iter().map(|point| (point.position, point.colour)).unzip();
    Cloud { points, colours: Some(colours), ..Cloud::default() }
}

pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// Reads a 64-bit count, and that many records.
pub(super) fn counted<T>(bytes: &mut &[u8], record: fn(&mut &[u8]) -> Option<T>) -> Option<Vec<T>> {
    (0..u64::from_le_bytes(take(bytes)?)).map(|_| record(bytes)).collect()
}

/// Reads counted records, which must fill the file exactly.
pub(super) fn whole_file<T>(mut bytes: &[u8], record: fn(&mut &[u8]) -> Option<T>) -> Option<Vec<T>> {
    counted(&mut bytes, record).filter(|_| bytes.is_empty())
}
