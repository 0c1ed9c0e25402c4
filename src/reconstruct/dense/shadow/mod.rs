//! Finding a shadow that travels with the hopper, and keeping it out of the cloud.
//!
//! Its edges outweigh the ground's texture and move against it, so stereo puts them far under the ground, and several
//! maps can agree on that. What gives it away is that ground grows dark whenever it lies in one direction from the camera.

mod checks;
mod looks;
mod silhouette;

use nalgebra::{Matrix3, Point3, Vector3};
use rayon::prelude::*;

use self::looks::Look;
use self::silhouette::{Screen, Tally, grown};
use super::depth_map::{DepthMap, Patch};
use super::rig::{Rig, View};
use crate::data::cloud::Cloud;
use crate::data::doubt::{Code, Doubt};
use crate::raster::Raster;
use crate::stats::median;

/// The silhouette's cells, as a share of the median range.
const CELL_SHARE: f64 = 1.0 / 60.0;
/// Directions tried for the sun's, the cone that judges each, and the most looks that take part.
const CANDIDATES: usize = 150;
const CONE_RAD: f32 = 5f32.to_radians();
const SEARCH_LOOKS: usize = 25_000;
/// The sun's direction is refined on the looks within this angle of the first guess.
const FOCUS_RAD: f32 = 45f32.to_radians();
/// For the windows of stereo, the hopper's turning and the ground's relief.
const MARGIN_CELLS: usize = 2;
/// The ground under the shadow is a plane through at least this many points.
const PLANE_POINTS: usize = 200;
/// Of the depth maps' pixels.
const DOUBTED_PCT: f64 = 3.0;

pub struct Shadow {
    screen: Screen,
    /// The silhouette with its margin.
    covered: Raster<bool>,
    ground: Vec<Point3<f64>>,
}

impl Shadow {
    /// `cloud` may hold the shadow's false points. It needs no vertical and no unit.
    pub fn find(rig: &Rig, cloud: &Cloud) -> Option<Self> {
        let centres: Vec<_> = rig.views.iter().map(|view| view.pose.centre()).collect();
        let (screen, silhouette) = outline(&looks::looks(rig, cloud), &centres)?;
        let ground = looks::probes(cloud).map(|probe| cloud.points[probe]).collect();
        Some(Self { screen, covered: grown(&silhouette, MARGIN_CELLS), ground })
    }

    /// Leaves the pixels that it covers without a match.
    pub fn erase_from(&self, rig: &Rig, maps: &mut [DepthMap]) -> Option<Doubt> {
        let pixels: usize = maps.iter().map(|map| map.patches.values.len()).sum();
        let covered: usize = maps.par_iter_mut().map(|map| self.erase_from_one(rig, map)).sum();
        let covered_pct = 100.0 * covered as f64 / pixels as f64;
        (covered_pct >= DOUBTED_PCT).then(|| {
            Doubt::new(
                Code::TravellingShadow,
                covered_pct,
                format!("a shadow that travels with the camera keeps {covered_pct:.0}% of the image out of stereo"),
                "ground that it always covers stays unmapped; raise dense.references, or hop with the sun more to one side",
            )
        })
    }

    /// Returns how many pixels it covers.
    fn erase_from_one(&self, rig: &Rig, map: &mut DepthMap) -> usize {
        let turn = map.view.pose.world_from_camera.rotation.to_rotation_matrix().cast::<f32>();
        // The map's own ranges are false just where it matters, so the ground's are taken from a plane.
        let (plane, mut count) = (self.plane_under(map.view).unwrap_or_default(), 0);
        for ((patch, bearing), &nearness) in
            map.patches.values.iter_mut().zip(&rig.bearings.values).zip(&map.surface.values)
        {
            let way = turn * bearing;
            let covers =
                |range: f32| range > 0.0 && self.screen.cell_of(&(way * range)).is_some_and(|cell| self.covered[cell]);
            if covers(plane.dot(&way).recip()) || (patch.sigma > 0.0 && covers(rig.range_of(nearness))) {
                *patch = Patch::default();
                count += 1;
            }
        }
        count
    }

    /// Of the ground at and around the shadow: its product with a unit direction is the inverse range.
    fn plane_under(&self, view: &View) -> Option<Vector3<f32>> {
        let ways = self.ground.iter().map(|point| (point - view.pose.centre()).cast::<f32>());
        let ranked = ways.map(|way| ((self.screen.screen_from_world * way).xy().norm(), way));
        let mut ranked: Vec<_> = ranked.filter(|(_, way)| self.screen.cell_of(way).is_some()).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let under =
            ranked.iter().filter(|(_, way)| self.screen.cell_of(way).is_some_and(|cell| self.covered[cell])).count();
        let ways: Vec<Vector3<f64>> =
            ranked.iter().take(PLANE_POINTS.max(3 * under)).map(|(_, way)| way.cast()).collect();
        let (mut plane, mut weights) = (Vector3::zeros(), vec![1.0; ways.len()]);
        for _ in 0..8 {
            let weighted = || ways.iter().zip(&weights).map(|(way, weight)| (way, way * (weight / way.norm_squared())));
            let normal: Matrix3<f64> = weighted().map(|(way, weighted)| weighted * way.transpose()).sum();
            plane = normal.cholesky()?.solve(&weighted().map(|(_, weighted)| weighted).sum());
            let misses = || ways.iter().map(|way| (plane.dot(way) - 1.0).abs());
            let scale = 2.0 * median(misses())? + 1e-9;
            weights = misses().map(|miss| (1.0 + (miss / scale).powi(2)).powi(-2)).collect();
        }
        Some(plane.cast())
    }
}

fn outline(looks: &[Look], centres: &[Point3<f64>]) -> Option<(Screen, Raster<bool>)> {
    let range = median(looks.iter().step_by(7).map(|look| f64::from(look.way.norm())))?;
    let guess = darkest_direction(looks)?;
    let nearby: Vec<_> = looks.iter().filter(|look| look.way.dot(&guess) > FOCUS_RAD.cos() * look.way.norm()).collect();
    let screen = Screen::across(&guess, (CELL_SHARE * range) as f32).focused(&nearby);
    let silhouette = screen.silhouette(looks);
    checks::is_shadow(&screen, &silhouette, looks, centres).then_some((screen, silhouette))
}

fn darkest_direction(looks: &[Look]) -> Option<Vector3<f32>> {
    let sample: Vec<_> =
        looks.iter().step_by(looks.len() / SEARCH_LOOKS + 1).map(|look| (look.way.normalize(), look)).collect();
    let darkened: Vec<_> = sample.iter().filter(|(_, look)| look.is_darkened).map(|(way, _)| *way).collect();
    let least_cosine = CONE_RAD.cos();
    let judge = |way: &Vector3<f32>| {
        let tally = Tally::of(sample.iter().filter(|(other, _)| other.dot(way) > least_cosine).map(|(_, look)| *look));
        (tally.darkened * tally.share().powi(2), *way)
    };
    darkened
        .iter()
        .step_by(darkened.len() / CANDIDATES + 1)
        .map(judge)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|best| best.1)
}

#[cfg(test)]
mod tests;
