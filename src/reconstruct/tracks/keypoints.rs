//! Blobs at their own scale: extrema of the difference of Gaussians.

use nalgebra::{Matrix3, Vector2, Vector3};

use crate::raster::Raster;
use crate::raster::filter::{decimate, gaussian_blur};
use crate::simd::{at_least, at_most, vectorised};

const STEPS: usize = 3;
const FIRST_SIGMA_PX: f32 = 1.25;
/// What a frame's own blur is taken to be.
const INPUT_SIGMA_PX: f32 = 0.7;
/// In grey levels. Low, since dust has little contrast; the grid in `spread` keeps the strong from crowding it out.
const MIN_CONTRAST: f32 = 0.4;
const MAX_ELONGATION: f32 = 10.0;
const BORDER: usize = 6;

/// Blurred copies of an image: octaves of halving size, each with layers of growing blur.
pub struct ScaleSpace(pub Vec<Vec<Raster<f32>>>);

pub struct Keypoint {
    pub octave: usize,
    pub layer: usize,
    /// These two are in the octave's pixels.
    pub centre: Vector2<f32>,
    pub sigma: f32,
    contrast: f32,
}

impl Keypoint {
    pub fn pixel(&self) -> Vector2<f32> {
        self.centre * (1 << self.octave) as f32
    }
}

fn sigma_of(layer: f32) -> f32 {
    FIRST_SIGMA_PX * (layer / STEPS as f32).exp2()
}

impl ScaleSpace {
    pub fn new(image: &Raster<f32>) -> Self {
        let extra = |from: f32, to: f32| (to * to - from * from).sqrt();
        let (mut first, mut octaves) = (gaussian_blur(image, extra(INPUT_SIGMA_PX, FIRST_SIGMA_PX)), Vec::new());
        while first.width.min(first.height) > 4 * BORDER {
            let mut layers = vec![first];
            for k in 0..STEPS + 2 {
                layers.push(gaussian_blur(&layers[k], extra(sigma_of(k as f32), sigma_of(k as f32 + 1.0))));
            }
            first = decimate(&layers[STEPS]);
            octaves.push(layers);
        }
        Self(octaves)
    }

    /// At most `count`, spread over the image, the most distinct first.
    pub fn keypoints(&self, count: usize) -> Vec<Keypoint> {
        let mut found = Vec::new();
        for (octave, layers) in self.0.iter().enumerate() {
            let difference = |pair: &[Raster<f32>]| {
                let values = pair[1].values.iter().zip(&pair[0].values).map(|(a, b)| a - b).collect();
                Raster { values, ..pair[0] }
            };
            let differences: Vec<_> = layers.windows(2).map(difference).collect();
            for (below, stack) in differences.windows(3).enumerate() {
                found.extend(extrema(stack).into_iter().filter_map(|(x, y)| refine(stack, x, y, octave, below + 1)));
            }
        }
        spread(found, &self.0[0][0], count)
    }
}

fn extrema(stack: &[Raster<f32>]) -> Vec<(usize, usize)> {
    let (width, mut found) = (stack[1].width - 2 * BORDER, Vec::new());
    let (mut highest, mut lowest) = (vec![0.0; width], vec![0.0; width]);
    vectorised!({
        for y in BORDER..stack[1].height - BORDER {
            highest.fill(MIN_CONTRAST);
            lowest.fill(-MIN_CONTRAST);
            for neighbour in (0..27).filter(|&neighbour| neighbour != 13) {
                let row = &stack[neighbour / 9].row(y + neighbour / 3 % 3 - 1)[BORDER + neighbour % 3 - 1..];
                for ((high, low), &value) in highest.iter_mut().zip(&mut lowest).zip(row) {
                    (*high, *low) = (at_least(*high, value), at_most(*low, value));
                }
            }
            let row = &stack[1].row(y)[BORDER..][..width];
            found.extend((0..width).filter(|&x| (row[x] > highest[x]) | (row[x] < lowest[x])).map(|x| (x + BORDER, y)));
        }
    });
    found
}

/// Fits a quadratic around an extremum, and refuses ridges.
fn refine(stack: &[Raster<f32>], x: usize, y: usize, octave: usize, layer: usize) -> Option<Keypoint> {
    let at = |step: Vector3<isize>| {
        stack[(1 + step.z) as usize][(x.wrapping_add_signed(step.x), y.wrapping_add_signed(step.y))]
    };
    let (axis, value) = (|k: usize| Vector3::ith(k, 1), stack[1][(x, y)]);
    let gradient = Vector3::from_fn(|k, _| (at(axis(k)) - at(-axis(k))) / 2.0);
    let hessian = Matrix3::from_fn(|r, c| match (axis(r), axis(c)) {
        (a, _) if r == c => at(a) + at(-a) - 2.0 * value,
        (a, b) => (at(a + b) + at(-a - b) - at(a - b) - at(b - a)) / 4.0,
    });
    let flat = hessian.fixed_view::<2, 2>(0, 0);
    let is_round = flat.trace().powi(2) * MAX_ELONGATION < flat.determinant() * (MAX_ELONGATION + 1.0).powi(2);
    let offset = -(hessian.try_inverse()? * gradient);
    (is_round && offset.amax() < 1.0).then(|| Keypoint {
        octave,
        layer,
        centre: Vector2::new(x as f32, y as f32) + offset.xy(),
        sigma: sigma_of(layer as f32 + offset.z),
        contrast: value.abs(),
    })
}

/// Takes each cell's best keypoint, then each cell's second best, and so on.
fn spread(mut keypoints: Vec<Keypoint>, image: &Raster<f32>, count: usize) -> Vec<Keypoint> {
    const CELLS: usize = 12;
    // Large blobs survive a change of scale, so size counts as well as contrast.
    let merit = |keypoint: &Keypoint| keypoint.contrast * keypoint.sigma * (1 << keypoint.octave) as f32;
    keypoints.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
    let mut taken = Raster::filled(CELLS, CELLS, 0);
    let rank = |keypoint: Keypoint| {
        let cell =
            (keypoint.pixel().x as usize * CELLS / image.width, keypoint.pixel().y as usize * CELLS / image.height);
        taken[cell] += 1;
        (taken[cell], keypoint)
    };
    let mut ranked: Vec<(usize, Keypoint)> = keypoints.into_iter().map(rank).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().take(count).map(|(_, keypoint)| keypoint).collect()
}
