//! `hopmap ground classify`: from an image to its ground types.

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::{elevation, geotiff, json};
use hopmap_formats::crs::Crs;
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_mission::read_lone_frame;
use hopmap_pipeline::stages::map::{HEIGHTS, ORTHOIMAGE, file_or_in_map};
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use hopmap_report::pictures::png;
use serde::Serialize;

use super::oblique::Mount;
use super::picture::types_picture;
use super::{Model, Verdict, classify};
use crate::data::Stance;

pub(super) fn load_model(path: &Path) -> Result<Model> {
    files::read_as(path, |bytes| json::decode(bytes).and_then(|model: Model| model.check().map(|()| model)))
}

/// With its placement, if it is one of our orthoimages or an output folder.
pub(super) fn read_colours(path: &Path) -> Result<(Raster<[u8; 4]>, Option<Placement>, Crs)> {
    let path = file_or_in_map(path, ORTHOIMAGE)?;
    let bytes = files::read(&path)?;
    // A map's orthoimage is taken at the cell of its heights, which is that of a route.
    let heights = files::read_as(&path.with_file_name(HEIGHTS), geotiff::decode::<f32>).ok();
    let of_map = heights.filter(|_| path.ends_with(ORTHOIMAGE));
    let side_px = of_map.map_or(usize::MAX, |heights| heights.cells.width.max(heights.cells.height));
    if let Ok(Grid { placement, cells }) = geotiff::decode_reduced(&bytes, side_px) {
        return Ok((cells, Some(placement), elevation::crs_of(&bytes).unwrap_or_else(Crs::site)));
    }
    let colours = read_lone_frame(&path)?.into_colours();
    Ok((colours.map(|&[red, green, blue]| [red, green, blue, u8::MAX]), None, Crs::site()))
}

/// How a photograph was taken.
pub struct Viewpoint {
    pub height_m: f64,
    pub tilt_deg: f64,
    /// Across the image's width.
    pub field_deg: f64,
    pub stance: Stance,
}

#[derive(Serialize)]
pub struct Classified {
    format_version: u32,
    pub classes: Vec<String>,
    /// The mean chance of each class, over the tiles that have a verdict.
    pub shares: Option<Vec<f64>>,
    /// The class with the largest share.
    pub class: Option<String>,
    pub tiles_in_conflict: usize,
    pub tile_px: usize,
    /// Row by row, each tile's likeliest class.
    tiles: Vec<Vec<Option<usize>>>,
    pub warnings: Vec<String>,
}

/// Writes `types.png`, and `cost.tif` if the image's place on the ground is known.
pub fn classify_image(
    model: &Path,
    path: &Path,
    tile_px: Option<usize>,
    viewpoint: Option<Viewpoint>,
    out: Option<&Path>,
) -> Result<Classified> {
    let (model, (image, placement, crs)) = (load_model(model)?, read_colours(path)?);
    if placement.is_some() && viewpoint.is_some() {
        return Err(Error::input(path, "an orthoimage lies on the ground already, and takes no --height"));
    }
    let (tile_px, classes) =
        (tile_px.unwrap_or(model.tile_px), model.classes.iter().map(|it| it.name.clone()).collect::<Vec<_>>());
    let verdicts = classify(&model, &image, tile_px);
    let verdict_at = |x: usize, y: usize| &verdicts[(x / tile_px, y / tile_px)];
    let is_grey = image.values.iter().all(|[red, green, blue, _]| red == green && green == blue);
    let mut warnings: Vec<String> =
        is_grey.then(|| "the image is grey, so its hue and saturation tell nothing".into()).into_iter().collect();
    if let Some(out) = out {
        let title = path.file_name().unwrap_or_default().to_string_lossy();
        let picture = types_picture(&title, &image, &classes, |x, y| verdict_at(x, y).likeliest());
        files::write_encoded(&out.join("types.png"), png(&picture))?;
        let weight_at = |x, y| if image[(x, y)][3] > 0 { verdict_at(x, y).weight(&model) as f32 } else { f32::NAN };
        let as_seen = |Viewpoint { height_m, tilt_deg, field_deg, stance }| {
            let focal_px = image.width as f64 / 2.0 / (field_deg.to_radians() / 2.0).tan();
            let camera = Camera::centred(Lens::Pinhole, image.width, image.height, focal_px);
            Mount { camera, height_m, tilt_rad: tilt_deg.to_radians() }.on_ground(&stance, weight_at)
        };
        let as_it_lies = |placement| Grid { placement, cells: Raster::from_fn(image.width, image.height, weight_at) };
        match placement.map(as_it_lies).or_else(|| viewpoint.map(as_seen)) {
            Some(weights) => files::write_encoded(&out.join("cost.tif"), geotiff::encode_in(&weights, &crs))?,
            None => warnings.push("a photograph gives cost.tif only with --height, --tilt and --field".into()),
        }
    }
    let decided: Vec<&[f64]> = verdicts.values.iter().filter_map(Verdict::chances).collect();
    let share = |class: usize| decided.iter().map(|chances| chances[class]).sum::<f64>() / decided.len() as f64;
    let shares: Option<Vec<f64>> = (!decided.is_empty()).then(|| (0..classes.len()).map(share).collect());
    Ok(Classified {
        format_version: FORMAT_VERSION,
        class: shares
            .clone()
            .and_then(|shares| Verdict::Chances(shares).likeliest())
            .map(|class| classes[class].clone()),
        classes,
        shares,
        tiles_in_conflict: verdicts.values.iter().filter(|verdict| **verdict == Verdict::Conflict).count(),
        tile_px,
        tiles: verdicts.values.chunks(verdicts.width).map(|row| row.iter().map(Verdict::likeliest).collect()).collect(),
        warnings,
    })
}
