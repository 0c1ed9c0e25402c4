//! Descriptors that do not change with scale or rotation: histograms of gradients, as in RootSIFT.

use std::f32::consts::TAU;
use std::sync::OnceLock;

use nalgebra::Vector2;

use super::keypoints::{Keypoint, ScaleSpace};
use crate::raster::Raster;
use crate::reconstruct::frames::footage::Footage;

/// The length of every descriptor.
pub const LENGTH: f32 = 512.0;
/// Gradients along a side of the sampled square.
const SIDE: usize = 16;

pub struct Feature {
    pub pixel: Vector2<f32>,
    pub sigma_px: f32,
    pub descriptor: [i16; 128],
}

/// Describes a frame when it is first asked for: most frames of a hop never are.
pub struct FeatureCache<'a> {
    footage: &'a Footage,
    count: usize,
    frames: Vec<OnceLock<Vec<Feature>>>,
}

impl<'a> FeatureCache<'a> {
    pub fn new(footage: &'a Footage, count: usize) -> Self {
        Self { footage, count, frames: footage.pictures.iter().map(|_| OnceLock::new()).collect() }
    }

    /// The most distinct first.
    pub fn of(&self, frame: usize) -> &[Feature] {
        self.frames[frame].get_or_init(|| {
            let space = ScaleSpace::new(&self.footage.pictures[frame].levels[0].to_raster());
            let feature = |keypoint: &Keypoint| {
                let image = &space.0[keypoint.octave][keypoint.layer];
                let descriptor = describe(image, keypoint, orientation(image, keypoint));
                Feature {
                    pixel: keypoint.pixel(),
                    sigma_px: keypoint.sigma * (1 << keypoint.octave) as f32,
                    descriptor,
                }
            };
            let keypoints = space.keypoints(self.count);
            keypoints.iter().filter(|keypoint| self.footage.is_clear(&keypoint.pixel(), 6.0)).map(feature).collect()
        })
    }
}

/// Calls `visit(column, row, size, turns)` for the gradients on a grid whose columns are `step` apart. Sizes fade
/// with a Gaussian of `fade` steps; directions are in turns from `step`, 0 to 1.
fn gradients(
    image: &Raster<f32>,
    centre: Vector2<f32>,
    step: Vector2<f32>,
    fade: f32,
    mut visit: impl FnMut(usize, usize, f32, f32),
) {
    let (down, middle) = (Vector2::new(-step.y, step.x), (SIDE + 1) as f32 / 2.0);
    let samples = Raster::from_fn(SIDE + 2, SIDE + 2, |x, y| {
        let at = centre + step * (x as f32 - middle) + down * (y as f32 - middle);
        image.sample(at.x, at.y)
    });
    let weights: [f32; SIDE] = std::array::from_fn(|i| (-0.5 * ((i as f32 + 1.0 - middle) / fade).powi(2)).exp());
    for (x, y) in (0..SIDE * SIDE).map(|i| (i % SIDE, i / SIDE)) {
        let (across, down) =
            (samples[(x + 2, y + 1)] - samples[(x, y + 1)], samples[(x + 1, y + 2)] - samples[(x + 1, y)]);
        visit(x, y, (across * across + down * down).sqrt() * weights[x] * weights[y], turns_of(across, down));
    }
}

/// `atan2` in turns, good to a quarter of a degree.
fn turns_of(x: f32, y: f32) -> f32 {
    let ratio = x.abs().min(y.abs()) / x.abs().max(y.abs()).max(1e-12);
    let octant = ratio * (0.125 + 0.0434 * (1.0 - ratio));
    let quadrant = if y.abs() > x.abs() { 0.25 - octant } else { octant };
    let half = if x < 0.0 { 0.5 - quadrant } else { quadrant };
    if y < 0.0 { 1.0 - half } else { half }
}

/// The commonest direction of the gradient, in radians.
fn orientation(image: &Raster<f32>, keypoint: &Keypoint) -> f32 {
    const BINS: usize = 32;
    let mut votes = [0.0; BINS];
    gradients(image, keypoint.centre, Vector2::x() * 0.6 * keypoint.sigma, 3.0, |_, _, size, turns| {
        let bin = turns * BINS as f32;
        let share = bin - bin as u32 as f32;
        votes[bin as usize % BINS] += size * (1.0 - share);
        votes[(bin as usize + 1) % BINS] += size * share;
    });
    for _ in 0..3 {
        votes = std::array::from_fn(|i| votes[(i + BINS - 1) % BINS] + 2.0 * votes[i] + votes[(i + 1) % BINS]);
    }
    let peak = (0..BINS).fold(0, |best, i| if votes[i] > votes[best] { i } else { best });
    let (left, right) = (votes[(peak + BINS - 1) % BINS], votes[(peak + 1) % BINS]);
    (peak as f32 + (right - left) / (2.0 * (2.0 * votes[peak] - left - right)).max(1e-9)) * TAU / BINS as f32
}

fn describe(image: &Raster<f32>, keypoint: &Keypoint, angle: f32) -> [i16; 128] {
    // Four cells a side, with a rim that takes the shares which fall outside.
    let mut cells = [[[0.0f32; 8]; 6]; 6];
    let split = |at: f32| [(at as usize, 1.0 - (at - at as u32 as f32)), (at as usize + 1, at - at as u32 as f32)];
    let step = Vector2::new(angle.cos(), angle.sin()) * 0.9 * keypoint.sigma;
    gradients(image, keypoint.centre, step, 8.0, |x, y, size, turns| {
        for (row, row_share) in split((y as f32 + 2.5) / 4.0) {
            for (column, column_share) in split((x as f32 + 2.5) / 4.0) {
                for (bin, bin_share) in split(turns * 8.0) {
                    cells[row][column][bin % 8] += size * row_share * column_share * bin_share;
                }
            }
        }
    });
    let values: [f32; 128] = std::array::from_fn(|i| cells[1 + i / 32][1 + i / 8 % 4][i % 8]);
    let total = values.iter().sum::<f32>().max(1e-9);
    values.map(|value| ((value / total).sqrt() * LENGTH + 0.5) as i16)
}
