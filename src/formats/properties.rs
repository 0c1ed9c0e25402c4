//! Random values come back from each writer, and spoiled files never bring a reader down.

use std::path::Path;

use chrono::{DateTime, SecondsFormat};
use nalgebra::{Isometry3, Point3, Vector3};
use rand::RngExt;

use super::cloud::decode_cloud;
use super::table::Table;
use super::testing::{Random, for_seeds, pick, spoiled};
use super::toml_file::TomlFile;
use super::{colmap_points, elevation, flags, geotiff, image, json, las, ply, text, time, trajectory};
use crate::data::cloud::Cloud;
use crate::raster::Raster;
use crate::raster::grid::{Grid, Placement};

fn name(random: &mut Random) -> String {
    let letters = ["a", "Z", "7", " b", "é", "火", "🌑", ",", ";", "\"", "'", "<", "=", "\\"];
    (0..random.random_range(0..6)).fold("f".into(), |name, _| name + pick(random, &letters))
}

fn raster<T>(random: &mut Random, mut value: impl FnMut(&mut Random) -> T) -> Raster<T> {
    Raster::from_fn(random.random_range(1..20), random.random_range(1..20), |_, _| value(random))
}

/// Near the origin or at UTM-sized coordinates, in steps that single precision holds near the origin.
fn cloud(random: &mut Random) -> Cloud {
    let (count, origin_m) = (random.random_range(1..40), pick(random, &[0.0, 4e6]));
    let mut place = |_| origin_m + f64::from(random.random_range(-99_999..99_999)) / 1024.0;
    Cloud {
        points: (0..count).map(|_| Point3::from([0; 3].map(&mut place))).collect(),
        normals: random.random_bool(0.5).then(|| vec![Vector3::new(0.6, 0.0, -0.8); count]),
        colours: Some((0..count).map(|_| random.random()).collect()),
        height_sigmas: random.random_bool(0.5).then(|| (0..count).map(|_| random.random()).collect()),
    }
}

#[test]
fn clouds() {
    for_seeds(100, |random| {
        let cloud = cloud(random);
        let (ply, laz) = (ply::encode(&cloud), las::encode_laz(&cloud).unwrap());
        assert_eq!(decode_cloud(&ply).unwrap(), cloud);
        let back = decode_cloud(&laz).unwrap();
        assert!(back.len() == cloud.len() && back.points.iter().zip(&cloud.points).all(|(a, b)| (a - b).amax() < 6e-5));
        for bytes in [ply, laz] {
            let read = decode_cloud(&spoiled(random, &bytes)).unwrap_or_default();
            assert!(read.points.iter().all(|point| point.iter().all(|value| value.is_finite())));
        }
    });
}

#[test]
fn colmap_points() {
    for_seeds(100, |random| {
        let cloud = Cloud { normals: None, height_sigmas: None, ..cloud(random) };
        let (mut text, mut binary) = ("# points\n".to_owned(), (cloud.len() as u64).to_le_bytes().to_vec());
        for (point, [red, green, blue]) in cloud.points.iter().zip(cloud.colours.clone().unwrap()) {
            text += &format!("1 {} {} {} {red} {green} {blue} 0.5 3 4\n", point.x, point.y, point.z);
            binary.extend([0.0, point.x, point.y, point.z].map(f64::to_le_bytes).concat());
            binary.extend([red, green, blue].into_iter().chain([0, 1, 0].map(u64::to_le_bytes).concat()));
        }
        assert_eq!(colmap_points::decode_text(text.as_bytes()).map(colmap_points::cloud).unwrap(), cloud);
        assert_eq!(colmap_points::decode_binary(&binary).map(colmap_points::cloud).unwrap(), cloud);
        assert!(colmap_points::decode_binary(&binary[..random.random_range(0..binary.len())]).is_err());
    });
}

#[test]
fn rasters() {
    for_seeds(100, |random| {
        let [left_m, top_m] = [0; 2].map(|_| random.random_range(-1e6..1e6));
        let placement = Placement { left_m, top_m, cell_m: random.random_range(0.01..9.0) };
        let grid = Grid { placement, cells: raster(random, |random| random.random::<f32>()) };
        let bytes = geotiff::encode(&grid).unwrap();
        assert_eq!(geotiff::decode(&bytes), Ok(grid));
        if let Ok(Grid { cells, .. }) = geotiff::decode::<f32>(&spoiled(random, &bytes)) {
            assert_eq!(cells.values.len(), cells.width * cells.height);
        }
        if let Ok((model, _)) = elevation::decode(&spoiled(random, &bytes)) {
            assert!(model.map_from_pixel.matrix().iter().all(|value| value.is_finite()));
        }
    });
}

#[test]
fn images() {
    for_seeds(200, |random| {
        let (deep, colour) =
            (raster(random, |random| random.random::<u16>()), raster(random, |random| random.random::<[u8; 3]>()));
        let files =
            [image::encode_png(&deep), image::encode_png(&colour), image::encode_jpeg(&colour, 90)].map(Result::unwrap);
        assert!(image::decode(&files[0]).unwrap().values.iter().eq(deep.values.iter().map(|&value| f64::from(value))));
        assert_eq!(image::decode_frame(&files[1]).unwrap().colour.as_ref(), Some(&colour));
        assert_eq!(image::decode_frame(&files[2]).unwrap().grey.values.len(), colour.values.len());
        for bytes in files.map(|bytes| spoiled(random, &bytes)) {
            if let Ok(frame) = image::decode_frame(&bytes) {
                assert_eq!(image::size_of(&bytes), Some((frame.grey.width, frame.grey.height)));
            }
        }
    });
}

#[test]
fn tables_in_any_dialect_and_encoding() {
    for_seeds(300, |random| {
        let rows: Vec<(String, f64)> = (0..5).map(|_| (name(random), random.random_range(-1e4..1e4))).collect();
        let (delimiter, mark) = pick(random, &[(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")]);
        let mut lines = vec![pick(random, &["", "Downlink 3"]).into(), ["FILE", "Time (s)", "note"].join(delimiter)];
        for (name, time_s) in &rows {
            lines.push(
                [format!("\"{}\"", name.replace('"', "\"\"")), time_s.to_string().replace('.', mark)].join(delimiter),
            );
        }
        let text =
            pick(random, &["", "\u{feff}"]).to_owned() + &lines.join(pick(random, &["\n", "\r\n", "\r", "\n\n"]));
        let bytes =
            if random.random() { text.encode_utf16().flat_map(u16::to_le_bytes).collect() } else { text.into_bytes() };
        let table = Table::decode(&bytes, "file").unwrap();
        let times_s = table.numbers(table.column("time_s").unwrap().unwrap()).unwrap();
        assert!(table.rows.iter().map(|row| row.cell(0).to_owned()).zip(times_s.into_iter().flatten()).eq(rows));
        let bytes = spoiled(random, &bytes);
        assert!(!text::decode(&bytes).unwrap_or_default().contains(['\r', '\0']));
        let numbers = Table::decode(&bytes, "file").and_then(|table| table.numbers(1.min(table.columns.len() - 1)));
        assert!(numbers.iter().flatten().flatten().all(|number| number.is_finite()));
    });
}

#[test]
fn trajectories() {
    for_seeds(100, |random| {
        let (file, x_m) = (name(random), random.random_range(-99.0..99.0));
        let row = trajectory::Row {
            hop: file[1..].into(),
            file: file.clone(),
            time_s: None,
            site_from_camera: Isometry3::translation(x_m, 0.0, 0.0),
        };
        let table = Table::decode(&trajectory::encode(&[row]).unwrap(), "file").unwrap();
        assert!(table.rows[0].cell(1) == file && !table.rows[0].cell(0).starts_with('='));
        assert!((table.numbers(3).unwrap()[0].unwrap() - x_m).abs() < 1e-6);
    });
}

#[test]
fn settings_json_flags_and_times() {
    type Named = std::collections::BTreeMap<String, std::collections::BTreeMap<String, f64>>;
    for_seeds(300, |random| {
        let value = Named::from([(name(random), [(name(random), f64::from_bits(random.random::<u64>() >> 2))].into())]);
        let as_toml = |bytes: &[u8]| TomlFile::new(Path::new("a.toml"), bytes)?.parse::<Named>();
        let (toml, json) = (toml::to_string(&value).unwrap(), json::encode_versioned(&value).unwrap());
        assert_eq!((as_toml(toml.as_bytes()).unwrap(), json::decode_versioned(&json)), (value.clone(), Ok(value)));
        assert!(
            as_toml(&spoiled(random, toml.as_bytes()))
                .err()
                .is_none_or(|error| error.to_string().starts_with("a.toml: "))
        );
        assert!(json::decode_versioned::<Named>(&json[..random.random_range(0..json.len())]).is_err());

        let flags = raster(random, |random| random.random::<bool>()).values;
        assert_eq!(flags::decode(&flags::encode(&flags)), Ok(flags));

        let instant = DateTime::from_timestamp_nanos(random.random());
        for text in [instant.to_rfc3339_opts(SecondsFormat::Nanos, true), instant.format("%Y-%jT%T%.f").to_string()] {
            assert_eq!(time::parse_utc(&text), Ok(instant));
        }
    });
}
