//! Encodings, tables, inertial and rover logs, TOML with overrides, times, calibration files and expressions of landforms.

#![no_main]

use hopmap_codecs::imu;
use hopmap_codecs::table::Table;
use hopmap_formats::toml_file::TomlFile;
use hopmap_formats::{calibration, time};

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "only its parsing is tried")]
struct Settings {
    name: Option<String>,
    numbers: Option<Vec<f64>>,
    camera: Option<Box<Settings>>,
    #[serde(default)]
    hops: Vec<Settings>,
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert!(!calibration::decode(bytes).is_ok_and(|file| file.cameras.is_empty()));
    hopmap_landforms::expression::parse(&String::from_utf8_lossy(bytes)).map(|found| found.largest_scale()).ok();
    assert!(hopmap_rover::drive::log::decode(bytes).iter().all(|readings| readings.len() >= 2));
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
