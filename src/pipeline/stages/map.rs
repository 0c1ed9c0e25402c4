use std::path::{Path, PathBuf};

use nalgebra::Isometry3;
use rayon::prelude::*;

use super::dense;
use crate::data::cloud::Cloud;
use crate::data::placement::HopPlacement;
use crate::data::surface::SurfaceMap;
use crate::error::{Error, Result};
use crate::formats::crs::Crs;
use crate::formats::{geotiff, las, ply, stereographic};
use crate::geometry::globe::Location;
use crate::map::MapBuilder;
use crate::pipeline::Stage;
use crate::pipeline::results::ReconstructedHop;
use crate::pipeline::run::{Run, Stop, refused};
use crate::pipeline::store::{StageResult, StageWriter};

const THINNED: &str = "map/thinned.ply";
const THINNED_POINTS: usize = 150_000;
const RASTERS: [&str; 4] = ["dem.tif", "dem_sigma.tif", "slope.tif", "ortho.tif"];

pub fn run(run: &Run, hops: &[ReconstructedHop], placements: &[HopPlacement]) -> Result<Option<StageResult>> {
    let aligned = hops.iter().zip(placements).filter(|(_, placement)| placement.is_aligned);
    let clouds: Vec<_> = aligned.map(|(mapped, placement)| (&mapped.dense, placement.site_from_hop)).collect();
    let is_metric = run.pipeline.is_metric();
    let location = run.mission.settings.location().filter(|_| is_metric);
    run.stage(Stage::Map, None, &(&clouds, &run.pipeline.map, is_metric, location), |products| {
        write_map(run, products, &clouds, None)?;
        location.map_or(Ok(()), |location| write_map(run, products, &clouds, Some(location)))
    })
}

/// In the site frame, or else in the stereographic system of the `location`.
fn write_map(
    run: &Run,
    products: &StageWriter,
    clouds: &[(&StageResult, Isometry3<f64>)],
    location: Option<Location>,
) -> std::result::Result<(), Stop> {
    let (settings, is_metric, mut builder) = (&run.pipeline.map, run.pipeline.is_metric(), None);
    for (dense, site_from_hop) in clouds {
        let mut cloud = dense::cloud(dense)?.transformed(site_from_hop);
        if let Some(location) = location {
            cloud = cloud.warped(|place_m| location.to_map(place_m));
        }
        let first = || MapBuilder::new(&if is_metric { settings.clone() } else { settings.scaled_to(&cloud) });
        builder.get_or_insert_with(first).add(&cloud);
    }
    let builder = builder.ok_or_else(|| refused("no hop was reconstructed"))?;
    let (folder, crs, wkt) = match &location {
        None => ("map", Crs::site(), las::site_wkt()),
        Some(location) => ("map/stereographic", stereographic::crs(location), stereographic::wkt(location)),
    };
    let write_ply = || {
        products.write_pieces(&format!("{folder}/cloud.ply"), ply::encode_parts(builder.parts()))?;
        location.map_or_else(|| products.write(THINNED, Ok(ply::encode(&builder.thinned(THINNED_POINTS)))), |_| Ok(()))
    };
    let write = |name: &str, encoded| products.write(&format!("{folder}/{name}"), encoded);
    let (laz, ply) = rayon::join(|| write("cloud.laz", las::encode_parts(builder.parts(), &wkt)), write_ply);
    laz.and(ply)?;
    // Without a vertical there are no heights to map.
    let Some(surface) = is_metric.then(|| builder.into_surface()).flatten() else { return Ok(()) };
    let grids = [&surface.heights_m, &surface.height_sigma_m, &surface.slope_deg];
    let encode = |k: usize| {
        grids.get(k).map_or_else(|| geotiff::encode_in(&surface.colour, &crs), |grid| geotiff::encode_in(grid, &crs))
    };
    Ok(RASTERS.par_iter().enumerate().try_for_each(|(k, name)| write(name, encode(k)))?)
}

pub fn thinned_cloud(map: &StageResult) -> Result<Cloud> {
    map.read(THINNED, ply::decode)
}

/// `None` for a map without a scale.
pub fn surface(map: &StageResult) -> Result<Option<SurfaceMap>> {
    let [heights, sigmas, slopes, colours] = RASTERS.map(|name| format!("map/{name}"));
    if !map.has(&heights) {
        return Ok(None);
    }
    Ok(Some(SurfaceMap {
        heights_m: map.read(&heights, geotiff::decode)?,
        height_sigma_m: map.read(&sigmas, geotiff::decode)?,
        slope_deg: map.read(&slopes, geotiff::decode)?,
        colour: map.read(&colours, geotiff::decode)?,
    }))
}

/// For commands that take either a file, or an output folder that stands for this file of its map.
pub fn file_or_in_map(path: &Path, name: &str) -> Result<PathBuf> {
    let file = path.join("map").join(name);
    match (path.is_dir(), file.with_file_name(RASTERS[0]).exists()) {
        (false, _) => Ok(path.into()),
        (true, true) => Ok(file),
        (true, false) => Err(Error::input(path, "no map in metres lies here; `hopmap run` makes one")),
    }
}
