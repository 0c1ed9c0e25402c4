//! Descriptors that do not change with scale or rotation: SIFT's histograms of gradients (Lowe, 2004), normalised as in
//! RootSIFT (Arandjelović and Zisserman, 2012).

use std::f32::consts::TAU;
use std::sync::OnceLock;

use nalgebra::Vector2;

use super::keypoints::{Keypoint, ScaleSpace};
use crate::raster::Raster;
use crate::reconstruct::frames::footage::Footage;

/// A descriptor has so many cells a side, each with a histogram of so many directions.
const CELLS: usize = 4;
const DIRECTIONS: usize = 8;
pub const DESCRIPTOR_SIZE: usize = CELLS * CELLS * DIRECTIONS;
/// The Euclidean norm of every descriptor.
pub const DESCRIPTOR_NORM: f32 = 512.0;
/// So many gradients are sampled along a side of the square around a keypoint.
const SIDE: usize = 16;
/// A keypoint must lie this far from the mask and the frame's border.
const CLEARANCE_PX: f32 = 6.0;

pub struct Feature {
    pub pixel: Vector2<f32>,
    /// The blob's size, as the sigma of the blur at which it was found.
    pub scale_px: f32,
    pub descriptor: [i16; DESCRIPTOR_SIZE],
}

/// The frames' features. A frame is described when it is first asked for, since most frames of a hop never are.
pub struct FeatureCache<'a> {
    footage: &'a Footage,
    max_features: usize,
    frames: Vec<OnceLock<Vec<Feature>>>,
}

impl<'a> FeatureCache<'a> {
    pub fn new(footage: &'a Footage, max_features: usize) -> Self {
        Self { footage, max_features, frames: footage.pictures.iter().map(|_| OnceLock::new()).collect() }
    }

    /// A frame's features, the most distinct first.
    pub fn of(&self, frame: usize) -> &[Feature] {
        self.frames[frame].get_or_init(|| {
            let space = ScaleSpace::new(&self.footage.pictures[frame].levels[0].to_raster());
            let feature = |keypoint: &Keypoint| {
                let image = space.layer_of(keypoint);
                let descriptor = describe(image, keypoint, orientation_rad(image, keypoint));
                Feature { pixel: keypoint.pixel(), scale_px: keypoint.scale_px(), descriptor }
            };
            let keypoints = space.keypoints(self.max_features);
            keypoints
                .iter()
                .filter(|keypoint| self.footage.is_clear(&keypoint.pixel(), CLEARANCE_PX))
                .map(feature)
                .collect()
        })
    }
}

/// Calls `visit(column, row, magnitude, turns)` for the gradients on a grid whose columns are `step` apart. Magnitudes
/// fade with a Gaussian of `window_sigma` steps. Directions are in turns from `step`, from 0 to 1.
fn visit_gradients(
    image: &Raster<f32>,
    centre: Vector2<f32>,
    step: Vector2<f32>,
    window_sigma: f32,
    mut visit: impl FnMut(usize, usize, f32, f32),
) {
    let row_step = Vector2::new(-step.y, step.x);
    let middle = (SIDE + 1) as f32 / 2.0;
    let samples = Raster::from_fn(SIDE + 2, SIDE + 2, |x, y| {
        let at = centre + step * (x as f32 - middle) + row_step * (y as f32 - middle);
        image.sample(at.x, at.y)
    });
    let weights: [f32; SIDE] =
        std::array::from_fn(|i| (-0.5 * ((i as f32 + 1.0 - middle) / window_sigma).powi(2)).exp());
    for y in 0..SIDE {
        for x in 0..SIDE {
            let across = samples[(x + 2, y + 1)] - samples[(x, y + 1)];
            let down = samples[(x + 1, y + 2)] - samples[(x + 1, y)];
            let magnitude = (across * across + down * down).sqrt() * weights[x] * weights[y];
            visit(x, y, magnitude, turns_of(across, down));
        }
    }
}

/// A quick `atan2` in turns, good to a quarter of a degree.
fn turns_of(x: f32, y: f32) -> f32 {
    let ratio = x.abs().min(y.abs()) / x.abs().max(y.abs()).max(1e-12);
    let octant = ratio * (0.125 + 0.0434 * (1.0 - ratio));
    let quadrant = if y.abs() > x.abs() { 0.25 - octant } else { octant };
    let half = if x < 0.0 { 0.5 - quadrant } else { quadrant };
    if y < 0.0 { 1.0 - half } else { half }
}

/// The two bins on either side of a position, each with its share by linear interpolation.
fn nearest_bins(at: f32) -> [(usize, f32); 2] {
    let fraction = at - at as u32 as f32;
    [(at as usize, 1.0 - fraction), (at as usize + 1, fraction)]
}

/// The commonest direction of the gradient around a keypoint.
fn orientation_rad(image: &Raster<f32>, keypoint: &Keypoint) -> f32 {
    const BINS: usize = 32;
    const STEP_SIGMAS: f32 = 0.6;
    const WINDOW_SIGMA_STEPS: f32 = 3.0;
    const SMOOTHING_PASSES: usize = 3;
    let mut votes = [0.0; BINS];
    let step = Vector2::x() * STEP_SIGMAS * keypoint.sigma;
    visit_gradients(image, keypoint.centre, step, WINDOW_SIGMA_STEPS, |_, _, magnitude, turns| {
        for (bin, share) in nearest_bins(turns * BINS as f32) {
            votes[bin % BINS] += magnitude * share;
        }
    });
    for _ in 0..SMOOTHING_PASSES {
        votes = std::array::from_fn(|i| votes[(i + BINS - 1) % BINS] + 2.0 * votes[i] + votes[(i + 1) % BINS]);
    }
    let peak = (0..BINS).fold(0, |best, i| if votes[i] > votes[best] { i } else { best });
    // A parabola through three bins places the peak between them.
    let (left, right) = (votes[(peak + BINS - 1) % BINS], votes[(peak + 1) % BINS]);
    let offset = (right - left) / (2.0 * (2.0 * votes[peak] - left - right)).max(1e-9);
    (peak as f32 + offset) * TAU / BINS as f32
}

fn describe(image: &Raster<f32>, keypoint: &Keypoint, orientation_rad: f32) -> [i16; DESCRIPTOR_SIZE] {
    const STEP_SIGMAS: f32 = 0.9;
    const WINDOW_SIGMA_STEPS: f32 = 8.0;
    // A rim of cells takes the shares that fall outside.
    let mut cells = [[[0.0f32; DIRECTIONS]; CELLS + 2]; CELLS + 2];
    let nearest_cells = |sample: usize| nearest_bins((sample as f32 + 2.5) / (SIDE / CELLS) as f32);
    let step = Vector2::new(orientation_rad.cos(), orientation_rad.sin()) * STEP_SIGMAS * keypoint.sigma;
    visit_gradients(image, keypoint.centre, step, WINDOW_SIGMA_STEPS, |x, y, magnitude, turns| {
        for (row, row_share) in nearest_cells(y) {
            for (column, column_share) in nearest_cells(x) {
                for (bin, bin_share) in nearest_bins(turns * DIRECTIONS as f32) {
                    cells[row][column][bin % DIRECTIONS] += magnitude * row_share * column_share * bin_share;
                }
            }
        }
    });
    let values: [f32; DESCRIPTOR_SIZE] = std::array::from_fn(|i| {
        let cell = i / DIRECTIONS;
        cells[1 + cell / CELLS][1 + cell % CELLS][i % DIRECTIONS]
    });
    let total = values.iter().sum::<f32>().max(1e-9);
    values.map(|value| ((value / total).sqrt() * DESCRIPTOR_NORM + 0.5) as i16)
}
