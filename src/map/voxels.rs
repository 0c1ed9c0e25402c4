//! The cubes of a map, sorted so that those of a column lie together.
//!
//! They are kept in strips across x, so that a hop touches only its own, and nothing needs a second copy of them all.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::voxel::{Packed, Voxel};
use crate::data::cloud::{Cloud, PLAIN_GREY};

pub struct Voxels {
    pub cell_m: f64,
    /// Whether every cloud so far had the attribute.
    pub has_sigmas: bool,
    has_normals: bool,
    has_colours: bool,
    /// The first cell size, so that weights stay comparable after coarsening.
    unit_m: f64,
    strips: BTreeMap<i32, Vec<Packed>>,
}

/// A strip is two to this power cells wide.
const STRIP_BITS: u32 = 6;
/// In cells. The floor keeps one point from claiming all the weight; a sigma that is no number counts as the ceiling.
const SIGMA_LIMITS: (f64, f64) = (0.01, 100.0);
/// A voxel is left out of the cloud if the heaviest of its column is this many times as exact.
const OUTCLASSED: f32 = 3.0;

impl Voxels {
    pub fn new(cell_m: f64) -> Self {
        Self { cell_m, has_sigmas: true, has_normals: true, has_colours: true, unit_m: cell_m, strips: BTreeMap::new() }
    }

    pub fn count(&self) -> usize {
        self.strips.values().map(Vec::len).sum()
    }

    /// The voxels over each cell of the ground, from the lowest up, for the keys `xs`.
    pub fn columns(&self, xs: RangeInclusive<i32>) -> impl Iterator<Item = &[Packed]> {
        let strips = self.strips.range(xs.start() >> STRIP_BITS..=xs.end() >> STRIP_BITS);
        strips.flat_map(|(_, strip)| columns_of(strip)).filter(move |column| xs.contains(&column[0].key[0]))
    }

    pub fn add(&mut self, cloud: &Cloud) {
        if cloud.is_empty() {
            return;
        }
        self.has_sigmas &= cloud.height_sigmas.is_some();
        self.has_normals &= cloud.normals.is_some();
        self.has_colours &= cloud.colours.is_some();
        let keyed = (0..cloud.len()).into_par_iter().filter_map(|i| Some((self.key_of(&cloud.points[i].coords)?, i)));
        let mut keyed: Vec<_> = keyed.collect();
        keyed.par_sort_unstable();
        let grown = |points: &[([i32; 3], usize)]| {
            let strip = points[0].0[0] >> STRIP_BITS;
            let earlier = self.strips.get(&strip).into_iter().flatten().map(|voxel| voxel.unpacked(self.cell_m));
            let cubes = points.chunk_by(|a, b| a.0 == b.0);
            let added =
                cubes.filter_map(|cube| cube.iter().map(|&point| self.voxel_of(cloud, point)).reduce(Voxel::joined));
            (strip, regrouped(earlier.chain(added).collect(), self.cell_m))
        };
        let touched: Vec<_> =
            keyed.par_chunk_by(|a, b| a.0[0] >> STRIP_BITS == b.0[0] >> STRIP_BITS).map(grown).collect();
        self.strips.extend(touched);
    }

    /// Doubles the cell.
    pub fn coarsen(&mut self) {
        let (mut old, old_cell_m) = (std::mem::take(&mut self.strips), self.cell_m);
        self.cell_m *= 2.0;
        while let Some((strip, first)) = old.pop_first() {
            let pair = first.into_iter().chain(old.remove(&(strip | 1)).into_iter().flatten());
            let mut voxels: Vec<Voxel> = pair.map(|voxel| voxel.unpacked(old_cell_m)).collect();
            voxels.iter_mut().for_each(|voxel| voxel.key = voxel.key.map(|index| index >> 1));
            self.strips.insert(strip >> 1, regrouped(voxels, self.cell_m));
        }
    }

    /// The merged cloud, a strip at a time.
    pub fn parts(&self) -> impl Iterator<Item = Cloud> + Clone {
        self.strips.values().map(|strip| {
            let kept: Vec<&Packed> = columns_of(strip).flat_map(without_outclassed).collect();
            let normal = |voxel: &&Packed| voxel.normal().try_normalize(0.0).unwrap_or_default();
            Cloud {
                points: kept.iter().map(|voxel| voxel.position_m(self.cell_m).into()).collect(),
                normals: self.has_normals.then(|| kept.iter().map(normal).collect()),
                colours: self.has_colours.then(|| kept.iter().map(|voxel| voxel.colour).collect()),
                height_sigmas: self.has_sigmas.then(|| kept.iter().map(|voxel| voxel.sigma_m).collect()),
            }
        })
    }

    /// `None` for a point that is no number, or too far out to count cells to.
    fn key_of(&self, position_m: &Vector3<f64>) -> Option<[i32; 3]> {
        let cells = position_m / self.cell_m;
        cells.iter().all(|cell| cell.abs() < i32::MAX.into()).then(|| cells.map(|cell| cell.floor() as i32).into())
    }

    fn voxel_of(&self, cloud: &Cloud, (key, index): ([i32; 3], usize)) -> Voxel {
        let sigma = cloud.height_sigmas.as_ref().map_or(1.0, |all| f64::from(all[index]) / self.unit_m);
        let sigma = if sigma.is_nan() { SIGMA_LIMITS.1 } else { sigma.clamp(SIGMA_LIMITS.0, SIGMA_LIMITS.1) };
        let colour = cloud.colours.as_ref().map_or(PLAIN_GREY, |all| all[index]);
        let normal = cloud.normals.as_ref().map_or(Vector3::zeros(), |all| all[index]);
        Voxel::new(key, sigma.powi(-2), cloud.points[index].coords, normal, colour, (sigma * self.unit_m) as f32)
    }
}

fn columns_of(strip: &[Packed]) -> impl Iterator<Item = &[Packed]> {
    strip.chunk_by(|a, b| a.key[..2] == b.key[..2])
}

fn regrouped(mut voxels: Vec<Voxel>, cell_m: f64) -> Vec<Packed> {
    voxels.sort_by_key(|voxel| voxel.key);
    voxels.dedup_by(|later, first| (later.key == first.key).then(|| *first = first.joined(*later)).is_some());
    voxels.iter().map(|voxel| voxel.packed(cell_m)).collect()
}

/// Ground that one hop saw from afar and another from near would otherwise have two skins.
fn without_outclassed(column: &[Packed]) -> impl Iterator<Item = &Packed> {
    let heaviest = column.iter().max_by(|a, b| a.weight.total_cmp(&b.weight));
    column.iter().filter(move |voxel| heaviest.is_some_and(|best| voxel.sigma_m <= OUTCLASSED * best.sigma_m))
}
