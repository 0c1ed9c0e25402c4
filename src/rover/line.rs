//! A path on a map, as CSV and as GeoJSON.

use hopmap_codecs::geojson;
use hopmap_formats::Outcome;
use hopmap_formats::crs::Crs;
use nalgebra::Point2;
use serde_json::{Value, json};

pub fn encode_csv(path: &[Point2<f64>]) -> Vec<u8> {
    ("x,y\n".to_owned() + &path.iter().map(|at| format!("{:.4},{:.4}\n", at.x, at.y)).collect::<String>()).into_bytes()
}

/// Without a path the feature has no geometry.
pub fn encode_geojson(path: &[Point2<f64>], properties: Value, crs: &Crs) -> Outcome<Vec<u8>> {
    geojson::encode(&[geojson::feature("LineString", json!((path.len() > 1).then_some(path)), properties)], crs)
}
