//! The rocks that could have been missed.
//!
//! Each cell has the smallest rock that the frames or the cloud would have shown there. The rocks between the limit and
//! that size count by the abundance of those that were seen nearby.

use std::f64::consts::PI;

use hopmap_data::rocks::{Catalogue, Rock};
use hopmap_raster::distance::squared_distances_px;
use hopmap_raster::filter::{box_blur, gaussian_blur};
use hopmap_raster::morphology::dilated;
use hopmap_raster::{Raster, gaps};

use super::Limits;
use super::base::Bumps;
use super::relief::Relief;

/// The number of rocks taller than h falls as h to this power.
pub const SIZE_EXPONENT: f32 = 2.5;
/// A cloud shows a rock that is this many times as tall as the distance to the nearest point, which is at least this
/// many cells or spacings of the data.
const SHOWN_GAPS: f64 = 1.5;
const LEAST_GAP_PX: f64 = 0.4;
/// Rocks are counted from this share of the limit on, in blocks of this many limits a side, and over this many blocks.
const COUNTED_SHARE: f32 = 0.7;
const BLOCK_LIMITS: f64 = 6.0;
const NEARBY_BLOCKS: f32 = 3.0;
/// The stated abundance weighs as much as this share of the ground nearby.
const STATED_WEIGHT: f32 = 0.05;

pub struct Sight {
    /// The smallest rock that the catalogue would hold, and the smallest that it or the cloud would show.
    pub smallest_listed_m: Raster<f32>,
    smallest_shown_m: Raster<f32>,
    /// The number of rocks over the limit.
    pub hazards_per_m2: Raster<f32>,
}

impl Sight {
    /// `rocks` are those of the `catalogue`.
    pub fn new(
        relief: &Relief,
        is_seen: &Raster<bool>,
        bumps: &Bumps,
        catalogue: &Catalogue,
        rocks: &[Rock],
        limits: &Limits,
    ) -> Self {
        let heights_m = &relief.heights_m;
        let smallest_listed_m = Raster::par_from_fn(is_seen.width, is_seen.height, |x, y| {
            let ground_m = || heights_m.placement.centre_of(x, y).coords.push(heights_m.cells[(x, y)].into()).into();
            if is_seen[(x, y)] { catalogue.smallest_m(&ground_m()) } else { f32::INFINITY }
        });
        let in_cloud_m = smallest_in_cloud_m(relief, limits);
        let least_m = COUNTED_SHARE * limits.max_rock_m as f32;
        let is_unsurveyed = smallest_listed_m.values.iter().all(|size_m| size_m.is_infinite());
        let (counted, smallest_m): (Vec<_>, _) = if is_unsurveyed {
            let is_summit = dilated(&bumps.heights, f64::from(bumps.unit_m) / heights_m.placement.cell_m + 1.0)
                .zip_map(&bumps.heights, |highest, own| own == highest && own > COUNTED_SHARE);
            let cells = (0..is_summit.values.len()).filter(|&index| is_summit.values[index]);
            (cells.map(|index| (index % is_summit.width, index / is_summit.width)).collect(), &in_cloud_m)
        } else {
            let tall = rocks.iter().filter(|rock| rock.height_m as f32 > least_m);
            (tall.filter_map(|rock| heights_m.cell_of(&rock.place_m())).collect(), &smallest_listed_m)
        };
        let is_surveyed = smallest_m.map(|&size_m| f64::from(size_m) <= limits.max_rock_m);
        let hazards_per_m2 = abundance(&counted, &is_surveyed, heights_m.placement.cell_m, limits);
        Self { smallest_shown_m: in_cloud_m.zip_map(&smallest_listed_m, f32::min), smallest_listed_m, hazards_per_m2 }
    }

    /// The chance that the vehicle touches a rock over the limit that would not have been shown.
    pub fn chances(&self, cell_m: f64, limits: &Limits) -> Raster<f32> {
        if limits.rock_abundance_pct.is_none() {
            return self.hazards_per_m2.map(|_| 0.0);
        }
        let missed_per_m2 = self.hazards_per_m2.zip_map(&self.smallest_shown_m, |all_per_m2, smallest_m| {
            let size = smallest_m / limits.max_rock_m as f32;
            if size > 1.0 { all_per_m2 * (1.0 - size.powf(-SIZE_EXPONENT)) } else { 0.0 }
        });
        // The part of a typical such rock that is too tall has about the limit as its radius.
        let reach_m = limits.radius_m + limits.max_rock_m;
        let mean_per_m2 = box_blur(&missed_per_m2, ((reach_m / cell_m) as usize).min(missed_per_m2.width));
        mean_per_m2.map(|per_m2| -(-per_m2 * (PI * reach_m * reach_m) as f32).exp_m1())
    }
}

/// A rock hides between the points, or on the far side of a crest.
fn smallest_in_cloud_m(relief: &Relief, limits: &Limits) -> Raster<f32> {
    let cell_m = relief.heights_m.placement.cell_m;
    let Raster { width, height, .. } = relief.is_sampled;
    let sampled_m = Raster::from_fn(width, height, |x, y| {
        if relief.is_sampled[(x, y)] { relief.heights_m.cells[(x, y)] } else { f32::NAN }
    });
    let max_tangent = limits.max_slope_deg.to_radians().tan();
    let is_step = |span_px: f64, rise_m: f64| rise_m > span_px * cell_m * max_tangent + limits.max_rock_m / 2.0;
    let is_hidden = gaps::across_steps(&sampled_m, 2.0 * limits.gap_m / cell_m, is_step);
    let squared_gaps_px = squared_distances_px(&relief.is_sampled, |&is_sampled| is_sampled);
    Raster::from_fn(width, height, |x, y| {
        let gap_m = squared_gaps_px[(x, y)].sqrt() * cell_m;
        let gap_m = gap_m.max(LEAST_GAP_PX * cell_m.max(limits.spacing_m));
        if is_hidden[(x, y)] { f32::INFINITY } else { (SHOWN_GAPS * gap_m) as f32 }
    })
}

/// The rocks over the limit on a square metre, from those that were counted on the surveyed ground nearby.
fn abundance(counted: &[(usize, usize)], is_surveyed: &Raster<bool>, cell_m: f64, limits: &Limits) -> Raster<f32> {
    let block_px = (BLOCK_LIMITS * limits.max_rock_m / cell_m).ceil() as usize;
    let [width, height] = [is_surveyed.width, is_surveyed.height].map(|side| side.div_ceil(block_px));
    let [mut counts, mut areas_m2] = [(); 2].map(|()| Raster::filled(width, height, 0.0));
    for &(x, y) in counted.iter().filter(|&&cell| is_surveyed[cell]) {
        counts[(x / block_px, y / block_px)] += COUNTED_SHARE.powf(SIZE_EXPONENT);
    }
    for index in (0..is_surveyed.values.len()).filter(|&index| is_surveyed.values[index]) {
        areas_m2[(index % is_surveyed.width / block_px, index / is_surveyed.width / block_px)] +=
            (cell_m * cell_m) as f32;
    }
    let stated_m2 = STATED_WEIGHT * (block_px as f64 * cell_m).powi(2) as f32;
    let stated = stated_m2 * rocks_per_m2(limits.rock_abundance_pct.unwrap_or(0.0), 2.0 * limits.max_rock_m) as f32;
    let per_m2 = gaussian_blur(&counts, NEARBY_BLOCKS)
        .zip_map(&gaussian_blur(&areas_m2, NEARBY_BLOCKS), |count, area_m2| (count + stated) / (area_m2 + stated_m2));
    let in_blocks = |at: usize| (at as f32 + 0.5) / block_px as f32 - 0.5;
    Raster::from_fn(is_surveyed.width, is_surveyed.height, |x, y| per_m2.sample(in_blocks(x), in_blocks(y)))
}

/// The number of rocks wider than `width_m` by Golombek and Rapp's model, in which they cover k exp(-q width) of the
/// ground. The fraction stands for the exponential integral E₂, within 6%.
fn rocks_per_m2(abundance_pct: f64, width_m: f64) -> f64 {
    let cover = (abundance_pct / 100.0).max(1e-9);
    let z = (1.79 + 0.152 / cover) * width_m;
    4.0 * cover * z / (PI * width_m * width_m) * (-z).exp() * (z + 1.0) / (z * z + 3.0 * z + 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_number_of_rocks_is_the_integral_of_their_cover_over_their_areas() {
        for (cover, width_m) in [(0.05, 0.2), (0.1, 0.6), (0.3, 0.1)] {
            let q: f64 = 1.79 + 0.152 / cover;
            let widths_m = (0..20_000).map(|step| width_m + 1e-3 * (f64::from(step) + 0.5));
            let count: f64 = widths_m.map(|d| cover * q * (-q * d).exp() / (PI * d * d / 4.0) * 1e-3).sum();
            assert!((rocks_per_m2(100.0 * cover, width_m) / count - 1.0).abs() < 0.06);
        }
    }
}
