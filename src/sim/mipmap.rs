//! A texture that can be averaged over a pixel's footprint at a fixed cost.

use hopmap_raster::Raster;
use hopmap_raster::grid::Placement;
use nalgebra::{Point2, Vector2};

/// The most samples taken along a footprint; a longer one is blurred sideways.
const MAX_TAPS: f32 = 4.0;

/// The ellipse on the ground that a pixel covers.
#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    pub centre_m: Point2<f64>,
    /// A row of round samples covers it.
    taps: u32,
    tap_step_m: Vector2<f32>,
    tap_width_m: f32,
    pub length_m: f32,
}

impl Footprint {
    /// From how far the place moves with a step of one pixel along each image axis.
    #[inline(always)]
    pub fn new(centre_m: Point2<f64>, per_column_m: Vector2<f32>, per_row_m: Vector2<f32>) -> Self {
        let (u, v) = (per_column_m, per_row_m);
        let (xx, xy, yy) = (u.x * u.x + v.x * v.x, u.x * u.y + v.x * v.y, u.y * u.y + v.y * v.y);
        let (mean, half_gap) = ((xx + yy) / 2.0, ((xx - yy).powi(2) / 4.0 + xy * xy).sqrt());
        let (long2, short2) = (mean + half_gap, mean - half_gap);
        let width2 = short2.max(long2 / (MAX_TAPS * MAX_TAPS)).max(1e-14);
        let taps = ((long2 / width2).sqrt() + 0.7) as u32;
        let mut tap_step_m = Vector2::zeros();
        if taps > 1 {
            // The taps spread so that the whole has the ellipse's variance; one tap's sigma is half its width.
            let axis = if xx > yy { Vector2::new(long2 - yy, xy) } else { Vector2::new(xy, long2 - xx) };
            tap_step_m = axis * (3.0 * (long2 - width2) / ((taps * taps - 1) as f32 * axis.norm_squared())).sqrt();
        }
        Self { centre_m, taps: taps.max(1), tap_step_m, tap_width_m: width2.sqrt(), length_m: long2.sqrt() }
    }

    /// The same ellipse at another place, and reversed along each axis whose sign is -1.
    pub fn mirrored_to(&self, centre_m: Point2<f64>, signs: [f32; 2]) -> Self {
        Self { centre_m, tap_step_m: self.tap_step_m.component_mul(&Vector2::from(signs)), ..*self }
    }

    /// The level, with a fraction, whose texels suit the taps; negative where even the finest are too large.
    #[inline(always)]
    pub fn level(&self, layout: &Layout) -> f32 {
        // With the smoothing of `halved` and of bilinear sampling, a tap then has a sigma of half its width.
        let texels = 0.75 * self.tap_width_m * layout.texels_per_m as f32;
        // A float's bits are its logarithm, exactly at powers of two and linearly between.
        (texels.to_bits() as i32 - 1f32.to_bits() as i32) as f32 / (1 << 23) as f32
    }
}

/// Texels added around each level, so that no tap of a footprint needs to wrap.
const BORDER: usize = 8;
/// Texture coordinates are in fixed point, which splits into texel and fraction faster than floats do.
const FRACTION_BITS: usize = 24;
/// The share of an octave over which one level gives way to the next. Elsewhere, one level is read.
const BLEND_OCTAVES: f32 = 0.25;

pub struct Mipmap {
    /// Each half the size of the one before, plus the border.
    levels: Vec<Raster<f32>>,
    /// Wraps a coordinate of a tile; all ones if the texture does not repeat.
    wrap: i64,
}

/// How a texture lies on the ground: north-up, like a grid.
#[derive(Clone, Copy)]
pub struct Layout {
    pub corner_m: Point2<f64>,
    pub texels_per_m: f64,
}

impl Layout {
    /// One texel for each cell of a grid.
    pub fn of(placement: &Placement) -> Self {
        Self { corner_m: Point2::new(placement.left_m, placement.top_m), texels_per_m: 1.0 / placement.cell_m }
    }
}

impl Mipmap {
    /// A `tiled` texture repeats, and must be square with a power of two for its side.
    pub fn new(texture: Raster<f32>, levels: usize, tiled: bool) -> Self {
        let wrap = if tiled { ((texture.width as i64) << FRACTION_BITS) - 1 } else { -1 };
        let levels = std::iter::successors(Some(texture), |finer| Some(halved(finer, tiled))).take(levels);
        Self { levels: levels.map(|level| bordered(&level, tiled)).collect(), wrap }
    }

    /// The mean over a footprint.
    #[inline(always)]
    pub fn mean(&self, layout: &Layout, footprint: &Footprint) -> f32 {
        let fixed = |m: f64| (m * (layout.texels_per_m * f64::from(1 << FRACTION_BITS))) as i64;
        let (from_corner_m, step_m) = (footprint.centre_m - layout.corner_m, footprint.tap_step_m);
        let centre = [fixed(from_corner_m.x) & self.wrap, fixed(-from_corner_m.y) & self.wrap];
        let step = [fixed(step_m.x.into()), fixed((-step_m.y).into())];
        // Under a footprint that is smaller than a texel, all taps would read the same.
        let taps = if footprint.length_m * (layout.texels_per_m as f32) < 0.7 { 1 } else { footprint.taps };

        let level = (footprint.level(layout) + 0.5 - BLEND_OCTAVES / 2.0).min((self.levels.len() - 1) as f32);
        let finer = level as u32;
        let blend = (level - finer as f32 - 1.0) / BLEND_OCTAVES + 1.0;
        let value = self.mean_at(finer as usize, centre, step, taps);
        if blend > 0.0 { value + blend * (self.mean_at(finer as usize + 1, centre, step, taps) - value) } else { value }
    }

    #[inline(always)]
    fn mean_at(&self, level: usize, centre: [i64; 2], step: [i64; 2], taps: u32) -> f32 {
        const ONE: i64 = 1 << FRACTION_BITS;
        let Raster { width, height, ref values } = self.levels[level];
        let first = |centre: i64, step: i64| {
            ((centre - step * i64::from(taps - 1) / 2) >> level) + BORDER as i64 * ONE - ONE / 2
        };
        let (mut x, mut y, mut sum) = (first(centre[0], step[0]), first(centre[1], step[1]), 0.0);
        for _ in 0..taps {
            let (column, row) =
                (((x >> FRACTION_BITS) as usize).min(width - 2), ((y >> FRACTION_BITS) as usize).min(height - 2));
            let (across, down) = ((x & (ONE - 1)) as f32 / ONE as f32, (y & (ONE - 1)) as f32 / ONE as f32);
            let at = row * width + column;
            let (upper, lower) = (&values[at..at + 2], &values[at + width..at + width + 2]);
            let (left, right) = (upper[0] + down * (lower[0] - upper[0]), upper[1] + down * (lower[1] - upper[1]));
            sum += left + across * (right - left);
            (x, y) = (x + (step[0] >> level), y + (step[1] >> level));
        }
        sum / taps as f32
    }
}

fn index_within(index: isize, count: usize, tiled: bool) -> usize {
    (if tiled { index.rem_euclid(count as isize) } else { index.clamp(0, count as isize - 1) }) as usize
}

fn bordered(texture: &Raster<f32>, tiled: bool) -> Raster<f32> {
    let sources = |count: usize| -> Vec<usize> {
        (0..count + 2 * BORDER).map(|i| index_within(i as isize - BORDER as isize, count, tiled)).collect()
    };
    let (columns, rows) = (sources(texture.width), sources(texture.height));
    Raster::from_fn(columns.len(), rows.len(), |x, y| texture[(columns[x], rows[y])])
}

/// By the binomial filter 1 3 3 1, which aliases far less than a box and shifts nothing.
fn halved(finer: &Raster<f32>, tiled: bool) -> Raster<f32> {
    let sources = |count: usize| -> Vec<[usize; 4]> {
        let around = |i: usize| [-1, 0, 1, 2].map(|step| index_within(2 * i as isize + step, count, tiled));
        (0..count.div_ceil(2)).map(around).collect()
    };
    let filter = |[a, b, c, d]: [f32; 4]| (a + d + 3.0 * (b + c)) / 8.0;
    let (columns, rows) = (sources(finer.width), sources(finer.height));
    let narrow = Raster::from_fn(columns.len(), finer.height, |x, y| filter(columns[x].map(|x| finer[(x, y)])));
    Raster::from_fn(columns.len(), rows.len(), |x, y| filter(rows[y].map(|y| narrow[(x, y)])))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mean(texture: &Mipmap, per_column_m: [f32; 2], per_row_m: [f32; 2]) -> f32 {
        let layout = Layout { corner_m: Point2::origin(), texels_per_m: 1.0 };
        let footprint = Footprint::new(Point2::new(120.3, -130.6), per_column_m.into(), per_row_m.into());
        texture.mean(&layout, &footprint)
    }

    #[test]
    fn no_footprint_shifts_a_ramp() {
        let ramp = Mipmap::new(Raster::from_fn(256, 256, |x, y| (x as f32 + 0.5) + 2.0 * (y as f32 + 0.5)), 6, false);
        for size in [0.1, 1.0, 2.7, 9.0] {
            assert!((mean(&ramp, [size, 0.0], [size, 3.0 * size]) - (120.3 + 2.0 * 130.6)).abs() < 1e-3);
        }
    }

    #[test]
    fn stripes_fade_only_under_a_footprint_that_crosses_them() {
        let stripes = Mipmap::new(Raster::from_fn(256, 256, |x, _| if (x + 2) % 8 < 4 { 1.0 } else { -1.0 }), 6, true);
        assert!(mean(&stripes, [0.0, 4.0], [1.0, 0.0]) > 0.99);
        assert!(mean(&stripes, [8.0, 0.0], [0.0, 2.0]).abs() < 0.25);
    }
}
