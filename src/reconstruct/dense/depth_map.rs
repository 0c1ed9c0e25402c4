//! A reference view's finished surface, with a normal and an error for each pixel that matched.

use nalgebra::{Vector2, Vector3};

use super::refine::Evidence;
use super::rig::{DARK_LEVEL, Rig, View};
use crate::raster::Raster;
use crate::raster::filter::{box_blur, gaussian_blur};
use crate::reconstruct::frames::footage::Footage;
use crate::simd::exp;

/// The cosine of the most grazing view that counts. Jumps in range, such as behind a rock, look more grazing still.
const MIN_FACING: f32 = 0.09;
const MIN_CORRELATION: f32 = 0.5;
/// Windows spread a rock over the ground behind it, so pixels this many steps before a neighbour are dropped.
const MAX_JUMP_STEPS: f32 = 1.0;
/// The least sigma of a disparity. No number of pixels makes up for a window's width.
const SIGMA_FLOOR_STEPS: f32 = 0.04;

pub struct DepthMap<'a> {
    pub view: &'a View<'a>,
    /// Each pixel's disparity, whether it matched or not.
    pub surface: Raster<f32>,
    pub patches: Raster<Patch>,
}

/// The piece of ground that one pixel shows. The default stands for a pixel that did not match.
#[derive(Clone, Copy, Default)]
pub struct Patch {
    /// The unit normal, in world axes.
    pub normal: Vector3<f32>,
    /// The cosine between the normal and the direction to the camera.
    pub facing: f32,
    /// The sigma of the surface along its normal; zero where nothing matched.
    pub sigma: f32,
    /// The root mean square of the relief around it, along the normal.
    pub relief: f32,
    pub correlation: f32,
}

impl Patch {
    pub fn is_matched(&self) -> bool {
        self.sigma > 0.0
    }
}

impl<'a> DepthMap<'a> {
    pub fn new(rig: &Rig, view: &'a View, surface: &Raster<f32>, evidence: &Evidence) -> Self {
        let image = &view.picture.levels[rig.level];
        let world_from_camera = view.pose.world_from_camera.rotation.to_rotation_matrix().cast::<f32>();
        let weight = box_blur(&evidence.weight, 2);
        let correlation = box_blur(&evidence.correlation, 1);
        let smoothed = gaussian_blur(surface, 1.0);
        let relief = surface.zip_map(&gaussian_blur(surface, 2.0), |here, mean| here - mean);
        // A rock draws on every window that touches it, and smoothing passes that on.
        let roughness = box_blur(&box_blur(&relief.map(|steps| steps * steps), 2), 4);
        let patch = |x: usize, y: usize| {
            let is_inside = (2..surface.width - 2).contains(&x) && (2..surface.height - 2).contains(&y);
            let is_weak = || image.pixel(x, y) < DARK_LEVEL || correlation[(x, y)] < MIN_CORRELATION;
            if !is_inside || is_weak() || is_before_jump(&relief, x, y) {
                return None;
            }
            let normal = normal_at(rig, &smoothed, x, y)?;
            let unsmoothed_normal = normal_at(rig, surface, x, y)?;
            let bearing = rig.bearings[(x, y)];
            let facing = -normal.dot(&bearing);
            let range = exp(-surface[(x, y)] * rig.step);
            // About eight of a window's pixels are independent.
            let sigma_steps = (1.0 / (8.0 * weight[(x, y)]) + SIGMA_FLOOR_STEPS.powi(2)).sqrt();
            let step_length = range * rig.step * facing.max(0.2);
            (facing.min(-unsmoothed_normal.dot(&bearing)) > MIN_FACING && sigma_steps < 1.0).then(|| Patch {
                normal: world_from_camera * normal,
                facing,
                sigma: sigma_steps * step_length,
                relief: step_length * roughness[(x, y)].sqrt(),
                correlation: correlation[(x, y)],
            })
        };
        let patches = Raster::par_from_fn(surface.width, surface.height, |x, y| patch(x, y).unwrap_or_default());
        Self { view, surface: surface.clone(), patches }
    }

    /// Masked pixels are filled in from around them, and may match by chance.
    pub fn drop_masked(&mut self, rig: &Rig, footage: &Footage) {
        let width = self.patches.width;
        let pixel_size = (1 << rig.level) as f32;
        for (i, patch) in self.patches.values.iter_mut().enumerate().filter(|(_, patch)| patch.is_matched()) {
            if !footage.is_clear(&(Vector2::new(i % width, i / width).cast() * pixel_size), 0.0) {
                *patch = Patch::default();
            }
        }
    }
}

/// Whether a pixel stands far in front of one of its neighbours.
#[inline]
fn is_before_jump(relief: &Raster<f32>, x: usize, y: usize) -> bool {
    let neighbours = [(x - 2, y), (x + 2, y), (x, y - 2), (x, y + 2)];
    neighbours.iter().any(|&neighbour| relief[(x, y)] - relief[neighbour] > MAX_JUMP_STEPS)
}

/// A surface's unit normal in camera axes, by central differences.
#[inline]
fn normal_at(rig: &Rig, surface: &Raster<f32>, x: usize, y: usize) -> Option<Vector3<f32>> {
    let bearing = rig.bearings[(x, y)];
    let tangent = |ahead, behind| {
        rig.bearings[ahead] - rig.bearings[behind] - bearing * (rig.step * (surface[ahead] - surface[behind]))
    };
    tangent((x, y + 1), (x, y - 1)).cross(&tangent((x + 1, y), (x - 1, y))).try_normalize(0.0)
}
