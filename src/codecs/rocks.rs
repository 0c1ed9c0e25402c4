//! The catalogue of rocks, as CSV and as GeoJSON.

use hopmap_data::rocks::{Rock, Source};
use hopmap_formats::{FORMAT_VERSION, Outcome};
use serde::Serialize;
use serde_json::json;

use super::json;
use super::table::defuse_formula;

const COLUMNS: [&str; 8] = ["x_m", "y_m", "z_m", "height_m", "height_sigma_m", "width_m", "source", "hop"];

#[derive(Serialize)]
struct Row<'a> {
    x_m: f64,
    y_m: f64,
    z_m: f64,
    height_m: f64,
    height_sigma_m: f64,
    width_m: f64,
    source: Source,
    hop: &'a str,
}

impl<'a> Row<'a> {
    fn new(hop: &'a str, rock: &Rock) -> Self {
        let Rock { foot_m, height_m, height_sigma_m, width_m, source } = *rock;
        let [x_m, y_m, z_m, height_m, height_sigma_m, width_m] =
            [foot_m.x, foot_m.y, foot_m.z, height_m, height_sigma_m, width_m]
                .map(|length_m| (length_m * 1e5).round() / 1e5);
        Self { x_m, y_m, z_m, height_m, height_sigma_m, width_m, source, hop }
    }
}

/// Each rock comes with the name of the hop that measured it.
pub fn encode_csv(rocks: &[(&str, Rock)]) -> Outcome<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    writer.write_record(COLUMNS).map_err(|error| error.to_string())?;
    for (hop, rock) in rocks {
        writer.serialize(Row::new(&defuse_formula(hop), rock)).map_err(|error| error.to_string())?;
    }
    writer.into_inner().map_err(|error| error.to_string())
}

/// The coordinates are the map's, not degrees.
pub fn encode_geojson(rocks: &[(&str, Rock)]) -> Outcome<Vec<u8>> {
    let feature = |(hop, rock): &(&str, Rock)| {
        let row = Row::new(hop, rock);
        let geometry = json!({ "type": "Point", "coordinates": [row.x_m, row.y_m, row.z_m] });
        json!({ "type": "Feature", "geometry": geometry, "properties": row })
    };
    let features: Vec<_> = rocks.iter().map(feature).collect();
    json::encode_readable(
        &json!({ "type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features }),
    )
}
