//! Checking the pixels of one depth map against the other depth maps.

use nalgebra::{Point3, Vector3};

use super::depth_map::{DepthMap, Patch};
use super::rig::Rig;
use super::tile::{AREA, TilePixel, own_part};
use super::transfer::{Rays, Transfer, Wanted};
use crate::simd::exp;

/// The most other maps that check a tile.
const MAX_CHECKING_MAPS: usize = 4;
/// Another map shows the same ground if its surface lies within this many steps of disparity.
const NEAR_STEPS: f32 = 4.0;
/// Another map confirms a point within this many sigmas, and contradicts it beyond twice as many.
const AGREEING_SIGMAS: f32 = 3.0;
/// A map with less than this share of a pixel's sigma takes its place.
const SUPERSEDING_RATIO: f32 = 0.6;
/// A map with this many times a pixel's sigma, or more, cannot contradict it.
const CONTRADICTING_RATIO: f32 = 1.5;
/// A pixel that no other map confirms must match this well, and face the camera: false ones trail behind rocks.
const LONE_CORRELATION: f32 = 0.85;
const LONE_FACING: f32 = 0.25;

/// What the other maps say about one pixel.
#[derive(Clone, Copy, Default)]
pub struct Votes {
    /// The number of maps that confirm the point, and the sum of their weights.
    confirming: u8,
    pub weight: f32,
    /// The weighted sums of those maps' offsets along the normal, and of their normals.
    pub offset: f32,
    pub normal: Vector3<f32>,
    /// The number of maps whose surface lies near the point, agreeing or not, and the sum of their squared offsets.
    near: u8,
    squared_offsets: f32,
    /// The number of maps that see through the point.
    contradicting: u8,
    is_superseded: bool,
}

/// Returns the votes on the `pixels` of the tile that `rays` are at, by each pixel's index in a field.
/// It also removes from `pixels` those that a much more exact map covers.
pub fn gather_votes(rays: &Rays, map: &DepthMap, maps: &[DepthMap], pixels: &mut Vec<TilePixel>) -> Vec<Votes> {
    let step = rays.rig.step;
    let mut transfer = Transfer::new();
    let mut votes = vec![Votes::default(); AREA];
    for other in checking_maps(rays.rig, map, pixels, maps) {
        if pixels.is_empty() {
            break;
        }
        transfer.project_into(rays, other.view, 1.0, own_part(0), Wanted::RangeRatios);
        let Transfer { pixels: [xs, ys], range_ratios, .. } = &transfer;
        let (right, bottom) = (other.surface.width as f32 - 1.0, other.surface.height as f32 - 1.0);
        pixels.retain(|&(pixel, i)| {
            if xs[i] > 0.0 && xs[i] < right && ys[i] > 0.0 && ys[i] < bottom {
                let theirs = &other.patches[((xs[i] + 0.5) as usize, (ys[i] + 0.5) as usize)];
                if theirs.is_matched() {
                    let range = range_ratios[i] / rays.inverse_ranges[i];
                    let beyond = exp(-other.surface.sample(xs[i], ys[i]) * step) - range;
                    votes[i].add(&map.patches[pixel], theirs, beyond, range * step);
                }
            }
            !votes[i].is_superseded
        });
    }
    votes
}

/// The other maps that see the most of these pixels most exactly. The best come first, as they settle the most.
fn checking_maps<'a>(rig: &Rig, map: &DepthMap, pixels: &[TilePixel], maps: &'a [DepthMap]) -> Vec<&'a DepthMap<'a>> {
    let probes: Vec<_> =
        pixels.iter().step_by(97).map(|&(pixel, _)| rig.rough_point(map.view, pixel, map.surface[pixel])).collect();
    let score_of = |other: &DepthMap| {
        let sigma_at = |probe: &Point3<f64>| {
            let seen = other.view.pose.project(&rig.camera, probe).filter(|seen| rig.camera.contains(seen, 0.0))?;
            let patch = &other.patches[(seen.x as usize, seen.y as usize)];
            patch.is_matched().then_some(patch.sigma)
        };
        probes.iter().filter_map(sigma_at).map(f32::recip).sum::<f32>()
    };
    let others = maps.iter().filter(|other| other.view.frame != map.view.frame);
    let mut ranked: Vec<_> = others.map(|other| (score_of(other), other)).filter(|(score, _)| *score > 0.0).collect();
    ranked.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    ranked.into_iter().take(MAX_CHECKING_MAPS).map(|(_, other)| other).collect()
}

impl Votes {
    /// Whether the pixel that has this patch and these votes becomes a point.
    pub fn accept(&self, patch: &Patch) -> bool {
        let stands_alone =
            self.contradicting == 0 && patch.correlation > LONE_CORRELATION && patch.facing > LONE_FACING;
        self.confirming > 2 * self.contradicting || stands_alone
    }

    pub fn mean_squared_offset(&self) -> f32 {
        self.squared_offsets / f32::from(self.near.max(1))
    }

    /// The other map's surface lies `beyond` the point along its own ray, where a step of disparity is `step_length`.
    fn add(&mut self, ours: &Patch, theirs: &Patch, beyond: f32, step_length: f32) {
        let offset = -beyond * theirs.facing;
        let sigma = (ours.sigma * ours.sigma + theirs.sigma * theirs.sigma).sqrt();
        let is_near = beyond.abs() < NEAR_STEPS * step_length;
        if is_near {
            self.near += 1;
            self.squared_offsets += offset * offset;
        }
        self.is_superseded |= is_near && theirs.sigma < SUPERSEDING_RATIO * ours.sigma;
        if is_near && offset.abs() < AGREEING_SIGMAS * sigma {
            let weight = 1.0 / (theirs.sigma * theirs.sigma);
            self.weight += weight;
            self.offset += offset * weight;
            self.normal += theirs.normal * weight;
            self.confirming += 1;
        } else if offset < -2.0 * AGREEING_SIGMAS * sigma && theirs.sigma < CONTRADICTING_RATIO * ours.sigma {
            self.contradicting += 1;
        }
    }
}
