//! `hopmap topo`: from an image or an elevation model to truth values and sites.

use std::path::{Path, PathBuf};

use nalgebra::{Point2, Vector2};
use serde::Serialize;

use super::pictures::truth_picture;
use crate::error::{Error, Result};
use crate::formats::crs::Crs;
use crate::formats::{FORMAT_VERSION, Outcome, elevation, files, geotiff, json};
use crate::landforms::expression::parse;
use crate::landforms::recognise::{Settings, Terrain, level_brightness};
use crate::landforms::shading::Light;
use crate::landforms::sites::{Site, best_sites};
use crate::mission::read_lone_frame;
use crate::pipeline::stages::map::file_or_in_map;
use crate::raster::Raster;
use crate::raster::grid::{Grid, Placement};
use crate::raster::shading::shaded_relief;
use crate::report::pictures::png;

pub struct TopoRequest {
    pub image: PathBuf,
    /// The expression that says what to look for.
    pub find: String,
    /// The light in which the image was taken. Without one, the file holds heights.
    pub light: Option<Light>,
    /// The brightness of level ground, as a share of full scale.
    pub level: Option<f64>,
    /// The sigma of what albedo and noise do to a brightness, as a share of level ground's.
    pub tolerance: f64,
    pub settings: Settings,
    /// The most sites to list.
    pub count: usize,
    pub out: Option<PathBuf>,
}

/// The contents of `sites.json`.
#[derive(Serialize)]
pub struct Recognised {
    format_version: u32,
    find: String,
    /// The brightness of level ground, as given or estimated. An elevation model has none.
    level_brightness: Option<f32>,
    pub sites: Vec<Found>,
}

#[derive(Serialize)]
pub struct Found {
    #[serde(flatten)]
    pub site: Site,
    /// The site in an elevation model's coordinates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub place_m: Option<Point2<f64>>,
}

/// An image's brightnesses or an elevation model's heights.
struct Input {
    grid: Grid<f32>,
    crs: Crs,
    /// Only an image has one.
    level_brightness: Option<f32>,
}

/// Finds where the request's expression is truest, and writes `truth.tif`, `truth.png` and `sites.json`.
pub fn recognise(request: &TopoRequest) -> Result<Recognised> {
    let settings = request.settings;
    let expression = parse(&request.find).map_err(|fault| Error::invalid(format!("--find: {fault}")))?;
    let Input { grid, crs, level_brightness } = match request.light {
        Some(_) => read_image(&request.image, request.level)?,
        None => files::read_as(&file_or_in_map(&request.image, "dem.tif")?, decode_heights)?,
    };
    let is_image = level_brightness.is_some();
    let terrain = match request.light.zip(level_brightness) {
        Some((light, level)) => Terrain::of_image(&grid.cells, &light, level, request.tolerance, settings),
        None => Terrain::of_heights(&grid.cells, grid.placement.cell_m, settings),
    };
    let truth = Grid { placement: grid.placement, cells: terrain.truth(&expression) };
    let sites = best_sites(&truth.cells, settings.step_px * expression.largest_scale(), request.count);
    let with_place =
        |site: Site| Found { site, place_m: (!is_image).then(|| grid.placement.centre_of(site.x_px, site.y_px)) };
    let sites = sites.into_iter().map(with_place).collect();
    let recognised = Recognised { format_version: FORMAT_VERSION, find: request.find.clone(), level_brightness, sites };
    if let Some(out) = &request.out {
        let background = if is_image { grid.cells } else { shaded_relief(&grid) };
        write(out, &recognised, &background, &truth, &crs)?;
    }
    Ok(recognised)
}

fn read_image(path: &Path, given_level: Option<f64>) -> Result<Input> {
    let cells = read_lone_frame(path)?.grey;
    let level = given_level.map(|level| level as f32).or_else(|| level_brightness(&cells));
    let level = level.ok_or_else(|| Error::input(path, "the image is all black"))?;
    let placement = Placement { left_m: -0.5, top_m: 0.5, cell_m: 1.0 };
    Ok(Input { grid: Grid { placement, cells }, crs: Crs::site(), level_brightness: Some(level) })
}

fn decode_heights(bytes: &[u8]) -> Outcome<Input> {
    let decoded = if elevation::is_tiff(bytes) { elevation::decode(bytes) } else { Err("it is no GeoTIFF".into()) };
    let (model, stated_crs) = decoded.map_err(|cause| format!("{cause}; an image needs --sun AZ,EL"))?;
    let crs = Crs::metric(stated_crs)?;
    let column_step_m = model.map_from_pixel * Vector2::x();
    let row_step_m = model.map_from_pixel * Vector2::y();
    let skew_m = column_step_m.y.abs() + row_step_m.x.abs() + (column_step_m.x + row_step_m.y).abs();
    if skew_m > 1e-6 * column_step_m.x {
        return Err("its cells are not square and north-up; resample it first, for instance with gdalwarp".into());
    }
    let corner_m = model.map_from_pixel * Point2::new(-0.5, -0.5);
    let placement = Placement { left_m: corner_m.x, top_m: corner_m.y, cell_m: column_step_m.x };
    let cells = model.heights.map(|height| height * crs.height_unit_m as f32);
    Ok(Input { grid: Grid { placement, cells }, crs, level_brightness: None })
}

fn write(out: &Path, recognised: &Recognised, background: &Raster<f32>, truth: &Grid<f32>, crs: &Crs) -> Result<()> {
    files::write_encoded(&out.join("truth.tif"), geotiff::encode_in(truth, crs))?;
    let pixel_of = |found: &Found| Vector2::new(found.site.x_px, found.site.y_px).cast();
    let sites_px: Vec<_> = recognised.sites.iter().map(pixel_of).collect();
    let picture = truth_picture(&recognised.find, background, &truth.cells, &sites_px);
    files::write_encoded(&out.join("truth.png"), png(&picture))?;
    json::write_readable(&out.join("sites.json"), recognised)
}
