//! A course for `hopmap drive`: the ground's weights, the ends, and the rover that drives it.

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::{elevation, geotiff};
use hopmap_data::limits::within;
use hopmap_formats::Outcome;
use hopmap_formats::built_in::built_in_or_file;
use hopmap_formats::crs::{Crs, GivenUnits, MapFrame};
use hopmap_formats::toml_file::TomlFile;
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use nalgebra::{Point2, Vector2};
use serde::Deserialize;

use super::arcs;
use crate::data::{SensorErrors, Stance};
use crate::ground::oblique::Mount;

const BUILT_IN: [(&str, &str); 3] = [
    ("deep-grass", include_str!("../../../datasets/courses/deep-grass.toml")),
    ("narrow-strip", include_str!("../../../datasets/courses/narrow-strip.toml")),
    ("hooked-road", include_str!("../../../datasets/courses/hooked-road.toml")),
];
const MAX_SIDE_CELLS: f64 = 3000.0;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Course {
    format_version: u32,
    pub seed: u64,
    start_m: Point2<f64>,
    /// Toward the goal if absent.
    heading_deg: Option<f64>,
    pub goal_m: Option<Point2<f64>>,
    /// Of the ground outside the patches, of which later ones lie on top.
    weight: f64,
    patches: Vec<Patch>,
    pub rover: arcs::Settings,
    camera: Optics,
    pub sensors: SensorErrors,
    #[serde(skip)]
    map: Option<Grid<f32>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Patch {
    x_m: [f64; 2],
    y_m: [f64; 2],
    weight: f64,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Optics {
    height_m: f64,
    tilt_deg: f64,
    /// Across the width of an image of 4 by 3.
    field_deg: f64,
}

impl Default for Optics {
    fn default() -> Self {
        Self { height_m: 0.21, tilt_deg: 28.0, field_deg: 50.0 }
    }
}

impl Default for Course {
    fn default() -> Self {
        Self {
            format_version: 1,
            seed: 1,
            start_m: Point2::origin(),
            heading_deg: None,
            goal_m: None,
            weight: 1.0,
            patches: Vec::new(),
            rover: Default::default(),
            camera: Default::default(),
            sensors: Default::default(),
            map: None,
        }
    }
}

impl Course {
    /// A built-in name, a course file, or a GeoTIFF of weights. Without one, all keys have their usual values.
    // Inlining leaves the large parser to the callers, which are compiled without optimisation.
    #[inline]
    pub fn load(name_or_file: Option<&Path>, overrides: &[(String, String)]) -> Result<Self> {
        let path = name_or_file.unwrap_or(Path::new("--set"));
        let bytes =
            name_or_file.map(|path| built_in_or_file(path, &BUILT_IN, "course")).transpose()?.unwrap_or_default();
        let map = elevation::is_tiff(&bytes)
            .then(|| decode_weights(&bytes))
            .transpose()
            .map_err(|cause| Error::input(path, cause))?;
        let file = TomlFile::new(path, if map.is_some() { b"" } else { &bytes })?.with_overrides(overrides);
        let course = Self { map, ..file.parse()? };
        let tables =
            [("rover", course.rover.check()), ("sensors", course.sensors.check()), ("camera", course.camera.check())];
        tables.into_iter().try_for_each(|(table, outcome)| outcome.map_err(|cause| file.error_in(table, &cause)))?;
        course.check().map_err(|cause| Error::input(path, cause)).map(|()| course)
    }

    fn check(&self) -> std::result::Result<(), String> {
        if self.map.iter().flat_map(|map| &map.cells.values).any(|weight| weight.is_infinite()) {
            return Err(
                "it holds obstacles, which `hopmap route` avoids; a drive takes only the ground's weights".into()
            );
        }
        within("heading_deg", self.heading_deg.unwrap_or(0.0), -360.0..=360.0)?;
        self.start_m.iter().try_for_each(|&at| within("start_m", at, -1e8..=1e8))?;
        let replans = self.goal_m.map_or(0.0, |goal_m| (goal_m - self.start_m).norm() / self.rover.replan_m);
        within("the way to goal_m, in steps of rover.replan_m,", replans, 0.0..=5000.0)?;
        for patch in &self.patches {
            within("a patch's weight", patch.weight, 1.0..=1000.0)?;
            let is_ordered = [patch.x_m, patch.y_m].iter().all(|[low, high]| low < high);
            is_ordered.then_some(()).ok_or("a patch's x_m and y_m each run from the lower value to the higher")?;
        }
        within("weight", self.weight, 1.0..=1000.0)
    }

    pub fn start(&self) -> Stance {
        let toward_rad = self.goal_m.map_or(0.0, |goal_m| (goal_m.y - self.start_m.y).atan2(goal_m.x - self.start_m.x));
        Stance { place_m: self.start_m, heading_rad: self.heading_deg.map_or(toward_rad, f64::to_radians) }
    }

    pub fn mount(&self) -> Mount {
        let Optics { height_m, tilt_deg, field_deg } = self.camera;
        let camera = Camera::centred(Lens::Pinhole, 320, 240, 160.0 / (field_deg.to_radians() / 2.0).tan());
        Mount { camera, height_m, tilt_rad: tilt_deg.to_radians() }
    }

    /// The true weights around the way to the goal. They are NaN where a given map has none.
    pub fn ground(&self, goal_m: &Point2<f64>) -> Grid<f32> {
        let margin_m = Vector2::repeat((goal_m - self.start_m).norm() / 2.0 + self.mount().range_m());
        let (low_m, high_m) = (self.start_m.inf(goal_m) - margin_m, self.start_m.sup(goal_m) + margin_m);
        let cell_m = (self.rover.track_m / 14.1).max((high_m - low_m).max() / MAX_SIDE_CELLS);
        // Whole cells from the start, so that a course that is the same to both sides has cells that are.
        let [left, top] = [self.start_m.x - low_m.x, high_m.y - self.start_m.y].map(|side_m| (side_m / cell_m).ceil());
        let placement =
            Placement { left_m: self.start_m.x - left * cell_m, top_m: self.start_m.y + top * cell_m, cell_m };
        let weight_at = |x: usize, y: usize| {
            let at_m = placement.centre_of(x, y);
            let holds =
                |it: &&Patch| (it.x_m[0]..it.x_m[1]).contains(&at_m.x) && (it.y_m[0]..it.y_m[1]).contains(&at_m.y);
            match &self.map {
                Some(map) => map.at(&at_m).map_or(f32::NAN, |weight| weight.clamp(1.0, 1000.0)),
                None => self.patches.iter().rfind(holds).map_or(self.weight, |patch| patch.weight) as f32,
            }
        };
        let size = (high_m - low_m).map(|side_m| (side_m / cell_m) as usize + 2);
        Grid { placement, cells: Raster::par_from_fn(size.x, size.y, weight_at) }
    }
}

/// A drive's lengths are those of its map, so that must be true to scale.
fn decode_weights(bytes: &[u8]) -> Outcome<Grid<f32>> {
    let weights: Grid<f32> = geotiff::decode(bytes)?;
    let (system, heightless) =
        (elevation::crs_of(bytes).unwrap_or_else(Crs::unstated).system, GivenUnits { xy_m: None, z_m: Some(1.0) });
    match MapFrame::new(&system, heightless, &weights.placement.centre_of(0, 0), 0.0) {
        Ok(frame) if !frame.is_scaled() => Ok(weights),
        _ => Err("its x and y are not true metres; reproject it first, for instance with gdalwarp".into()),
    }
}

impl Optics {
    fn check(&self) -> std::result::Result<(), String> {
        within("height_m", self.height_m, 0.02..=5.0)?;
        within("tilt_deg", self.tilt_deg, 5.0..=70.0)?;
        within("field_deg", self.field_deg, 10.0..=140.0)
    }
}
