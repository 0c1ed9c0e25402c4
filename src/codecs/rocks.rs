//! The catalogue of rocks, as CSV and as GeoJSON.

use hopmap_data::rocks::{Rock, Source};
use hopmap_formats::Outcome;
use hopmap_formats::crs::Crs;
use nalgebra::Point3;
use serde::Serialize;
use serde_json::json;

use super::geojson;
use super::table::{Table, defuse_formula};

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

/// Reads what [`encode_csv`] wrote, also after a spreadsheet has saved it.
pub fn decode_csv(bytes: &[u8]) -> Outcome<Vec<Rock>> {
    let table = Table::decode(bytes, "height_m")?;
    let numbers = |name: &&str| table.numbers(table.column(name)?.ok_or_else(|| format!("it has no column `{name}`"))?);
    let columns = COLUMNS[..6].iter().map(numbers).collect::<Outcome<Vec<_>>>()?;
    let source_column = table.column("source")?;
    let rock = |index: usize| {
        let row = &table.rows[index];
        let [x_m, y_m, z_m, height_m, height_sigma_m, width_m] =
            std::array::from_fn(|column| columns[column][index].unwrap_or(f64::NAN));
        let foot_m = Point3::new(x_m, y_m, z_m);
        if foot_m.coords.sum().is_nan() || ![height_m, height_sigma_m, width_m].iter().all(|&size_m| size_m > 0.0) {
            return Err(format!("line {}: a rock needs a place, and a height, sigma and width over zero", row.line));
        }
        let is_from_cloud = source_column.is_some_and(|column| row.cell(column) == "cloud");
        let source = if is_from_cloud { Source::Cloud } else { Source::Frames };
        Ok(Rock { foot_m, height_m, height_sigma_m, width_m, source })
    };
    (0..table.rows.len()).map(rock).collect()
}

pub fn encode_geojson(rocks: &[(&str, Rock)]) -> Outcome<Vec<u8>> {
    let feature = |(hop, rock): &(&str, Rock)| {
        let row = Row::new(hop, rock);
        geojson::feature("Point", json!([row.x_m, row.y_m, row.z_m]), json!(row))
    };
    geojson::encode(&Vec::from_iter(rocks.iter().map(feature)), &Crs::site())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rocks_come_back_from_their_table_in_either_notation_and_a_gap_names_its_line() {
        let foot_m = Point3::new(1.5, -2.25, 0.5);
        let rock = Rock { foot_m, height_m: 0.25, height_sigma_m: 0.05, width_m: 0.75, source: Source::Cloud };
        let text = String::from_utf8(encode_csv(&[("first", rock)]).unwrap()).unwrap();
        for text in [text.clone(), text.replace(',', ";").replace('.', ",")] {
            assert_eq!(decode_csv(text.as_bytes()).unwrap(), [rock]);
        }
        assert!(decode_csv(text.replace("0.75", "").as_bytes()).unwrap_err().starts_with("line 2:"));
    }
}
