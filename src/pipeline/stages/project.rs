use std::sync::LazyLock;

use rayon::prelude::*;

use super::classify::{self, Surroundings};

use crate::data::site::Method;
use crate::data::surface::HazardMap;
use crate::error::Result;
use crate::formats::geotiff;
use crate::landing::hazards;
use crate::landing::project::Projector;
use crate::pipeline::Stage;
use crate::pipeline::run::Run;
use crate::pipeline::store::{StageResult, StageWriter};

pub const COLOUR: &str = "project/colour.tif";
pub const LEVEL: &str = "project/level.tif";
pub const HEIGHTS: &str = "project/heights.tif";

pub fn flat_file(method: Method) -> String {
    format!("project/flat_{}.tif", method.name())
}

/// The heights and the chances of the hazard maps: within reach, and up to the horizon.
pub const NEAR_MAP: [&str; 2] = ["project/risk_heights.tif", "project/risk_hazards.tif"];
pub const WIDE_MAP: [&str; 2] = ["project/risk_wide_heights.tif", "project/risk_wide_hazards.tif"];

pub fn run(run: &Run, around: &Surroundings, classes: &StageResult) -> Result<Option<StageResult>> {
    let (methods, settings) = (run.pipeline.active_methods(), &run.pipeline.project);
    run.stage(Stage::Project, Some(around.hop), &(&classes.record.key, classes, &methods, settings), |products| {
        let (cloud, situation) = (around.cloud()?, classify::situation(classes)?);
        let horizon = around.horizon()?;
        let projector = LazyLock::new(|| Projector::new(cloud, &situation, settings));
        let write_image = || {
            let image = projector.image();
            products.write(COLOUR, geotiff::encode(&image.colour))?;
            products.write(LEVEL, geotiff::encode(&image.level))?;
            products.write(HEIGHTS, geotiff::encode(&image.heights_m))
        };
        let write_ground = |&method: &Method| {
            if let Some(horizon) = horizon.filter(|_| method == Method::Risk) {
                let (near, wide) = rayon::join(
                    || write_map(products, NEAR_MAP, &hazards::within_reach(cloud, &situation, settings)),
                    || write_map(products, WIDE_MAP, &horizon.hazards(&situation.hopper, settings)),
                );
                return near.and(wide);
            }
            let mask = projector.flat_mask(&classify::flags(classes, method, cloud)?);
            products.write(&flat_file(method), geotiff::encode(&mask))
        };
        let (image, grounds) = rayon::join(write_image, || methods.par_iter().try_for_each(write_ground));
        Ok(image.and(grounds)?)
    })
}

fn write_map(products: &StageWriter, [heights, chances]: [&str; 2], map: &HazardMap) -> Result<()> {
    products.write(heights, geotiff::encode(&map.heights_m))?;
    products.write(chances, geotiff::encode(&map.chances))
}

pub fn hazard_map(projected: &StageResult, [heights, chances]: [&str; 2]) -> Result<HazardMap> {
    Ok(HazardMap {
        heights_m: projected.read(heights, geotiff::decode)?,
        chances: projected.read(chances, geotiff::decode)?,
    })
}
