//! `hopmap route`: from a map's files to a route and its files.

mod agreement;
pub mod grid_map;
pub mod maps;
pub mod moving_ai;
pub mod output;

use std::path::{Path, PathBuf};

use hopmap_base::error::{Error, Result};
use hopmap_codecs::foreign::{ForeignGround, read_bytes};
use hopmap_codecs::geotiff;
use hopmap_data::rover::Rover;
use hopmap_formats::crs::{Crs, GivenUnits, MapFrame};
use hopmap_formats::toml_file::TomlFile;
use hopmap_formats::{FORMAT_VERSION, Outcome, files};
use hopmap_pipeline::request::stored_mission;
use hopmap_pipeline::stages::map::file_or_in_map;
use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::Point2;
use serde::{Deserialize, Serialize};

use self::grid_map::on_grid_map;
use self::maps::{Source, default_cell_m, search_window};
use self::output::write;
use super::data::{CostMap, GoingMap, Route};
use super::planning::costs::{self, cost_map, merged};
use super::planning::route::route;

/// A route is warned of if it passes a place with a greater chance of an obstacle than this.
const NOTABLE_CHANCE: f32 = 0.1;

pub struct RouteRequest {
    pub map: PathBuf,
    /// The rover's own clouds, in the map's coordinates.
    pub clouds: Vec<PathBuf>,
    /// The weights of the ground's types.
    pub weights: Option<PathBuf>,
    pub mission: Option<PathBuf>,
    pub overrides: Vec<(String, String)>,
    /// The start and the goal.
    pub ends: [Point2<f64>; 2],
    pub units: GivenUnits,
    pub out: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Planned {
    format_version: u32,
    pub unit: &'static str,
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub route: Route,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RouteOverrides {
    #[serde(default)]
    route: costs::Settings,
}

/// Plans the cheapest route over the request's map, and writes its files if the request names a folder.
pub fn plan_route(request: &RouteRequest) -> Result<Planned> {
    let file = file_or_in_map(&request.map, "cloud.ply")?;
    let bytes = read_bytes(&file)?;
    if moving_ai::is_map(&bytes) {
        let is_free = moving_ai::decode_map(&bytes).map_err(|cause| Error::input(&file, cause))?;
        let route = on_grid_map(request, &is_free)?;
        return Ok(Planned { format_version: FORMAT_VERSION, unit: "cells", warnings: Vec::new(), route });
    }
    let (rover, settings, mut warnings) = load_settings(request)?;
    let map = ForeignGround::of_bytes(&file, &bytes)?;
    drop(bytes);
    let frame = frame_of(&map, request).map_err(|cause| Error::input(&file, cause))?;
    let ends_m = request.ends.map(|end| frame.local_from_file * end);
    let ForeignGround { surface, crs } = map;
    let mut sources = vec![Source::new(&file, surface, &frame)?];
    warnings.extend(frame.notes.iter().cloned());
    for path in &request.clouds {
        let cloud = read_cloud(path, &crs, &frame, request)?;
        warnings.extend(agreement::check(&sources[0], &cloud, &rover).map_err(|cause| Error::input(path, cause))?);
        sources.push(cloud);
    }

    let cell_m = settings.cell_m.unwrap_or_else(|| default_cell_m(&sources, &rover));
    let (window, is_cut) = search_window(&sources, ends_m, cell_m).map_err(|cause| Error::input(&file, cause))?;
    if is_cut {
        warnings.push("the map is too large for its cells, so only the part around the ends is searched".into());
    }
    warnings.extend(sources.iter().filter_map(|source| coarseness_warning(source, cell_m, &rover)));
    let going_maps = sources.into_iter().map(|source| source.into_going(window, &rover));
    let going = going_maps.fold(window.filled(None), |all, next| merged(all, &next));
    let weights = request.weights.as_ref().map(|path| read_weights(path, &going, &frame)).transpose()?;
    let mut costs = cost_map(&going, weights.as_ref(), &rover, &settings);

    let mut route = route(&costs, |cell| going.cells[cell].map(|going| going.chance), ends_m, rover.min_turn_radius_m);
    warnings.extend(route_warnings(&route));
    let file_from_local = frame.file_from_local();
    if let Some(out) = &request.out {
        blank_unseen(&mut costs, &going);
        files::write_encoded(&out.join("route-cost.tif"), geotiff::encode_in(&costs, &crs.through(&frame)))?;
        write(out, &route, &costs, ends_m, ("m", &crs.through(&frame)), |place| file_from_local * place)?;
    }
    route.path.iter_mut().for_each(|place| *place = file_from_local * *place);
    Ok(Planned { format_version: FORMAT_VERSION, unit: "m", warnings, route })
}

/// True metres around the middle of the way.
fn frame_of(map: &ForeignGround, request: &RouteRequest) -> Outcome<MapFrame> {
    let [start, goal] = request.ends;
    let middle = start.lerp(&goal, 0.5);
    let half_way_m = map.frame_at(request.units, &middle, 0.0)?.local_from_file * (goal - middle);
    map.frame_at(request.units, &middle, half_way_m.norm())
}

/// A cloud has the map's x and y, and the map's unit of heights unless it states its own.
fn read_cloud<'a>(path: &'a Path, map_crs: &Crs, frame: &MapFrame, request: &RouteRequest) -> Result<Source<'a>> {
    let ForeignGround { surface, crs: Crs { system, .. } } = ForeignGround::read(path)?;
    if request.units.xy_m.is_none() && map_crs.system.contradicts(&system, &request.ends[0]) {
        return Err(Error::input(path, "its coordinate system is not the map's; reproject it first"));
    }
    let z_unit_m = match system.z_unit_m {
        Some(_) => {
            let given = GivenUnits { xy_m: Some(frame.xy_unit_m), ..request.units };
            system.units_m(given).map_err(|cause| Error::input(path, cause))?.1
        }
        None => frame.z_unit_m,
    };
    Source::new(path, surface, &MapFrame { z_unit_m, ..frame.clone() })
}

/// The rover, the settings of the route, and a warning if any of the rover's figures had to be assumed.
fn load_settings(request: &RouteRequest) -> Result<(Rover, costs::Settings, Vec<String>)> {
    let (for_mission, for_route): (Vec<_>, Vec<_>) =
        request.overrides.iter().cloned().partition(|(key, _)| hopmap_mission::is_mission_key(key));
    let mission_settings = match &request.mission {
        Some(file) => hopmap_mission::load_settings(file, &for_mission)?,
        None if request.map.is_dir() => stored_mission(&request.map)?.with_overrides(&for_mission)?.settings,
        None => hopmap_mission::settings_from(&for_mission)?,
    };
    let (rover, assumed) = mission_settings.rover();
    let overrides = TomlFile::new(Path::new("--set"), b"")?.with_overrides(&for_route);
    let settings = overrides.parse::<RouteOverrides>()?.route;
    settings.check().map_err(|cause| overrides.error_in("route", &cause))?;
    let warning = (!assumed.is_empty()).then(|| format!("assuming {}", assumed.join(", ")));
    Ok((rover, settings, warning.into_iter().collect()))
}

/// The weights on the cells of `going`.
fn read_weights(path: &Path, going: &GoingMap, frame: &MapFrame) -> Result<Grid<f32>> {
    let weights: Grid<f32> = files::read_as(path, geotiff::decode)?;
    let is_on_map = |x, y| going.at(&(frame.local_from_file * weights.placement.centre_of(x, y))).is_some();
    if !(0..weights.cells.height).any(|y| (0..weights.cells.width).any(|x| is_on_map(x, y))) {
        return Err(Error::input(path, "it lies wholly outside the map; the two must share their coordinates"));
    }
    let (placement, file_from_local) = (going.placement, frame.file_from_local());
    let weight_at = |x, y| weights.at(&(file_from_local * placement.centre_of(x, y))).copied().unwrap_or(f32::NAN);
    Ok(Grid { placement, cells: Raster::from_fn(going.cells.width, going.cells.height, weight_at) })
}

fn coarseness_warning(source: &Source, cell_m: f64, rover: &Rover) -> Option<String> {
    let spacing_m = source.spacing_m.max(cell_m);
    let step_m = rover.max_step_m;
    (spacing_m > step_m).then(|| {
        format!("{}: at a sample every {spacing_m:.2} m, steps of {step_m} m may not show", source.path.display())
    })
}

fn route_warnings(route: &Route) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(unseen_m) = route.unseen_length.filter(|&unseen_m| unseen_m > 0.0) {
        warnings.push(format!("{unseen_m:.1} m of the route lie on ground that was not seen, and may hold anything"));
    }
    if let Some(chance) = route.worst_chance.filter(|&chance| chance > NOTABLE_CHANCE) {
        warnings.push(format!(
            "the map is too rough to be sure of this route: one place has a {:.0}% chance of an obstacle",
            100.0 * chance
        ));
    }
    warnings
}

/// The search gives unseen ground a cost, but the files show it as having no data.
fn blank_unseen(costs: &mut CostMap, going: &GoingMap) {
    for (cost, going) in costs.cells.values.iter_mut().zip(&going.cells.values) {
        if going.is_none() {
            *cost = f32::NAN;
        }
    }
}
