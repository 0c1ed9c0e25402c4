//! One thin surface from all depth maps.
//!
//! A pixel becomes a point if other maps confirm it. It moves to their weighted mean, and is dropped if a much more
//! exact map covers the same spot. Points are then averaged in cubes about as large as a typical pixel.

use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use super::depth_map::{DepthMap, Patch};
use super::rig::Rig;
use super::tile::{AREA, Tile, WIDTH, own_part};
use super::transfer::{Rays, Transfer, Wanted};
use super::variance::{Variances, sigma_factor};
use crate::data::cloud::Cloud;
use crate::simd::exp;
use crate::stats::median;

/// In typical pixels on the ground.
const CUBE_PIXELS: f64 = 1.6;
/// Ground this many times farther than is typical is too coarse to keep.
const MAX_RANGE_RATIO: f32 = 5.0;
/// The most other maps that judge a tile.
const MAX_WITNESSES: usize = 4;
const AGREEING_SIGMAS: f32 = 3.0;
/// A map with this share of a pixel's sigma, or less, takes its place.
const SUPERSEDING_RATIO: f32 = 0.6;
/// A pixel that no other map confirms must match this well, and face the camera: false ones trail behind rocks.
const LONE_CORRELATION: f32 = 0.85;
const LONE_FACING: f32 = 0.25;

/// What the other maps say about one pixel.
#[derive(Clone, Copy, Default)]
struct Votes {
    weight: f32,
    /// Weighted sums: of their offsets along the normal, and of their normals.
    offset: f32,
    normal: Vector3<f32>,
    confirming: u8,
    /// Maps whose surface lies near the point, agreeing or not, and the sum of their squared offsets.
    near: u8,
    scatter: f32,
    /// Maps that see through the point.
    denying: u8,
    is_superseded: bool,
}

/// Weighted sums over the points of one cube.
#[derive(Clone, Copy)]
struct Cube {
    key: [i32; 3],
    weight: f32,
    /// From the cube's corner.
    place: Vector3<f32>,
    normal: Vector3<f32>,
    colour: Vector3<f32>,
    /// From image noise alone, and from all that the maps show.
    formal_sigma: f32,
    whole_sigma: f32,
}

pub fn fuse(rig: &Rig, maps: &[DepthMap]) -> Cloud {
    let matched = maps.iter().flat_map(|map| map.surface.values.iter().zip(&map.patches.values).step_by(53));
    let ranges = matched.filter(|(_, patch)| patch.sigma > 0.0).map(|(&nearness, _)| f64::from(rig.range_of(nearness)));
    let Some(typical_range) = median(ranges) else { return Cloud::default() };
    let side = CUBE_PIXELS * typical_range / rig.camera.focal_px();
    let tiles: Vec<_> = maps
        .iter()
        .flat_map(|map| Tile::covering(map.surface.width, map.surface.height).map(move |tile| (map, tile)))
        .collect();
    let fuse_tile = |(map, tile): &(&DepthMap, Tile)| {
        merged(confirmed_points(rig, map, tile, maps, MAX_RANGE_RATIO * typical_range as f32, side))
    };
    let cubes = merged(tiles.par_iter().flat_map_iter(fuse_tile).collect());
    let factor = sigma_factor(cubes.iter().step_by(17).map(|cube| (cube.whole_sigma, cube.formal_sigma)));
    let mean = |of: fn(&Cube) -> Vector3<f32>| cubes.iter().map(move |cube| of(cube) / cube.weight);
    Cloud {
        points: cubes
            .iter()
            .zip(mean(|cube| cube.place))
            .map(|(cube, place)| Point3::from(cube.key).cast::<f64>() * side + place.cast())
            .collect(),
        normals: Some(cubes.iter().map(|cube| cube.normal.try_normalize(0.0).unwrap_or_default()).collect()),
        colours: Some(mean(|cube| cube.colour).map(|colour| colour.map(|level| level.round() as u8).into()).collect()),
        height_sigmas: Some(cubes.iter().map(|cube| factor * cube.formal_sigma / cube.weight).collect()),
    }
}

fn merged(mut cubes: Vec<Cube>) -> Vec<Cube> {
    // A stable sort keeps the order of the sums.
    cubes.par_sort_by_key(|cube| cube.key);
    cubes.dedup_by(|next, kept| {
        let is_same = next.key == kept.key;
        if is_same {
            kept.weight += next.weight;
            kept.place += next.place;
            kept.normal += next.normal;
            kept.colour += next.colour;
            kept.formal_sigma += next.formal_sigma;
            kept.whole_sigma += next.whole_sigma;
        }
        is_same
    });
    cubes
}

/// A pixel and its index in the tile's fields.
type Spot = ((usize, usize), usize);

/// The other maps that see the most of these pixels most exactly. The best come first, as they settle the most.
fn witnesses<'a>(rig: &Rig, map: &DepthMap, spots: &[Spot], maps: &'a [DepthMap]) -> Vec<&'a DepthMap<'a>> {
    let probes: Vec<_> =
        spots.iter().step_by(97).map(|&(pixel, _)| rig.rough_point(map.view, pixel, map.surface[pixel])).collect();
    let worth = |other: &DepthMap| {
        let sigma_at = |probe: &Point3<f64>| {
            let seen = other.view.pose.project(&rig.camera, probe).filter(|seen| rig.camera.contains(seen, 0.0))?;
            Some(other.patches[(seen.x as usize, seen.y as usize)].sigma).filter(|&sigma| sigma > 0.0)
        };
        probes.iter().filter_map(sigma_at).map(f32::recip).sum::<f32>()
    };
    let others = maps.iter().filter(|other| other.view.frame != map.view.frame);
    let mut ranked: Vec<_> = others.map(|other| (worth(other), other)).filter(|(worth, _)| *worth > 0.0).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.into_iter().take(MAX_WITNESSES).map(|(_, other)| other).collect()
}

fn confirmed_points(rig: &Rig, map: &DepthMap, tile: &Tile, maps: &[DepthMap], max_range: f32, side: f64) -> Vec<Cube> {
    let (mut rays, mut transfer) = (Rays::new(rig, map.view), Transfer::new());
    rays.move_to(tile, &map.surface);
    // Where pixels lie much closer together than cubes, every second one is enough.
    let crowded = (rig.camera.focal_px() * side / 2.0) as f32;
    let is_wanted = |&((x, y), i): &Spot| {
        let (patch, inverse_range) = (&map.patches[(x, y)], rays.inverse_ranges[i]);
        let is_spare = (x + y) % 2 == 1 && inverse_range * crowded > 1.0;
        !is_spare && patch.sigma > 0.0 && inverse_range * max_range > 1.0
    };
    let mut open: Vec<_> = tile.pixels().filter(is_wanted).collect();
    let mut votes = vec![Votes::default(); AREA];
    for other in witnesses(rig, map, &open, maps) {
        if open.is_empty() {
            break;
        }
        transfer.aim(&rays, other.view, 1.0, own_part(0), Wanted::RangeRatios);
        let Transfer { pixels: [xs, ys], range_ratios: ratios, .. } = &transfer;
        let (right, bottom) = (other.surface.width as f32 - 1.0, other.surface.height as f32 - 1.0);
        open.retain(|&(pixel, i)| {
            if xs[i] > 0.0 && xs[i] < right && ys[i] > 0.0 && ys[i] < bottom {
                let theirs = &other.patches[((xs[i] + 0.5) as usize, (ys[i] + 0.5) as usize)];
                if theirs.sigma > 0.0 {
                    let range = ratios[i] / rays.inverse_ranges[i];
                    let beyond = exp(-other.surface.sample(xs[i], ys[i]) * rig.step) - range;
                    votes[i].add(&map.patches[pixel], theirs, beyond, range * rig.step);
                }
            }
            !votes[i].is_superseded
        });
    }
    let point = |&((x, y), i): &Spot| {
        let (patch, votes, pose) = (&map.patches[(x, y)], &votes[i], &map.view.pose);
        let stands_alone = votes.denying == 0 && patch.correlation > LONE_CORRELATION && patch.facing > LONE_FACING;
        if votes.confirming <= 2 * votes.denying && !stands_alone {
            return None;
        }
        let own = patch.sigma.powi(-2);
        let (weight, normal) = (own + votes.weight, (patch.normal * own + votes.normal).normalize());
        let local = Point3::from(rays.directions.each_ref().map(|axis| f64::from(axis[i] / rays.inverse_ranges[i])));
        let place = pose.world_from_camera * local
            + pose.velocity * f64::from(rays.delays_s[i / WIDTH])
            + (normal * (votes.offset / weight)).cast();
        let variances = Variances {
            noise: patch.sigma.powi(2),
            relief: patch.relief.powi(2),
            disagreement: votes.scatter / f32::from(votes.near.max(1)),
        };
        let corner = place.map(|at| (at / side).floor());
        Some(Cube {
            key: corner.map(|at| at as i32).into(),
            weight,
            place: (place - corner * side).cast() * weight,
            normal: normal * weight,
            colour: Vector3::from(map.view.picture.colour_at(x << rig.level, y << rig.level)).map(f32::from) * weight,
            // The maps share their images, so their errors are far from independent.
            formal_sigma: (patch.sigma / weight.sqrt()).sqrt() * weight,
            whole_sigma: variances.sigma() * weight,
        })
    };
    open.iter().filter_map(point).collect()
}

impl Votes {
    /// The other map's surface lies `beyond` the point along its own ray, where one step of nearness is `step` long.
    fn add(&mut self, ours: &Patch, theirs: &Patch, beyond: f32, step: f32) {
        let (offset, sigma) = (-beyond * theirs.facing, (ours.sigma * ours.sigma + theirs.sigma * theirs.sigma).sqrt());
        let is_near = beyond.abs() < 4.0 * step;
        if is_near {
            self.near += 1;
            self.scatter += offset * offset;
        }
        self.is_superseded |= is_near && theirs.sigma < SUPERSEDING_RATIO * ours.sigma;
        if is_near && offset.abs() < AGREEING_SIGMAS * sigma {
            let weight = 1.0 / (theirs.sigma * theirs.sigma);
            self.weight += weight;
            self.offset += offset * weight;
            self.normal += theirs.normal * weight;
            self.confirming += 1;
        } else if offset < -2.0 * AGREEING_SIGMAS * sigma && theirs.sigma < 1.5 * ours.sigma {
            self.denying += 1;
        }
    }
}
