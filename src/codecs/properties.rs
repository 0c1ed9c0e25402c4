//! Random values come back from each writer, and damaged files never bring a reader down.

use std::collections::BTreeMap;
use std::path::Path;

use chrono::{DateTime, SecondsFormat};
use hopmap_data::cloud::Cloud;
use hopmap_formats::toml_file::TomlFile;
use hopmap_formats::{text, time};
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use hopmap_testing::cases;
use hopmap_testing::damage::damage;
use nalgebra::{Isometry3, Point3, Vector3};
use proptest::array::{uniform2, uniform3};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::cloud::decode_cloud;
use super::table::Table;
use super::{colmap_points, elevation, flags, geotiff, image, json, las, packed_cloud, ply, trajectory};

/// An `f`, then letters that need quoting, escaping or several bytes.
fn name() -> impl Strategy<Value = String> {
    const LETTERS: &[&str] = &["a", "Z", "7", " b", "é", "火", "🌑", ",", ";", "\"", "'", "<", "=", "\\"];
    vec(select(LETTERS), 0..6).prop_map(|letters| format!("f{}", letters.concat()))
}

fn raster<S: Strategy + Clone>(value: S) -> impl Strategy<Value = Raster<S::Value>> {
    (1..20_usize, 1..20_usize).prop_flat_map(move |(width, height)| {
        vec(value.clone(), width * height).prop_map(move |values| Raster { width, height, values })
    })
}

prop_compose! {
    /// A cloud near the origin or at UTM-sized coordinates, in steps that single precision holds near the origin.
    fn cloud()(
        origin_m in select(&[0.0, 4e6]),
        rows in vec((uniform3(-99_999..99_999), any::<[u8; 3]>(), 0.0..1.0_f32), 1..40),
        has_normals in any::<bool>(),
        has_sigmas in any::<bool>(),
    ) -> Cloud {
        let point = |steps: [i32; 3]| Point3::from(steps.map(|step| origin_m + f64::from(step) / 1024.0));
        Cloud {
            points: rows.iter().map(|&(steps, _, _)| point(steps)).collect(),
            normals: has_normals.then(|| vec![Vector3::new(0.6, 0.0, -0.8); rows.len()]),
            colours: Some(rows.iter().map(|&(_, colour, _)| colour).collect()),
            height_sigmas: has_sigmas.then(|| rows.iter().map(|&(_, _, sigma_m)| sigma_m).collect()),
resolved_lengths: None,
        }
    }
}

/// One of the ways in which spreadsheets and people write a table.
#[derive(Debug)]
struct Dialect {
    delimiter: &'static str,
    decimal_mark: &'static str,
    title: &'static str,
    byte_order_mark: &'static str,
    line_end: &'static str,
    is_utf16: bool,
}

prop_compose! {
    fn dialect()(
        (delimiter, decimal_mark) in select(&[(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")]),
        title in select(&["", "Downlink 3"]),
        byte_order_mark in select(&["", "\u{feff}"]),
        line_end in select(&["\n", "\r\n", "\r", "\n\n"]),
        is_utf16 in any::<bool>(),
    ) -> Dialect {
        Dialect { delimiter, decimal_mark, title, byte_order_mark, line_end, is_utf16 }
    }
}

impl Dialect {
    fn encode(&self, rows: &[(String, f64)]) -> Vec<u8> {
        let mut lines = vec![self.title.into(), ["FILE", "Time (s)", "note"].join(self.delimiter)];
        for (name, time_s) in rows {
            let quoted_name = format!("\"{}\"", name.replace('"', "\"\""));
            lines.push([quoted_name, time_s.to_string().replace('.', self.decimal_mark)].join(self.delimiter));
        }
        let text = self.byte_order_mark.to_owned() + &lines.join(self.line_end);
        if self.is_utf16 { text.encode_utf16().flat_map(u16::to_le_bytes).collect() } else { text.into_bytes() }
    }
}

type Settings = BTreeMap<String, BTreeMap<String, f64>>;

prop_compose! {
    /// One table with one number. The bits are those of any number from 0 to 2, so every digit must survive.
    fn settings()(table in name(), key in name(), bits in 0..1_u64 << 62) -> Settings {
        [(table, [(key, f64::from_bits(bits))].into())].into()
    }
}

proptest! {
    #![proptest_config(cases(100))]

    #[test]
    fn clouds(cloud in cloud(), damages in uniform3(damage())) {
        let ply = ply::encode(&cloud);
        prop_assert_eq!(&decode_cloud(&ply).unwrap(), &cloud);
        let laz = las::encode_laz(&cloud).unwrap();
        let from_laz = decode_cloud(&laz).unwrap();
        prop_assert_eq!(from_laz.len(), cloud.len());
        prop_assert!(from_laz.points.iter().zip(&cloud.points).all(|(a, b)| (a - b).amax() < 6e-5));
        let packed = packed_cloud::encode(&cloud);
        prop_assert_eq!(&decode_cloud(&packed).unwrap().colours, &cloud.colours);
        for (bytes, damage) in [ply, laz, packed].iter().zip(damages) {
            let read = decode_cloud(&damage.done_to(bytes)).unwrap_or_default();
            prop_assert!(read.points.iter().all(|point| point.iter().all(|value| value.is_finite())));
        }
    }

    #[test]
    fn points_of_colmap(cloud in cloud(), cut in any::<Index>()) {
        let cloud = Cloud { normals: None, height_sigmas: None, ..cloud };
        let mut text = "# points\n".to_owned();
        let mut binary = (cloud.len() as u64).to_le_bytes().to_vec();
        for (point, [red, green, blue]) in cloud.points.iter().zip(cloud.colours.clone().unwrap()) {
            text += &format!("1 {} {} {} {red} {green} {blue} 0.5 3 4\n", point.x, point.y, point.z);
            binary.extend([0.0, point.x, point.y, point.z].map(f64::to_le_bytes).concat());
            binary.extend([red, green, blue].into_iter().chain([0, 1, 0].map(u64::to_le_bytes).concat()));
        }
        prop_assert_eq!(&colmap_points::decode_text(text.as_bytes()).map(colmap_points::cloud).unwrap(), &cloud);
        prop_assert_eq!(&colmap_points::decode_binary(&binary).map(colmap_points::cloud).unwrap(), &cloud);
        prop_assert!(colmap_points::decode_binary(&binary[..cut.index(binary.len())]).is_err());
    }

    #[test]
    fn rasters(
        [left_m, top_m] in uniform2(-1e6..1e6),
        cell_m in 0.01..9.0,
        cells in raster(0.0..1.0_f32),
        [damage, other_damage] in uniform2(damage()),
    ) {
        let grid = Grid { placement: Placement { left_m, top_m, cell_m }, cells };
        let bytes = geotiff::encode(&grid).unwrap();
        prop_assert_eq!(geotiff::decode(&bytes), Ok(grid));
        if let Ok(Grid { cells, .. }) = geotiff::decode::<f32>(&damage.done_to(&bytes)) {
            prop_assert_eq!(cells.values.len(), cells.width * cells.height);
        }
        if let Ok((model, _)) = elevation::decode(&other_damage.done_to(&bytes), &Default::default()) {
            prop_assert!(model.map_from_pixel.matrix().iter().all(|value| value.is_finite()));
        }
    }

    #[test]
    fn trajectories(file in name(), x_m in -99.0..99.0_f64) {
        let row = trajectory::Row {
            hop: file[1..].into(),
            file: file.clone(),
            time_s: None,
            site_from_camera: Isometry3::translation(x_m, 0.0, 0.0),
        };
        let table = Table::decode(&trajectory::encode(&[row]).unwrap(), "file").unwrap();
        prop_assert_eq!(table.rows[0].cell(1), file);
        prop_assert!(!table.rows[0].cell(0).starts_with('='));
        prop_assert!((table.numbers(3).unwrap()[0].unwrap() - x_m).abs() < 1e-6);
    }
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn images(grey in raster(any::<u16>()), colour in raster(any::<[u8; 3]>()), damages in uniform3(damage())) {
        let grey_png = image::encode_png(&grey).unwrap();
        let levels = grey.values.iter().map(|&value| f64::from(value));
        prop_assert!(image::decode(&grey_png).unwrap().values.iter().eq(levels));
        let colour_png = image::encode_png(&colour).unwrap();
        prop_assert_eq!(image::decode_frame(&colour_png).unwrap().colour, Some(colour.clone()));
        let jpeg = image::encode_jpeg(&colour, 90).unwrap();
        prop_assert_eq!(image::decode_frame(&jpeg).unwrap().grey.values.len(), colour.values.len());
        for (bytes, damage) in [grey_png, colour_png, jpeg].iter().zip(damages) {
            let bytes = damage.done_to(bytes);
            if let Ok(frame) = image::decode_frame(&bytes) {
                prop_assert_eq!(image::size_of(&bytes), Some((frame.grey.width, frame.grey.height)));
            }
        }
    }
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn tables_in_any_dialect(rows in vec((name(), -1e4..1e4), 5), dialect in dialect(), damage in damage()) {
        let bytes = dialect.encode(&rows);
        let table = Table::decode(&bytes, "file").unwrap();
        let names = table.rows.iter().map(|row| row.cell(0).to_owned());
        let times_s = table.numbers(table.column("time_s").unwrap().unwrap()).unwrap();
        prop_assert_eq!(names.zip(times_s.into_iter().flatten()).collect::<Vec<_>>(), rows);

        let bytes = damage.done_to(&bytes);
        prop_assert!(!text::decode(&bytes).unwrap_or_default().contains(['\r', '\0']));
        let numbers = Table::decode(&bytes, "file").and_then(|table| table.numbers(1.min(table.columns.len() - 1)));
        prop_assert!(numbers.iter().flatten().flatten().all(|number| number.is_finite()));
    }

    #[test]
    fn settings_in_toml(settings in settings(), damage in damage()) {
        let parse = |bytes: &[u8]| TomlFile::new(Path::new("a.toml"), bytes)?.parse::<Settings>();
        let bytes = toml::to_string(&settings).unwrap().into_bytes();
        prop_assert_eq!(parse(&bytes).unwrap(), settings);
        if let Err(error) = parse(&damage.done_to(&bytes)) {
            prop_assert!(error.to_string().starts_with("a.toml: "), "{error}");
        }
    }

    #[test]
    fn settings_in_json(settings in settings(), cut in any::<Index>()) {
        let bytes = json::encode_versioned(&settings).unwrap();
        prop_assert_eq!(json::decode_versioned(&bytes), Ok(settings));
        prop_assert!(json::decode_versioned::<Settings>(&bytes[..cut.index(bytes.len())]).is_err());
    }

    #[test]
    fn flags_of_points(values in vec(any::<bool>(), 0..400)) {
        prop_assert_eq!(flags::decode(&flags::encode(&values)), Ok(values));
    }

    #[test]
    fn times(instant in any::<i64>().prop_map(DateTime::from_timestamp_nanos)) {
        for text in [instant.to_rfc3339_opts(SecondsFormat::Nanos, true), instant.format("%Y-%jT%T%.f").to_string()] {
            prop_assert_eq!(time::parse_utc(&text), Ok(instant));
        }
    }
}
