//! `hopmap route`: from a map's files to a route and its files.

pub mod grid_map;
pub mod maps;
mod moving_ai;
pub mod output;

use std::path::{Path, PathBuf};

use nalgebra::Point2;
use serde::{Deserialize, Serialize};

use self::grid_map::on_grid_map;
use self::maps::{Source, window};
use self::output::write;
use super::data::Route;
use super::planning::costs::{self, cost_map, merged};
use super::planning::route::route;
use crate::data::rover::Rover;
use crate::error::{Error, Result};
use crate::formats::toml_file::TomlFile;
use crate::formats::{FORMAT_VERSION, files, geotiff};
use crate::mission;
use crate::pipeline::request::stored_mission;
use crate::pipeline::stages::map::file_or_in_map;
use crate::raster::grid::Grid;

const NOTABLE_CHANCE: f32 = 0.1;

pub struct RouteRequest {
    pub map: PathBuf,
    /// The rover's own, in the map's coordinates.
    pub clouds: Vec<PathBuf>,
    /// The weights of the ground's types.
    pub weights: Option<PathBuf>,
    pub mission: Option<PathBuf>,
    pub overrides: Vec<(String, String)>,
    pub ends: [Point2<f64>; 2],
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
struct Changes {
    #[serde(default)]
    route: costs::Settings,
}

pub fn plan_route(request: &RouteRequest) -> Result<Planned> {
    let file = file_or_in_map(&request.map, "cloud.ply")?;
    let (bytes, [start, goal]) = (files::read(&file)?, request.ends);
    if moving_ai::is_map(&bytes) {
        let route = on_grid_map(request, &moving_ai::decode_map(&bytes).map_err(|cause| Error::input(&file, cause))?)?;
        return Ok(Planned { format_version: FORMAT_VERSION, unit: "cells", warnings: Vec::new(), route });
    }
    let (rover, settings, mut warnings) = settings(request)?;
    let mut sources = vec![(file.as_path(), Source::decode(&bytes).map_err(|cause| Error::input(&file, cause))?)];
    drop(bytes);
    for cloud in &request.clouds {
        sources.push((cloud, files::read_as(cloud, Source::decode)?));
    }
    let surfaces_m = sources.iter().map(|(_, it)| if it.is_sparse(&rover) { it.spacing_m / 4.0 } else { it.spacing_m });
    let cell_m = settings.cell_m.unwrap_or(surfaces_m.fold(f64::MAX, f64::min).max(rover.track_m / 8.0));
    let (window, is_cut) = window(&sources, request.ends, cell_m).map_err(|cause| Error::input(&file, cause))?;
    warnings.extend(
        is_cut.then(|| "the map is too large for its cells, so only the part around the ends is searched".into()),
    );
    for (path, source) in &sources {
        let spacing_m = source.spacing_m.max(cell_m);
        let warning = format!(
            "{}: at a sample every {spacing_m:.2} m, steps of {} m may not show",
            path.display(),
            rover.max_step_m
        );
        warnings.extend((spacing_m > rover.max_step_m).then_some(warning));
    }
    let crs = sources[0].1.crs.clone();
    let going =
        sources.into_iter().fold(window.filled(None), |all, (_, it)| merged(all, &it.into_going(window, &rover)));
    let weights = request.weights.as_ref().map(|path| files::read_as(path, geotiff::decode)).transpose()?;
    let lies_apart = |Grid { placement, cells }: &Grid<f32>| {
        (0..cells.height).all(|y| (0..cells.width).all(|x| going.at(&placement.centre_of(x, y)).is_none()))
    };
    if let Some((path, _)) = request.weights.as_ref().zip(weights.as_ref()).filter(|it| lies_apart(it.1)) {
        return Err(Error::input(path, "it lies wholly outside the map; the two must share their coordinates"));
    }
    let mut costs = cost_map(&going, weights.as_ref(), &rover, &settings);
    let route = route(&costs, |cell| going.cells[cell].map(|it| it.chance), start, goal);
    if let Some(unseen_m) = route.unseen_length.filter(|&unseen_m| unseen_m > 0.0) {
        warnings.push(format!("{unseen_m:.1} m of the route lie on ground that was not seen, and may hold anything"));
    }
    if let Some(chance) = route.worst_chance.filter(|&chance| chance > NOTABLE_CHANCE) {
        warnings.push(format!(
            "the map is too rough to be sure of this route: one place has a {:.0}% chance of an obstacle",
            100.0 * chance
        ));
    }
    if let Some(out) = &request.out {
        costs
            .cells
            .values
            .iter_mut()
            .zip(&going.cells.values)
            .filter(|it| it.1.is_none())
            .for_each(|it| *it.0 = f32::NAN);
        files::write_encoded(&out.join("route-cost.tif"), geotiff::encode_in(&costs, &crs))?;
        write(out, &route, &costs, request.ends, "m", |place| place)?;
    }
    Ok(Planned { format_version: FORMAT_VERSION, unit: "m", warnings, route })
}

fn settings(request: &RouteRequest) -> Result<(Rover, costs::Settings, Vec<String>)> {
    let (for_mission, for_route): (Vec<_>, Vec<_>) =
        request.overrides.iter().cloned().partition(|(key, _)| mission::is_mission_key(key));
    let (rover, assumed) = match &request.mission {
        Some(file) => mission::load_settings(file, &for_mission)?,
        None if request.map.is_dir() => stored_mission(&request.map)?.with_overrides(&for_mission)?.settings,
        None => mission::settings_from(&for_mission)?,
    }
    .rover();
    let changes = TomlFile::new(Path::new("--set"), b"")?.with_overrides(&for_route);
    let settings = changes.parse::<Changes>()?.route;
    settings.check().map_err(|cause| changes.error_in("route", &cause))?;
    let warning = (!assumed.is_empty()).then(|| format!("assuming {}", assumed.join(", ")));
    Ok((rover, settings, warning.into_iter().collect()))
}
