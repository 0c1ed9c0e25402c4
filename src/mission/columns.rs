//! The columns of `frames.csv` besides files and times: each frame's camera, and what was measured with it.

use hopmap_codecs::table::Table;
use hopmap_formats::Outcome;
use nalgebra::{Quaternion, UnitQuaternion};

use super::{FrameEntry, Settings};

pub const NAMES: [&str; 7] = ["altimeter_m", "camera", "range_m", "qw", "qx", "qy", "qz"];
const QUATERNION: [&str; 4] = ["qw", "qx", "qy", "qz"];
/// A quaternion whose length is further than this from 1 is something else.
const LENGTH_TOLERANCE: f64 = 0.01;
/// A column with one of these words in its name is meant as the column that follows them.
const LOOKALIKES: [(&[&str], &str); 4] = [
    (&["cam", "camera", "cameras", "sensor", "instrument"], "a frame's camera is read from `camera`"),
    (&["range", "laser", "lidar", "distance"], "a laser's range is read from `range_m`"),
    (&["altimeter", "altitude"], "an altimeter is read from `altimeter_m`"),
    (
        &[
            "attitude",
            "quat",
            "quaternion",
            "q",
            "q0",
            "q1",
            "q2",
            "q3",
            "roll",
            "pitch",
            "yaw",
            "omega",
            "phi",
            "kappa",
        ],
        "an attitude is read from `qw`, `qx`, `qy` and `qz`",
    ),
];

/// Each list is empty, or has an entry for every row.
#[derive(Default)]
pub struct Readings {
    altitudes_m: Vec<Option<f64>>,
    cameras: Vec<Option<String>>,
    attitudes: Vec<Option<UnitQuaternion<f64>>>,
    ranges_m: Vec<Option<f64>>,
    /// Why columns that look like these are not used.
    pub unused: Vec<String>,
}

impl Readings {
    /// A column is read only if the mission has the table that it needs.
    pub fn of(table: &Table, settings: &Settings) -> Outcome<Self> {
        let mut readings = Self { altitudes_m: numbers(table, "altimeter_m")?, ..Self::default() };
        let has = |name: &str| table.columns.iter().any(|column| column == name);
        let mut is_wanted = |is_there: bool, is_described: bool, why_not: &str| {
            readings.unused.extend((is_there && !is_described).then(|| why_not.to_owned()));
            is_there && is_described
        };
        let has_cameras = is_wanted(
            has("camera"),
            !settings.cameras.is_empty(),
            "the column `camera` is not used, as there is no [cameras.NAME]",
        );
        let has_ranges = is_wanted(
            has("range_m"),
            settings.laser.is_some(),
            "the column `range_m` is not used, as there is no [laser]",
        );
        let why_no_attitudes =
            "the attitudes are not used, as they need all of `qw`, `qx`, `qy` and `qz`, and attitude.sigma_deg";
        let has_attitudes = is_wanted(
            QUATERNION.into_iter().any(has),
            QUATERNION.into_iter().all(has) && settings.attitude.is_some(),
            why_no_attitudes,
        );
        if let Some(column) = has_cameras.then(|| table.column("camera")).transpose()?.flatten() {
            readings.cameras =
                table.values(column, |name| camera_named(name, settings))?.into_iter().map(Option::flatten).collect();
        }
        if has_ranges {
            // A laser that gets no return writes zero or less.
            readings.ranges_m =
                numbers(table, "range_m")?.into_iter().map(|it| it.filter(|&range_m| range_m > 0.0)).collect();
        }
        if has_attitudes {
            readings.attitudes = attitudes(table)?;
        }
        for column in table.columns.iter().filter(|column| !NAMES.contains(&column.as_str())) {
            let alike = LOOKALIKES.iter().find(|(words, _)| column.split('_').any(|word| words.contains(&word)));
            readings.unused.extend(alike.map(|(_, advice)| format!("the column `{column}` is not used; {advice}")));
        }
        Ok(readings)
    }

    pub fn has_further_cameras(&self) -> bool {
        self.cameras.iter().any(Option::is_some)
    }

    pub fn added_to(&self, row: usize, frame: FrameEntry) -> FrameEntry {
        FrameEntry {
            altimeter_m: self.altitudes_m.get(row).copied().flatten(),
            camera: self.cameras.get(row).cloned().flatten(),
            site_from_camera: self.attitudes.get(row).copied().flatten(),
            range_m: self.ranges_m.get(row).copied().flatten(),
            ..frame
        }
    }
}

fn numbers(table: &Table, name: &str) -> Outcome<Vec<Option<f64>>> {
    table.column(name)?.map_or(Ok(Vec::new()), |column| table.numbers(column))
}

/// `None` for the main camera, which may also be called `main`.
fn camera_named(name: &str, settings: &Settings) -> Outcome<Option<String>> {
    let names = || settings.cameras.keys();
    match names().find(|known| *known == name).or(names().find(|known| known.eq_ignore_ascii_case(name))) {
        None if !name.eq_ignore_ascii_case("main") => Err(format!(
            "is none of the cameras ({}); leave it empty for the main one",
            Vec::from_iter(names().cloned()).join(", ")
        )),
        known => Ok(known.cloned()),
    }
}

fn attitudes(table: &Table) -> Outcome<Vec<Option<UnitQuaternion<f64>>>> {
    let [w, x, y, z] = QUATERNION.map(|name| numbers(table, name));
    let parts = [w?, x?, y?, z?];
    let of_row = |row: usize| match parts.each_ref().map(|part| part[row]) {
        [None, None, None, None] => Ok(None),
        [Some(w), Some(x), Some(y), Some(z)] if (Quaternion::new(w, x, y, z).norm() - 1.0).abs() < LENGTH_TOLERANCE => {
            Ok(Some(UnitQuaternion::new_normalize(Quaternion::new(w, x, y, z))))
        }
        _ => Err(format!("line {}: qw, qx, qy and qz must all be empty, or have a length of 1", table.rows[row].line)),
    };
    (0..table.rows.len()).map(of_row).collect()
}
