//! Multi-view stereo on the native lens, with a pose for every row.
//!
//! Each reference view gets a depth map, coarse to fine. Partners are warped through the surface found so far, so a
//! matching window lies along the ground however steeply it is slanted. The maps then check each other and are fused.

mod aggregate;
mod depth_map;
mod fuse;
#[cfg(feature = "kernels")]
mod kernels;
mod partners;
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

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::depth_map::DepthMap;

#[cfg(feature = "kernels")]
pub use self::kernels::visit_kernels;
use self::rig::{Rig, View};
use self::shadow::Shadow;
use super::frames::footage::Footage;
use crate::data::cloud::Cloud;
use crate::data::doubt::Doubt;
use crate::data::limits::within;
use crate::data::model::Model;

/// The coarsest level is the last with this many pixels along its longer side.
const COARSEST_SIDE_PX: usize = 150;
/// Depth steps searched around the sparse surface, at the levels between, and at the finest level.
const STEPS: [usize; 3] = [41, 15, 9];
/// Fewer points are no surface.
const MIN_POINTS: usize = 500;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The most frames that get a depth map.
    pub references: usize,
    /// Frames that each part of a depth map is measured against.
    pub partners: usize,
    /// Frames are halved until their longer side is at most this.
    pub max_side_px: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { references: 10, partners: 8, max_side_px: 1280 }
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
    /// In the model's frame and unit.
    pub cloud: Cloud,
    pub doubts: Vec<Doubt>,
}

/// After each depth map, `on_map` hears how many there are to do.
pub fn densify(
    footage: &Footage,
    model: &Model,
    settings: &Settings,
    on_map: &(dyn Fn(usize) + Sync),
) -> Result<Reconstruction, Failure> {
    let views = View::all(footage, model);
    let levels = &footage.pictures[0].levels;
    let side = |level: usize| levels[level].width.max(levels[level].height);
    let finest = (0..levels.len()).find(|&level| side(level) <= settings.max_side_px).unwrap_or(levels.len() - 1);
    let coarsest = (finest..levels.len()).rfind(|&level| side(level) >= COARSEST_SIDE_PX).unwrap_or(finest);
    let rigs: Vec<Rig> = (finest..=coarsest).rev().map(|level| Rig::new(&model.camera, &views, level)).collect();
    let references = references::choose(model, &views, settings.references);
    let map_of = |index: usize| {
        let map = depth_map(&rigs, references[index], model, settings.partners);
        on_map(references.len());
        map
    };
    let mut maps: Vec<DepthMap> = (0..references.len()).into_par_iter().with_max_len(1).filter_map(map_of).collect();
    let (rig, mut doubts) = (&rigs[rigs.len() - 1], Vec::new());
    maps.iter_mut().for_each(|map| map.drop_masked(rig, footage));
    let mut cloud = fuse::fuse(rig, &maps);
    if let Some(shadow) = Shadow::find(rig, &cloud) {
        doubts.extend(shadow.erase_from(rig, &mut maps));
        cloud = fuse::fuse(rig, &maps);
    }
    if cloud.len() < MIN_POINTS { Err(Failure(cloud.len())) } else { Ok(Reconstruction { cloud, doubts }) }
}

/// `rigs` run from coarse to fine.
fn depth_map<'a>(rigs: &[Rig], view: &'a View<'a>, model: &Model, partners: usize) -> Option<DepthMap<'a>> {
    let mut surface = seed::sparse_surface(&rigs[0], view, model)?;

    for (k, rig) in rigs.iter().enumerate() {
        let is_finest = k + 1 == rigs.len();
        let steps = STEPS[if k == 0 { 0 } else { 1 + usize::from(is_finest) }];
        let plans = partners::plan_tiles(rig, view, &surface, partners);
        // Small windows keep the rocks' outlines; the coarse levels need the certainty of larger ones.
        let sweep = if is_finest { sweep::sweep::<1> } else { sweep::sweep::<2> };
        let costs = sweep(rig, view, &surface, &plans, steps);
        surface
            .values
            .iter_mut()
            .zip(aggregate::best_offsets(&costs).values)
            .for_each(|(value, offset)| *value += offset);
        // Half of the partners bring the surface near enough for all of them to measure it.
        let rounds = [partners.div_ceil(2), partners];
        let evidence = refine::refine(rig, view, &mut surface, &plans, &rounds[..1 + usize::from(is_finest)]);
        let Some(finer) = rigs.get(k + 1) else { return Some(DepthMap::new(rig, view, &surface, &evidence)) };
        surface = seed::finer_surface(&surface, &evidence, finer);
    }
    None
}
