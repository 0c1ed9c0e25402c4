//! Multi-view stereo on the native lens, with a pose for every row.
//!
//! Each reference view gets a depth map, coarse to fine, starting from a surface through the sparse landmarks. At each
//! level a sweep around that surface gives matching costs, semi-global matching (Hirschmüller, 2008) picks among them,
//! and Gauss-Newton on the grey levels refines the result. The other views, called partners, are warped through the
//! surface found so far, so a matching window lies along the ground however steeply it is slanted. The maps then check
//! each other and are fused.

mod aggregate;
mod consistency;
mod depth_map;
mod fuse;
#[cfg(feature = "kernels")]
mod kernels;
mod levels;
mod partners;
mod projection;
mod references;
mod refine;
mod rig;
mod seed;
mod shadow;
mod smooth;
mod sweep;
mod tile;
mod transfer;
mod variance;

use nalgebra::Similarity3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::depth_map::DepthMap;
#[cfg(feature = "kernels")]
pub use self::kernels::visit_kernels;
use self::levels::{Level, Window};
use self::refine::Evidence;
use self::rig::View;
use self::shadow::Shadow;
use super::frames::footage::Footage;
use crate::data::cloud::Cloud;
use crate::data::doubt::Doubt;
use crate::data::limits::within;
use crate::data::model::Model;
use crate::raster::Raster;

/// Fewer points are no surface.
const MIN_POINTS: usize = 500;
/// Stereo works in a unit of its own, in which the cameras' path is this long. Its single precision then rounds alike,
/// and keeps the same points, in a hop of any size.
const PATH_UNITS: f64 = 6.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The most frames that get a depth map.
    pub references: usize,
    /// The number of frames that each part of a depth map is measured against.
    pub partners: usize,
    /// Frames are halved until their longer side is at most this.
    pub max_side_px: usize,
    /// Whether rocks and pits are also sought in the frames.
    pub find_rocks: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { references: 10, partners: 8, max_side_px: 1280, find_rocks: true }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), String> {
        within("references", self.references, 2..=1000)?;
        within("partners", self.partners, 2..=64)?;
        within("max_side_px", self.max_side_px, 100..=16_384)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("stereo found only {0} points on which the frames agree; the ground may be too dark, too smooth or too far")]
pub struct Failure(usize);

#[derive(Debug, PartialEq)]
pub struct Reconstruction {
    /// The cloud is in the model's frame and unit.
    pub cloud: Cloud,
    pub doubts: Vec<Doubt>,
}

/// Builds the dense cloud of a hop. `on_map` is called after each depth map, with the number of maps in all.
pub fn densify(
    footage: &Footage,
    model: &Model,
    settings: &Settings,
    on_map: &(dyn Fn(usize) + Sync),
) -> Result<Reconstruction, Failure> {
    let unit = model.extent() / PATH_UNITS;
    let mut in_own_unit = model.clone();
    in_own_unit.transform(&Similarity3::from_scaling(unit.recip()));
    let Reconstruction { mut cloud, doubts } = match_and_fuse(footage, &in_own_unit, settings, on_map)?;
    cloud.points.iter_mut().for_each(|point| *point *= unit);
    cloud.height_sigmas.iter_mut().flatten().for_each(|sigma| *sigma *= unit as f32);
    Ok(Reconstruction { cloud, doubts })
}

fn match_and_fuse(
    footage: &Footage,
    model: &Model,
    settings: &Settings,
    on_map: &(dyn Fn(usize) + Sync),
) -> Result<Reconstruction, Failure> {
    let views = View::all(footage, model);
    let levels = levels::plan(&model.camera, &views, &footage.pictures[0].levels, settings);
    let references = references::choose(model, &views, settings.references);
    let map_of = |&reference: &_| {
        let map = depth_map(&levels, reference, model, settings.partners);
        on_map(references.len());
        map
    };
    let mut maps: Vec<DepthMap> = references.par_iter().with_max_len(1).filter_map(map_of).collect();

    let rig = &levels[levels.len() - 1].rig;
    maps.iter_mut().for_each(|map| map.drop_masked(rig, footage));
    let mut cloud = fuse::fuse(rig, &maps);
    let mut doubts = Vec::new();
    if let Some(shadow) = Shadow::find(rig, &cloud) {
        doubts.extend(shadow.erase_from(rig, &mut maps));
        cloud = fuse::fuse(rig, &maps);
    }
    if cloud.len() < MIN_POINTS { Err(Failure(cloud.len())) } else { Ok(Reconstruction { cloud, doubts }) }
}

/// Matches one reference view from coarse to fine; `None` if it sees too few landmarks to start from.
fn depth_map<'a>(levels: &[Level], view: &'a View<'a>, model: &Model, partners: usize) -> Option<DepthMap<'a>> {
    let (coarsest, finer_levels) = levels.split_first()?;
    let mut surface = seed::sparse_surface(&coarsest.rig, view, model)?;
    let mut evidence = match_level(coarsest, view, &mut surface, partners);
    for level in finer_levels {
        surface = seed::finer_surface(&surface, &evidence, &level.rig);
        evidence = match_level(level, view, &mut surface, partners);
    }
    Some(DepthMap::new(&levels.last()?.rig, view, &surface, &evidence))
}

/// Moves the surface to where the images of one level agree best.
fn match_level(level: &Level, view: &View, surface: &mut Raster<f32>, partners: usize) -> Evidence {
    let rig = &level.rig;
    let plans = partners::plan_tiles(rig, view, surface, partners);
    let costs = match level.window {
        Window::ThreeByThree => sweep::sweep::<1>(rig, view, surface, &plans, level.sweep_steps),
        Window::FiveByFive => sweep::sweep::<2>(rig, view, surface, &plans, level.sweep_steps),
    };
    let offsets = aggregate::best_offsets(&costs);
    surface.values.iter_mut().zip(offsets.values).for_each(|(disparity, offset)| *disparity += offset);
    refine::refine(rig, view, surface, &plans, &level.partners_by_round)
}
