//! Heights, colours, slopes and height errors from the columns of voxels.

use std::ops::{Range, RangeInclusive};

use rayon::prelude::*;

use super::voxel::{Packed, Voxel};
use super::voxels::Voxels;
use crate::data::surface::SurfaceMap;
use crate::raster::Raster;
use crate::raster::grid::{Grid, Placement};

use crate::raster::gaps;
use crate::raster::pyramid::{Pyramid, opaque};

/// The keys of the columns that the rasters hold, along x and y.
pub struct Extent([RangeInclusive<i64>; 2]);

/// The share of the columns at each edge that may be strays.
const STRAY_SHARE: f64 = 0.005;
/// They are still kept if they lie within this share of the others' span.
const MARGIN_SHARE: f64 = 0.25;

impl Extent {
    pub fn of(voxels: &Voxels) -> Option<Self> {
        let along = |axis: usize| {
            let mut keys: Vec<i32> = voxels.columns(i32::MIN..=i32::MAX).map(|column| column[0].key[axis]).collect();
            let last = keys.len().checked_sub(1)? as f64;
            let mut key_at = |share: f64| f64::from(*keys.select_nth_unstable((last * share).round() as usize).1);
            let (low, high) = (key_at(STRAY_SHARE), key_at(1.0 - STRAY_SHARE));
            let margin = (high - low) * MARGIN_SHARE;
            keys.retain(|&key| (low - margin..=high + margin).contains(&key.into()));
            Some(i64::from(*keys.iter().min()?)..=i64::from(*keys.iter().max()?))
        };
        Some(Self([along(0)?, along(1)?]))
    }

    pub fn cell_count(&self) -> usize {
        self.side(0).saturating_mul(self.side(1))
    }

    fn side(&self, axis: usize) -> usize {
        (self.0[axis].end() - self.0[axis].start() + 1) as usize
    }

    fn pixel_of(&self, key: [i32; 3]) -> Option<(usize, usize)> {
        let ([xs, ys], [x, y, _]) = (&self.0, key.map(i64::from));
        (xs.contains(&x) && ys.contains(&y)).then(|| ((x - xs.start()) as usize, (ys.end() - y) as usize))
    }

    fn placement(&self, cell_m: f64) -> Placement {
        Placement { left_m: *self.0[0].start() as f64 * cell_m, top_m: (self.0[1].end() + 1) as f64 * cell_m, cell_m }
    }
}

/// Rasters are made in bands of this many columns. A band's margin holds all that filling a gap looks at, and keeps the
/// pyramid's cells in their places.
const BAND_PX: usize = 512;
const BAND_MARGIN_PX: usize = 32;

pub fn rasterise(voxels: Voxels, extent: &Extent, max_gap_cells: f64) -> SurfaceMap {
    let (placement, width, height) = (extent.placement(voxels.cell_m), extent.side(0), extent.side(1));
    let mut heights_m = Grid { placement, cells: Raster::filled(width, height, f32::NAN) };
    let mut height_sigma_m = heights_m.clone();
    let mut colour = Grid { placement, cells: Raster::filled(width, height, [0; 4]) };
    for start in (0..width).step_by(BAND_PX) {
        let (end, left) = ((start + BAND_PX).min(width), start.saturating_sub(BAND_MARGIN_PX));
        let samples = samples(&voxels, extent, left..(end + BAND_MARGIN_PX).min(width));
        let is_sampled = samples.map(|sample| sample[0] > 0.0);
        let (covered, pyramid) = rayon::join(|| gaps::covered(&is_sampled, max_gap_cells), || Pyramid::new(samples));
        let rows = (
            heights_m.cells.values.par_chunks_mut(width),
            height_sigma_m.cells.values.par_chunks_mut(width),
            colour.cells.values.par_chunks_mut(width),
        );
        rows.into_par_iter().enumerate().for_each(|(y, (heights_m, sigmas_m, colours))| {
            for x in (start..end).filter(|x| covered[(x - left, y)]) {
                if let Some((_, [_, height_m, sigma_m, rgb @ ..])) = pyramid.means((x - left, y)) {
                    (heights_m[x], sigmas_m[x], colours[x]) = (height_m, sigma_m, opaque(rgb));
                }
            }
        });
    }
    drop(voxels);
    let slopes = Raster::par_from_fn(width, height, |x, y| slope_deg(&heights_m, x, y));
    SurfaceMap { heights_m, colour, slope_deg: Grid { placement, cells: slopes }, height_sigma_m }
}

/// For some of the rasters' columns: 1 where there is a sample, its height, its sigma and its colour.
fn samples(voxels: &Voxels, extent: &Extent, columns: Range<usize>) -> Raster<[f32; 6]> {
    let mut samples = Raster::filled(columns.len(), extent.side(1), [0.0; 6]);
    let key = |column: usize| (extent.0[0].start() + column as i64) as i32;
    for column in voxels.columns(key(columns.start)..=key(columns.end - 1)) {
        if let Some((x, y)) = extent.pixel_of(column[0].key) {
            let surface = surface_of(column, voxels.cell_m);
            let [red, green, blue] = surface.colour();
            let sigma_m = if voxels.has_sigmas { surface.sigma_m() } else { f32::NAN };
            samples[(x - columns.start, y)] = [1.0, surface.position_m().z as f32, sigma_m, red, green, blue];
        }
    }
    samples
}

/// The voxel at the weighted median height with those that touch it, so that strays above and below do not count.
fn surface_of(column: &[Packed], cell_m: f64) -> Voxel {
    let mut remaining = column.iter().map(|voxel| voxel.weight).sum::<f32>() / 2.0;
    let passes_half = |voxel: &&Packed| {
        remaining -= voxel.weight;
        remaining <= 0.0
    };
    let middle = column.iter().find(passes_half).unwrap_or(&column[0]);
    let touching = column.iter().filter(|voxel| voxel.key[2].abs_diff(middle.key[2]) == 1);
    touching.map(|voxel| voxel.unpacked(cell_m)).fold(middle.unpacked(cell_m), Voxel::joined)
}

/// From the mean difference between neighbours along each axis, over the seen cells of a 3 by 3 window.
fn slope_deg(heights_m: &Grid<f32>, x: usize, y: usize) -> f32 {
    let cells = &heights_m.cells;
    if cells[(x, y)].is_nan() {
        return f32::NAN;
    }
    let (columns, rows) =
        (x.saturating_sub(1)..(x + 2).min(cells.width), y.saturating_sub(1)..(y + 2).min(cells.height));
    let mean_step = |right: usize, down: usize| {
        let pixels =
            (rows.start..rows.end - down).flat_map(|y| (columns.start..columns.end - right).map(move |x| (x, y)));
        let steps = pixels.map(|(x, y)| cells[(x + right, y + down)] - cells[(x, y)]).filter(|step| !step.is_nan());
        let (sum, count) = steps.fold((0.0, 0.0_f32), |(sum, count), step| (sum + step, count + 1.0));
        sum / count
    };
    (mean_step(1, 0).hypot(mean_step(0, 1)) / heights_m.placement.cell_m as f32).atan().to_degrees()
}
