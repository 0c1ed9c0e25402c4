//! Block matching. Blocks are first brought to one mean and contrast, so their least squared error is their highest
//! correlation, and a change of exposure does not matter.

use hopmap_base::order::SortByKey;
use hopmap_base::parallel::InParallel;
use hopmap_base::simd::{dot, lanes};
use hopmap_raster::Raster;
use hopmap_raster::filter::{decimate, gaussian_blur, halved};
use nalgebra::{Rotation2, Vector2};

use super::BLOCK_PX;

pub const COARSENESS: usize = 4;
const COARSE_SIDE: usize = BLOCK_PX / COARSENESS;
/// The fine match takes every second pixel.
const FINE_SIDE: usize = BLOCK_PX / 2;
const MIN_CORRELATION: f32 = 0.85;
/// A rival that leaves less than this many times the best one's error makes the match ambiguous.
const MIN_LEAD: f32 = 1.5;
/// What a search of the whole image tries besides the expected turn and size.
const TURNS_DEG: [f32; 7] = [0.0, -12.0, 12.0, -24.0, 24.0, -36.0, 36.0];
const ZOOMS: [f32; 3] = [1.0, 1.18, 0.85];

/// A frame, as it is and subsampled.
pub struct Sight {
    fine: Raster<f32>,
    pub(super) coarse: Raster<f32>,
}

impl Sight {
    pub fn new(image: &Raster<f32>) -> Self {
        let fine = gaussian_blur(image, 0.8);
        Self { coarse: halved(&decimate(&fine), 1.0), fine }
    }

    pub fn holds(&self, pixel: &Vector2<f32>, margin_px: f32) -> bool {
        [self.fine.width, self.fine.height]
            .iter()
            .zip(pixel)
            .all(|(&side, at)| (margin_px..side as f32 - 1.0 - margin_px).contains(at))
    }
}

/// Where a block lies in a frame, and how it has turned and grown since it was cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix {
    pub pixel: Vector2<f32>,
    pub turn_rad: f32,
    pub zoom: f32,
}

impl Fix {
    pub fn at(pixel: Vector2<f32>) -> Self {
        Self { pixel, turn_rad: 0.0, zoom: 1.0 }
    }

    /// Where what lay at an offset from the block, when it was cut, lies now.
    pub fn carried(&self, offset_px: Vector2<f32>) -> Vector2<f32> {
        self.pixel + Rotation2::new(self.turn_rad) * offset_px * self.zoom
    }
}

pub struct Block {
    fine: [f32; FINE_SIDE * FINE_SIDE],
    /// Twice as wide as the block, so that it can be turned and shrunk.
    surroundings: Raster<f32>,
}

/// With a mean of zero and a length of one; all zero if they are alike.
fn standardised<const N: usize>(values: [f32; N]) -> [f32; N] {
    let mean = dot(&values, &[1.0 / N as f32; N]);
    let centred: [f32; N] = lanes(|i| values[i] - mean);
    let gain = 1.0 / (dot(&centred, &centred) + 1e-7 * mean * mean + 1e-30).sqrt();
    lanes(|i| centred[i] * gain)
}

fn offset(index: usize, side: usize) -> Vector2<f32> {
    Vector2::new(index % side, index / side).map(|at| at as f32 - (side - 1) as f32 / 2.0)
}

fn fine_samples(sight: &Sight, fix: &Fix) -> [f32; FINE_SIDE * FINE_SIDE] {
    let step = Rotation2::new(fix.turn_rad).into_inner() * 2.0 * fix.zoom;
    standardised(lanes(|i| {
        let at = fix.pixel + step * offset(i, FINE_SIDE);
        sight.fine.sample(at.x, at.y)
    }))
}

impl Block {
    pub fn cut(sight: &Sight, pixel: Vector2<f32>) -> Self {
        let surroundings = Raster::from_fn(2 * COARSE_SIDE, 2 * COARSE_SIDE, |x, y| {
            let at = pixel / COARSENESS as f32 + offset(y * 2 * COARSE_SIDE + x, 2 * COARSE_SIDE);
            sight.coarse.sample(at.x, at.y)
        });
        Self { fine: fine_samples(sight, &Fix::at(pixel)), surroundings }
    }

    /// Within `reach_px` of the guess, or anywhere if that is `None`. Gives nothing unless one place matches well and
    /// no other comes near it.
    pub fn find(&self, sight: &Sight, guess: &Fix, reach_px: Option<f32>) -> Option<Fix> {
        let (turns, zooms) = if reach_px.is_some() { (1, 1) } else { (TURNS_DEG.len(), ZOOMS.len()) };
        let shapes = (0..turns * zooms).map(|k| Fix {
            turn_rad: guess.turn_rad + TURNS_DEG[k % turns].to_radians(),
            zoom: guess.zoom * ZOOMS[k / turns],
            ..*guess
        });
        let mut rough: Vec<(f32, Fix)> = shapes.par_flat_map(|shape| self.candidates(sight, shape, reach_px));
        rough.sort_by_number(|&(score, _)| -score);
        let is_apart = |a: &Fix, b: &Fix| (a.pixel - b.pixel).norm() > BLOCK_PX as f32 / 4.0;
        let first = rough.first()?.1;
        let rival = rough.iter().find(|other| is_apart(&other.1, &first)).map(|other| self.refined(sight, other.1));
        let (correlation, best) = self.refined(sight, first);
        let is_clear = rival
            .is_none_or(|(other, fix)| !is_apart(&fix, &best) || 1.0 - other > MIN_LEAD * (1.0 - correlation) + 0.01);
        (correlation > MIN_CORRELATION && is_clear).then_some(best)
    }

    /// The places in the subsampled frame that correlate at all.
    fn candidates(&self, sight: &Sight, shape: Fix, reach_px: Option<f32>) -> Vec<(f32, Fix)> {
        let (image, back, half) =
            (&sight.coarse, Rotation2::new(-shape.turn_rad).into_inner() / shape.zoom, (COARSE_SIDE - 1) as f32 / 2.0);
        let wanted: [f32; COARSE_SIDE * COARSE_SIDE] = standardised(lanes(|i| {
            let at = (back * offset(i, COARSE_SIDE)).add_scalar(COARSE_SIDE as f32 - 0.5);
            self.surroundings.sample(at.x, at.y)
        }));
        let starts = |middle_px: f32, side: usize| {
            let [low, high] =
                [-1.0, 1.0].map(|sign| (middle_px + sign * reach_px.unwrap_or(1e9)) / COARSENESS as f32 - half);
            low as usize..((high + 2.0) as usize).min((side + 1).saturating_sub(COARSE_SIDE))
        };
        let score = |x: usize, y: usize| {
            let mut seen = [[0.0; COARSE_SIDE]; COARSE_SIDE];
            seen.iter_mut()
                .enumerate()
                .for_each(|(row, line)| line.copy_from_slice(&image.row(y + row)[x..][..COARSE_SIDE]));
            let correlation = dot(&standardised(lanes(|i| seen.as_flattened()[i])), &wanted);
            (correlation > 0.5).then(|| {
                (
                    correlation,
                    Fix { pixel: Vector2::new(x as f32 + half, y as f32 + half) * COARSENESS as f32, ..shape },
                )
            })
        };
        starts(shape.pixel.y, image.height)
            .flat_map(|y| starts(shape.pixel.x, image.width).filter_map(move |x| score(x, y)))
            .collect()
    }

    /// Climbs in place, turn and size by ever shorter steps.
    fn refined(&self, sight: &Sight, start: Fix) -> (f32, Fix) {
        let scored = |fix: Fix| (dot(&fine_samples(sight, &fix), &self.fine), fix);
        let mut best = scored(start);
        for step_px in (0..7).flat_map(|halvings| [2.0 / (1 << halvings) as f32; 3]) {
            for (axis, step_px) in (0..4).flat_map(|axis| [(axis, step_px), (axis, -step_px)]) {
                let (mut fix, share) = (best.1, step_px / (BLOCK_PX / 2) as f32);
                match axis {
                    0 | 1 => fix.pixel[axis] += step_px,
                    2 => fix.turn_rad += share,
                    _ => fix.zoom *= share.exp(),
                }
                best = Some(scored(fix)).filter(|trial| trial.0 > best.0).unwrap_or(best);
            }
        }
        best
    }
}
