//! `hopmap info`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use chrono::SecondsFormat;
use serde_json::{Value, json};

use crate::cli::output::print_json;
use crate::data::cloud::Cloud;
use crate::data::surface::ElevationModel;
use crate::error::{Error, Result};
use crate::formats::calibration::{self, CalibrationFile};
use crate::formats::cloud::decode_cloud;
use crate::formats::image::Format;
use crate::formats::label::Stamp;
use crate::formats::path::split_extension;
use crate::formats::samples::{Samples, Shape};
use crate::formats::video::{Video, is_video};
use crate::formats::{FORMAT_VERSION, Outcome, colmap_points, elevation, files};
use crate::mission::{self, Converted};

const CALIBRATION_EXTENSIONS: [&str; 7] = ["yml", "yaml", "json", "txt", "cahv", "cahvor", "cahvore"];

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap info frame.lbl
  hopmap info out/map/cloud.laz")]
pub struct Arguments {
    /// An image or its label, a video, a point cloud, a calibration, or a COLMAP model's folder
    file: PathBuf,
    /// Has no effect: the result is always JSON
    #[arg(long, hide = true)]
    json: bool,
}

pub fn run(Arguments { file, .. }: Arguments) -> Result<ExitCode> {
    let mut info = describe(&file)?;
    info["format_version"] = FORMAT_VERSION.into();
    print_json(&info)?;
    Ok(ExitCode::SUCCESS)
}

/// Tries the file as a video, a cloud, an image and a calibration, in that order.
fn describe(path: &Path) -> Result<Value> {
    if path.is_dir() {
        return describe(&colmap_points_file(path)?);
    }
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if is_video(&name) {
        let mut info = json!(Video::open(path).map_err(|fault| Error::input(path, fault))?.info);
        info["kind"] = "video".into();
        return Ok(info);
    }
    if let Some(cloud) = read_if_cloud(path, &name)? {
        return Ok(of_cloud(&cloud));
    }
    let image_error = match describe_image(path) {
        Ok(info) => return Ok(info),
        Err(error) => error,
    };
    let (_, extension) = split_extension(&name);
    let bytes = files::read_at_most(path, calibration::MAX_FILE_BYTES as u64);
    match bytes.and_then(|bytes| calibration::decode(&bytes)) {
        // A PDS3 label belongs to an image, so the image's error is the one to tell.
        Ok(file) if file.format != "PDS3" => Ok(of_calibration(&file)),
        Err(cause) if CALIBRATION_EXTENSIONS.contains(&&*extension) => Err(Error::input(path, cause)),
        _ => Err(image_error),
    }
}

fn colmap_points_file(folder: &Path) -> Result<PathBuf> {
    let candidates = ["points3D.bin", "points3D.txt"].map(|name| folder.join(name));
    let cause = "this is a folder, and no COLMAP model; `hopmap check` describes a mission";
    candidates.into_iter().find(|file| file.is_file()).ok_or_else(|| Error::input(folder, cause))
}

/// COLMAP's points are known by their file's name, and other clouds by their first bytes.
fn read_if_cloud(path: &Path, name: &str) -> Result<Option<Cloud>> {
    Ok(match (name, &files::read_start(path, 4)?[..]) {
        ("points3D.bin", _) => Some(colmap_points::cloud(files::read_as(path, colmap_points::decode_binary)?)),
        ("points3D.txt", _) => Some(colmap_points::cloud(files::read_as(path, colmap_points::decode_text)?)),
        (_, b"LASF" | [b'p', b'l', b'y', _]) => Some(files::read_as(path, decode_cloud)?),
        _ => None,
    })
}

fn describe_image(path: &Path) -> Result<Value> {
    let (format, samples, stamp) = mission::read_lone_image(path)?;
    let mut info = of_image(format, &samples, stamp);
    if format == Format::Tiff
        && let Ok((model, _)) = files::read_as(path, elevation::decode)
    {
        info["elevation"] = of_elevation(&model);
    }
    Ok(info)
}

fn of_image(format: Format, samples: &Samples, stamp: Stamp) -> Value {
    let Shape { width, height, bands } = samples.shape;
    let (mut min, mut max) = (f64::INFINITY, f64::NEG_INFINITY);
    let mut sum = 0.0;
    let mut count = 0;
    for value in samples.values.iter().filter(|value| value.is_finite()) {
        min = min.min(value);
        max = max.max(value);
        sum += value;
        count += 1;
    }
    json!({
        "kind": "image", "format": format, "width": width, "height": height, "bands": bands,
        "min": min, "max": max, "mean": sum / count as f64, "not_finite": samples.shape.samples() - count,
        "first_sample": samples.values.iter().next(), "last_sample": samples.values.iter().last(),
        "scaling_factor": samples.scaling.gain, "offset": samples.scaling.offset,
        "time_utc": stamp.utc.map(|time| time.to_rfc3339_opts(SecondsFormat::Micros, true)), "clock_s": stamp.clock_s,
    })
}

fn of_elevation(ElevationModel { heights, map_from_pixel }: &ElevationModel) -> Value {
    let known = || heights.values.iter().copied().filter(|height| height.is_finite());
    json!({
        "cells_with_data": known().count(), "min": known().reduce(f32::min), "max": known().reduce(f32::max),
        "map_from_pixel": <[[f64; 3]; 3]>::from(map_from_pixel.matrix().transpose()),
    })
}

fn of_cloud(cloud: &Cloud) -> Value {
    let points = || cloud.points.iter().copied();
    json!({
        "kind": "cloud", "points": cloud.len(),
        "min": points().reduce(|a, b| a.inf(&b)), "max": points().reduce(|a, b| a.sup(&b)),
        "has_normals": cloud.normals.is_some(), "has_colours": cloud.colours.is_some(),
    })
}

/// Describes each camera by the keys of `mission.toml`, or says why it cannot be used.
fn of_calibration(file: &CalibrationFile) -> Value {
    let describe = |(name, stated): &(String, Outcome<_>)| {
        let converted = stated.as_ref().map_err(String::clone).and_then(mission::convert_alone);
        let Converted { camera, error_px } = match converted {
            Ok(converted) => converted,
            Err(problem) => return json!({ "name": name, "problem": problem }),
        };
        let lens = json!(camera.lens);
        let (width, height) = stated.as_ref().ok().and_then(|stated| stated.size).unzip();
        json!({
            "name": name, "model": lens["model"], "distortion": lens.get("distortion").unwrap_or(&json!([])),
            "width": width, "height": height,
            "fx": camera.fx, "fy": camera.fy, "cx": camera.cx, "cy": camera.cy,
            "conversion_error_px": error_px.unwrap_or(0.0),
        })
    };
    let cameras: Value = file.cameras.iter().map(describe).collect();
    json!({ "kind": "calibration", "format": file.format.to_lowercase(), "cameras": cameras })
}
