//! Encodings, tables, inertial and rover logs, TOML with overrides, times, calibration files and expressions of landforms.

#![no_main]

#[path = "../../src/error.rs"]
mod error;

#[path = "../../src/data"]
mod data {
    pub mod frame;
    pub mod limits;
}

#[path = "../../src/motion"]
mod motion {
    mod inertial;
    pub use inertial::{Reading, STANDARD_GRAVITY_MPS2};
}

#[path = "../../src/raster"]
mod raster {
    mod array;
    pub mod grid;
    pub use array::Raster;
}

#[path = "../../src/rover"]
mod rover {
    pub mod data;
    pub mod drive {
        pub mod log;
    }
}

#[path = "../../src/landforms"]
mod landforms {
    pub mod expression;
    mod forms;
    mod normals;
}

#[path = "../../src/formats"]
mod formats {
    pub mod calibration;
    pub mod imu;
    pub mod label;
    pub mod samples;
    pub mod table;
    mod table_units;
    pub mod text;
    pub mod time;
    pub mod toml_file;
    pub type Outcome<T> = Result<T, String>;
    pub const FORMAT_VERSION: u32 = 1;
}

use formats::table::Table;
use formats::toml_file::TomlFile;
use formats::{calibration, imu, time};

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    name: Option<String>,
    numbers: Option<Vec<f64>>,
    camera: Option<Box<Settings>>,
    #[serde(default)]
    hops: Vec<Settings>,
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert!(!calibration::decode(bytes).is_ok_and(|file| file.cameras.is_empty()));
    landforms::expression::parse(&String::from_utf8_lossy(bytes)).map(|found| found.largest_scale()).ok();
    assert!(rover::drive::log::decode(bytes).iter().all(|readings| readings.len() >= 2));
    if let Ok(table) = Table::decode(bytes, "file") {
        for column in 0..table.columns.len().min(3) {
            assert!(table.numbers(column).iter().flatten().flatten().all(|number| number.is_finite()));
            table.values(column, time::parse_utc).ok();
        }
    }
    assert!(imu::decode(bytes).iter().all(|readings| readings.is_sorted_by(|a, b| a.time_s < b.time_s)));
    if let Ok(file) = TomlFile::new("a.toml".as_ref(), bytes) {
        let first_line = String::from_utf8_lossy(bytes).lines().next().unwrap_or_default().to_owned();
        let file = file.with_overrides(&[("camera.name".into(), first_line)]);
        let (settings, errors) = file.salvage::<Settings>();
        assert!(settings.is_some() || !errors.is_empty());
        file.error_at("camera.numbers", "wrong");
    }
});
