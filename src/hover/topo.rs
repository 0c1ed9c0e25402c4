//! `hopmap topo`: from an image or an elevation model to truth values and sites.

use std::path::{Path, PathBuf};

use nalgebra::{Point2, Vector2};
use serde::Serialize;

use super::pictures::truth_picture;
use crate::error::{Error, Result};
use crate::formats::crs::Crs;
use crate::formats::{FORMAT_VERSION, Outcome, elevation, files, geotiff, json};
use crate::landforms::expression::parse;
use crate::landforms::recognise::{Settings, Terrain, level_brightness, rise_per_pixel};
use crate::landforms::shading::{Light, Reflectance};
use crate::landforms::sites::{Site, best_sites};
use crate::mission::read_lone_frame;
use crate::pipeline::stages::map::file_or_in_map;
use crate::raster::Raster;
use crate::raster::grid::{Grid, Placement};
use crate::report::pictures::png;

pub struct TopoRequest {
    pub image: PathBuf,
    pub find: String,
    /// Without it the file holds heights.
    pub light: Option<Light>,
    /// The brightness of level ground, as a share of full scale.
    pub level: Option<f64>,
    pub tolerance: f64,
    pub settings: Settings,
    pub count: usize,
    pub out: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Recognised {
    format_version: u32,
    find: String,
    /// As given or estimated; absent for heights.
    level_brightness: Option<f32>,
    pub sites: Vec<Found>,
}

#[derive(Serialize)]
pub struct Found {
    #[serde(flatten)]
    pub site: Site,
    /// In an elevation model's coordinates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub place_m: Option<Point2<f64>>,
}

/// Writes `truth.tif`, `truth.png` and `sites.json`.
pub fn recognise(request: &TopoRequest) -> Result<Recognised> {
    let TopoRequest { image: path, find, settings, .. } = request;
    let expression = parse(find).map_err(|fault| Error::invalid(format!("--find: {fault}")))?;
    let (grid, crs, level) = match request.light {
        Some(_) => {
            let cells = read_lone_frame(path)?.grey;
            let level = request.level.map(|level| level as f32).or_else(|| level_brightness(&cells));
            let level = level.ok_or_else(|| Error::input(path, "the image is all black"))?;
            (Grid { placement: Placement { left_m: -0.5, top_m: 0.5, cell_m: 1.0 }, cells }, Crs::site(), Some(level))
        }
        None => {
            let (grid, crs) = files::read_as(&file_or_in_map(path, "dem.tif")?, heights)?;
            (grid, crs, None)
        }
    };
    let terrain = match request.light.zip(level) {
        Some((light, level)) => Terrain::of_image(&grid.cells, &light, level, request.tolerance, *settings),
        None => Terrain::of_heights(&grid.cells, grid.placement.cell_m, *settings),
    };
    let truth = Grid { placement: grid.placement, cells: terrain.truth(&expression) };
    let sites = best_sites(&truth.cells, settings.step_px * expression.largest_scale(), request.count).into_iter();
    let found =
        |site: Site| Found { site, place_m: level.is_none().then(|| grid.placement.centre_of(site.x_px, site.y_px)) };
    let found = Recognised {
        format_version: FORMAT_VERSION,
        find: find.clone(),
        level_brightness: level,
        sites: sites.map(found).collect(),
    };
    if let Some(out) = &request.out {
        write(out, &found, &if level.is_some() { grid.cells } else { shaded(&grid) }, &truth, &crs)?;
    }
    Ok(found)
}

fn heights(bytes: &[u8]) -> Outcome<(Grid<f32>, Crs)> {
    let hint = "an image needs --sun AZ,EL";
    let decoded = if elevation::is_tiff(bytes) { elevation::decode(bytes) } else { Err("it is no GeoTIFF".into()) };
    let (model, crs) = decoded.map_err(|cause| format!("{cause}; {hint}"))?;
    let (crs, corner_m) = (Crs::metric(crs)?, model.map_from_pixel * Point2::new(-0.5, -0.5));
    let (east_m, south_m) = (model.map_from_pixel * Vector2::x(), model.map_from_pixel * Vector2::y());
    if east_m.y.abs() + south_m.x.abs() + (east_m.x + south_m.y).abs() > 1e-6 * east_m.x {
        return Err("its cells are not square and north-up; resample it first, for instance with gdalwarp".into());
    }
    let cells = model.heights.map(|height| height * crs.height_unit_m as f32);
    Ok((Grid { placement: Placement { left_m: corner_m.x, top_m: corner_m.y, cell_m: east_m.x }, cells }, crs))
}

fn shaded(Grid { placement, cells }: &Grid<f32>) -> Raster<f32> {
    let light = Light { azimuth_deg: 315.0, elevation_deg: 35.0, reflectance: Reflectance::Lambert };
    Raster::from_fn(cells.width, cells.height, |x, y| {
        let gradient = rise_per_pixel(cells, x, y) / placement.cell_m as f32;
        if gradient.sum().is_nan() { f32::NAN } else { light.reflected(gradient) }
    })
}

fn write(out: &Path, found: &Recognised, image: &Raster<f32>, truth: &Grid<f32>, crs: &Crs) -> Result<()> {
    let sites_px: Vec<_> = found.sites.iter().map(|it| Vector2::new(it.site.x_px, it.site.y_px).cast()).collect();
    files::write_encoded(&out.join("truth.tif"), geotiff::encode_in(truth, crs))?;
    files::write_encoded(&out.join("truth.png"), png(&truth_picture(&found.find, image, &truth.cells, &sites_px)))?;
    json::write_readable(&out.join("sites.json"), found)
}
