//! `hopmap topo`: from an image or an elevation model to truth values and sites.

use std::path::{Path, PathBuf};

use hopmap_base::error::{Error, Result};
use hopmap_codecs::foreign::{ForeignGround, Surface, read_bytes};
use hopmap_codecs::{elevation, geotiff, json};
use hopmap_formats::crs::{Crs, GivenUnits};
use hopmap_formats::{FORMAT_VERSION, Outcome, files};
use hopmap_landforms::expression::parse;
use hopmap_landforms::recognise::{Settings, Terrain, level_brightness};
use hopmap_landforms::shading::Light;
use hopmap_landforms::sites::{Site, best_sites};
use hopmap_mission::read_lone_frame;
use hopmap_pipeline::stages::map::file_or_in_map;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use hopmap_raster::shading::shaded_relief;
use hopmap_report::pictures::png;
use nalgebra::{Point2, Vector2};
use serde::Serialize;

use super::pictures::truth_picture;

/// A cell may be longer than wide on the ground by this share.
const MAX_OBLONG: f64 = 0.1;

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
    pub units: GivenUnits,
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
        None => read_heights(&file_or_in_map(&request.image, "dem.tif")?, request.units)?,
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

fn read_heights(path: &Path, units: GivenUnits) -> Result<Input> {
    let bytes = read_bytes(path)?;
    if !elevation::is_tiff(&bytes) {
        return Err(Error::input(path, "it is no GeoTIFF; an image needs --sun AZ,EL"));
    }
    heights_of(ForeignGround::of_bytes(path, &bytes)?, units).map_err(|cause| Error::input(path, cause))
}

/// The grid keeps the file's x and y, and its heights are scaled to give the true slopes.
fn heights_of(ground: ForeignGround, units: GivenUnits) -> Outcome<Input> {
    let Surface::Model(model) = &ground.surface else { return Err("it is no elevation model".into()) };
    let [column_step, row_step] = [Vector2::x(), Vector2::y()].map(|way| model.map_from_pixel * way);
    let middle = model.map_from_pixel
        * Point2::new(model.heights.width, model.heights.height).cast::<f64>().map(|side| side / 2.0);
    let frame = ground.frame_at(units, &middle, 0.0)?;
    let [column_m, row_m] = [column_step, row_step].map(|step| (frame.local_from_file * step).norm());
    let skew = column_step.y.abs() + row_step.x.abs() + (column_step.x + row_step.y).abs();
    if skew > 1e-6 * column_step.x || (column_m / row_m - 1.0).abs() > MAX_OBLONG {
        return Err(
            "its cells are not square on the ground and north-up; resample it first, for instance with gdalwarp".into(),
        );
    }
    let corner = model.map_from_pixel * Point2::new(-0.5, -0.5);
    let placement = Placement { left_m: corner.x, top_m: corner.y, cell_m: column_step.x };
    let gain = frame.z_unit_m * column_step.x / column_m.midpoint(row_m);
    let cells = model.heights.map(|&height| (f64::from(height) * gain) as f32);
    Ok(Input { grid: Grid { placement, cells }, crs: ground.crs, level_brightness: None })
}

fn write(out: &Path, recognised: &Recognised, background: &Raster<f32>, truth: &Grid<f32>, crs: &Crs) -> Result<()> {
    files::write_encoded(&out.join("truth.tif"), geotiff::encode_in(truth, crs))?;
    let pixel_of = |found: &Found| Vector2::new(found.site.x_px, found.site.y_px).cast();
    let sites_px: Vec<_> = recognised.sites.iter().map(pixel_of).collect();
    let picture = truth_picture(&recognised.find, background, &truth.cells, &sites_px);
    files::write_encoded(&out.join("truth.png"), png(&picture))?;
    json::write_readable(&out.join("sites.json"), recognised)
}
