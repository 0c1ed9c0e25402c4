//! A path on a map, as CSV and as GeoJSON.

use hopmap_codecs::json;
use hopmap_formats::{FORMAT_VERSION, Outcome};
use nalgebra::Point2;
use serde_json::{Value, json};

pub fn encode_csv(path: &[Point2<f64>]) -> Vec<u8> {
    ("x,y\n".to_owned() + &path.iter().map(|at| format!("{:.4},{:.4}\n", at.x, at.y)).collect::<String>()).into_bytes()
}

/// In the map's coordinates, not in degrees. Without a path the feature has no geometry.
pub fn encode_geojson(path: &[Point2<f64>], properties: Value) -> Outcome<Vec<u8>> {
    let geometry = (path.len() > 1).then(|| json!({ "type": "LineString", "coordinates": path }));
    let features = [json!({ "type": "Feature", "geometry": geometry, "properties": properties })];
    json::encode_readable(
        &json!({ "type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features }),
    )
}
