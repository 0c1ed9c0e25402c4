//! Camera poses as `trajectory.csv`, and in the text format of the TUM RGB-D benchmark.

use hopmap_formats::Outcome;
use nalgebra::{Isometry3, Quaternion, Translation3, UnitQuaternion};

use super::table::defuse_formula;

pub struct Row {
    pub hop: String,
    pub file: String,
    pub time_s: Option<f64>,
    pub site_from_camera: Isometry3<f64>,
}

pub fn encode(rows: &[Row]) -> Outcome<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let header = ["hop", "file", "time_s", "x_m", "y_m", "z_m", "qw", "qx", "qy", "qz"];
    writer.write_record(header).map_err(|error| error.to_string())?;
    for row in rows {
        writer.write_record(cells(row)).map_err(|error| error.to_string())?;
    }
    writer.into_inner().map_err(|error| error.to_string())
}

fn cells(row: &Row) -> Vec<String> {
    let Isometry3 { translation, rotation } = row.site_from_camera;
    let mut cells = vec![defuse_formula(&row.hop).into_owned(), defuse_formula(&row.file).into_owned()];
    cells.push(row.time_s.map(|time_s| format!("{time_s:.6}")).unwrap_or_default());
    cells.extend([translation.x, translation.y, translation.z].map(|value| format!("{value:.6}")));
    cells.extend([rotation.w, rotation.i, rotation.j, rotation.k].map(|value| format!("{value:.9}")));
    cells
}

/// Reads what [`encode`] wrote.
pub fn decode(bytes: &[u8]) -> Outcome<Vec<Row>> {
    // A name that was defused gets its own spelling back.
    let name = |cell: String| match cell.strip_prefix('\'') {
        Some(rest) if defuse_formula(rest) == cell => rest.to_owned(),
        _ => cell,
    };
    let row = |(hop, file, time_s, [x, y, z], [w, i, j, k]): (String, String, Option<f64>, [f64; 3], [f64; 4])| {
        let rotation = UnitQuaternion::from_quaternion(Quaternion::new(w, i, j, k));
        let site_from_camera = Isometry3::from_parts(Translation3::new(x, y, z), rotation);
        Row { hop: name(hop), file: name(file), time_s, site_from_camera }
    };
    let rows: Result<_, _> = csv::Reader::from_reader(bytes).deserialize().map(|cells| cells.map(row)).collect();
    rows.map_err(|error| format!("the file is damaged: {error}"))
}

/// Writes a line of `time x y z qx qy qz qw` for each pair of a time and `site_from_camera`.
pub fn encode_tum(poses: impl Iterator<Item = (f64, Isometry3<f64>)>) -> Vec<u8> {
    let line = |(time_s, pose): (f64, Isometry3<f64>)| {
        let numbers = pose.translation.vector.iter().chain(&pose.rotation.coords).map(|number| format!(" {number:.9}"));
        format!("{time_s:.6}{}\n", numbers.collect::<String>())
    };
    poses.map(line).collect::<String>().into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let row = Row {
            hop: "=1+1".into(),
            file: "a,\"b\".jpg".into(),
            time_s: None,
            site_from_camera: Isometry3::translation(1.0, 2.0, -3.0),
        };
        let text = String::from_utf8(encode(std::slice::from_ref(&row)).unwrap()).unwrap();
        let Row { hop, file, time_s, site_from_camera } = decode(text.as_bytes()).unwrap().remove(0);
        assert_eq!((hop, file, time_s, site_from_camera), (row.hop, row.file, None, row.site_from_camera));
        assert!(
            text.lines()
                .nth(1)
                .unwrap()
                .starts_with(r#"'=1+1,"a,""b"".jpg",,1.000000,2.000000,-3.000000,1.000000000,"#)
        );
    }
}
