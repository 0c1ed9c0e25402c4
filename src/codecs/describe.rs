//! The figures that `hopmap info` gives of an image, an elevation model or a cloud.

use chrono::SecondsFormat;
use hopmap_data::cloud::{Cloud, bounding_box};
use hopmap_data::samples::{Samples, Shape};
use hopmap_data::surface::ElevationModel;
use hopmap_formats::crs::{Crs, GivenUnits, MapFrame};
use hopmap_formats::label::Stamp;
use nalgebra::{Point3, Vector2};
use serde_json::{Value, json};

use crate::image::Format;

/// What `site` would make of the coordinates in the middle of these places, or why it would refuse them.
pub fn of_units(crs: &Crs, places: &[Point3<f64>]) -> Value {
    let (low, high) = bounding_box(places.iter().map(|place| place.xy())).unwrap_or_default();
    match MapFrame::new(&crs.system, GivenUnits::default(), &low.lerp(&high, 0.5), 0.0) {
        Ok(MapFrame { local_from_file, xy_unit_m, z_unit_m, .. }) => {
            let on_ground_m = [Vector2::x(), Vector2::y()].map(|way| (local_from_file * way).norm());
            json!({ "xy_m": xy_unit_m, "z_m": z_unit_m, "on_ground_m": on_ground_m })
        }
        Err(problem) => json!({ "problem": problem }),
    }
}

pub fn of_image(format: Format, samples: &Samples, stamp: Stamp) -> Value {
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
        "marked_missing": samples.values.iter().filter(|&value| value.is_finite() && !samples.scaling.is_data(value)).count(),
        "first_sample": samples.values.iter().next(), "last_sample": samples.values.iter().last(),
        "scaling_factor": samples.scaling.gain, "offset": samples.scaling.offset,
        "time_utc": stamp.utc.map(|time| time.to_rfc3339_opts(SecondsFormat::Micros, true)), "clock_s": stamp.clock_s,
    })
}

pub fn of_elevation(ElevationModel { heights, datum, map_from_pixel }: &ElevationModel) -> Value {
    let known = || heights.values.iter().map(|&height| datum + f64::from(height)).filter(|height| height.is_finite());
    json!({
        "cells_with_data": known().count(), "min": known().reduce(f64::min), "max": known().reduce(f64::max),
        "map_from_pixel": <[[f64; 3]; 3]>::from(map_from_pixel.matrix().transpose()),
    })
}

pub fn of_cloud(cloud: &Cloud) -> Value {
    let points = || cloud.points.iter().copied();
    json!({
        "kind": "cloud", "points": cloud.len(),
        "min": points().reduce(|a, b| a.inf(&b)), "max": points().reduce(|a, b| a.sup(&b)),
        "has_normals": cloud.normals.is_some(), "has_colours": cloud.colours.is_some(),
    })
}
