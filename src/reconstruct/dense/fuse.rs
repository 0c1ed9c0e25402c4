//! Fusing all depth maps into one thin surface.
//!
//! A pixel becomes a point if other maps confirm it. It moves to their weighted mean, and is dropped if a much more
//! exact map covers the same ground. Points are then averaged in voxels about as large as a typical pixel.

use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use super::consistency::{Votes, gather_votes};
use super::depth_map::DepthMap;
use super::rig::Rig;
use super::tile::{Tile, TilePixel, WIDTH};
use super::transfer::Rays;
use super::variance::{Variances, sigma_factor};
use crate::data::cloud::Cloud;
use crate::data::voxels::{self, Key, VoxelSums};
use crate::stats::median;

/// A voxel's side, in typical pixels on the ground.
const VOXEL_SIDE_PX: f64 = 1.6;
/// Ground this many times farther than is typical is too coarse to keep.
const MAX_RANGE_RATIO: f32 = 5.0;

/// Weighted sums over the points of one voxel.
#[derive(Clone, Copy)]
struct Voxel {
    key: Key,
    weight: f32,
    /// The offset from the voxel's corner.
    offset: Vector3<f32>,
    normal: Vector3<f32>,
    colour: Vector3<f32>,
    /// The sigma from image noise alone.
    formal_sigma: f32,
    /// The sigma from all that the maps show.
    total_sigma: f32,
}

impl VoxelSums for Voxel {
    fn key(&self) -> Key {
        self.key
    }

    fn add(&mut self, other: &Self) {
        self.weight += other.weight;
        self.offset += other.offset;
        self.normal += other.normal;
        self.colour += other.colour;
        self.formal_sigma += other.formal_sigma;
        self.total_sigma += other.total_sigma;
    }
}

pub fn fuse(rig: &Rig, maps: &[DepthMap]) -> Cloud {
    let Some(typical_range) = median_range(rig, maps) else { return Cloud::default() };
    let voxel_side = VOXEL_SIDE_PX * typical_range / rig.camera.focal_px();
    let max_range = MAX_RANGE_RATIO * typical_range as f32;
    let tiles: Vec<_> = maps
        .iter()
        .flat_map(|map| Tile::covering(map.surface.width, map.surface.height).map(move |tile| (map, tile)))
        .collect();
    let fuse_tile =
        |(map, tile): &(&DepthMap, Tile)| voxels::merged(confirmed_points(rig, map, tile, maps, max_range, voxel_side));
    let fused = voxels::merged(tiles.par_iter().flat_map_iter(fuse_tile).collect());
    cloud_of(&fused, voxel_side)
}

/// The median range of a sample of the matched pixels.
fn median_range(rig: &Rig, maps: &[DepthMap]) -> Option<f64> {
    let sample = maps.iter().flat_map(|map| map.surface.values.iter().zip(&map.patches.values).step_by(53));
    let matched = sample.filter(|(_, patch)| patch.is_matched());
    median(matched.map(|(&disparity, _)| f64::from(rig.range_of(disparity))))
}

/// The points of one tile that pass the other maps' check, each as a voxel of its own.
fn confirmed_points(
    rig: &Rig,
    map: &DepthMap,
    tile: &Tile,
    maps: &[DepthMap],
    max_range: f32,
    voxel_side: f64,
) -> Vec<Voxel> {
    let mut rays = Rays::new(rig, map.view);
    rays.move_to(tile, &map.surface);
    // Within this range pixels lie much closer together than voxels, so every second one is enough.
    let crowded_range = (rig.camera.focal_px() * voxel_side / 2.0) as f32;
    let is_wanted = |&((x, y), i): &TilePixel| {
        let inverse_range = rays.inverse_ranges[i];
        let is_spare = (x + y) % 2 == 1 && inverse_range * crowded_range > 1.0;
        !is_spare && map.patches[(x, y)].is_matched() && inverse_range * max_range > 1.0
    };
    let mut pixels: Vec<_> = tile.pixels().filter(is_wanted).collect();
    let votes = gather_votes(&rays, map, maps, &mut pixels);
    let accepted = pixels.into_iter().filter(|&(pixel, i)| votes[i].accept(&map.patches[pixel]));
    accepted.map(|(pixel, i)| point_of(&rays, map, (pixel, i), &votes[i], voxel_side)).collect()
}

/// A pixel's point, moved along its normal to the weighted mean of the maps that confirm it.
fn point_of(rays: &Rays, map: &DepthMap, ((x, y), i): TilePixel, votes: &Votes, voxel_side: f64) -> Voxel {
    let patch = &map.patches[(x, y)];
    let pose = &map.view.pose;
    let own_weight = patch.sigma.powi(-2);
    let weight = own_weight + votes.weight;
    let normal = (patch.normal * own_weight + votes.normal).normalize();
    let in_camera = Point3::from(rays.directions.each_ref().map(|axis| f64::from(axis[i] / rays.inverse_ranges[i])));
    let position = pose.world_from_camera * in_camera
        + pose.velocity * f64::from(rays.delays_s[i / WIDTH])
        + (normal * (votes.offset / weight)).cast();
    let variances = Variances {
        noise: patch.sigma.powi(2),
        relief: patch.relief.powi(2),
        disagreement: votes.mean_squared_offset(),
    };
    let key = voxels::key_of(&position.coords, voxel_side);
    let colour = map.view.picture.colour_at(x << rays.rig.level, y << rays.rig.level);
    Voxel {
        key,
        weight,
        offset: (position - corner_of(key, voxel_side)).cast() * weight,
        normal: normal * weight,
        colour: Vector3::from(colour).map(f32::from) * weight,
        // The maps share their images, so their errors are far from independent. This is the geometric mean of the
        // pixel's own sigma and of that which independent maps would give.
        formal_sigma: (patch.sigma / weight.sqrt()).sqrt() * weight,
        total_sigma: variances.sigma() * weight,
    }
}

fn corner_of(key: Key, voxel_side: f64) -> Point3<f64> {
    Point3::from(key).cast::<f64>() * voxel_side
}

/// One point for each voxel, with the weighted means of its attributes.
fn cloud_of(fused: &[Voxel], voxel_side: f64) -> Cloud {
    let factor = sigma_factor(fused.iter().step_by(17).map(|voxel| (voxel.total_sigma, voxel.formal_sigma)));
    let position = |voxel: &Voxel| corner_of(voxel.key, voxel_side) + (voxel.offset / voxel.weight).cast();
    let colour = |voxel: &Voxel| (voxel.colour / voxel.weight).map(|level| level.round() as u8).into();
    Cloud {
        points: fused.iter().map(position).collect(),
        normals: Some(fused.iter().map(|voxel| voxel.normal.try_normalize(0.0).unwrap_or_default()).collect()),
        colours: Some(fused.iter().map(colour).collect()),
        height_sigmas: Some(fused.iter().map(|voxel| factor * voxel.formal_sigma / voxel.weight).collect()),
    }
}
