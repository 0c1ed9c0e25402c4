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
/// No number of pixels makes up for a window's width.
const SIGMA_FLOOR_STEPS: f32 = 0.04;

pub struct DepthMap<'a> {
    pub view: &'a View<'a>,
    pub surface: Raster<f32>,
    pub patches: Raster<Patch>,
}

#[derive(Clone, Copy, Default)]
pub struct Patch {
    /// In world axes.
    pub normal: Vector3<f32>,
    /// The cosine between the normal and the way to the camera.
    pub facing: f32,
    /// Of the surface along its normal; zero where nothing matched.
    pub sigma: f32,
    /// The root mean square of the relief around it, along the normal.
    pub relief: f32,
    pub correlation: f32,
}

impl<'a> DepthMap<'a> {
    pub fn new(rig: &Rig, view: &'a View, surface: &Raster<f32>, evidence: &Evidence) -> Self {
        let (weight, correlation) = (box_blur(&evidence.weight, 2), box_blur(&evidence.correlation, 1));
        let (image, rounded) = (&view.picture.levels[rig.level], gaussian_blur(surface, 1.0));
        let turn = view.pose.world_from_camera.rotation.to_rotation_matrix().cast::<f32>();
        let mut relief = gaussian_blur(surface, 2.0);
        relief.values.iter_mut().zip(&surface.values).for_each(|(mean, here)| *mean = here - *mean);
        // A rock draws on every window that touches it, and smoothing passes that on.
        let roughness = box_blur(&box_blur(&relief.map(|steps| steps * steps), 2), 4);
        let patch = |x: usize, y: usize| {
            let is_inside = (2..surface.width - 2).contains(&x) && (2..surface.height - 2).contains(&y);
            if !is_inside || image.pixel(x, y) < DARK_LEVEL || correlation[(x, y)] < MIN_CORRELATION {
                return None;
            }
            if [(x - 2, y), (x + 2, y), (x, y - 2), (x, y + 2)]
                .iter()
                .any(|&at| relief[(x, y)] - relief[at] > MAX_JUMP_STEPS)
            {
                return None;
            }
            let bearing = rig.bearings[(x, y)];
            let normal_of = |surface: &Raster<f32>| {
                let tangent = |ahead, behind| {
                    rig.bearings[ahead]
                        - rig.bearings[behind]
                        - bearing * (rig.step * (surface[ahead] - surface[behind]))
                };
                tangent((x, y + 1), (x, y - 1)).cross(&tangent((x + 1, y), (x - 1, y))).try_normalize(0.0)
            };
            let (normal, sharp) = (normal_of(&rounded)?, normal_of(surface)?);
            let (facing, range) = (-normal.dot(&bearing), exp(-surface[(x, y)] * rig.step));
            // About eight of a window's pixels are independent.
            let steps = (1.0 / (8.0 * weight[(x, y)]) + SIGMA_FLOOR_STEPS.powi(2)).sqrt();
            let step_length = range * rig.step * facing.max(0.2);
            let sigma = steps * step_length;
            (facing.min(-sharp.dot(&bearing)) > MIN_FACING && steps < 1.0).then(|| Patch {
                normal: turn * normal,
                facing,
                sigma,
                relief: step_length * roughness[(x, y)].sqrt(),
                correlation: correlation[(x, y)],
            })
        };
        Self {
            view,
            surface: surface.clone(),
            patches: Raster::par_from_fn(surface.width, surface.height, |x, y| patch(x, y).unwrap_or_default()),
        }
    }

    /// Masked pixels are filled in from around them, and may match by chance.
    pub fn drop_masked(&mut self, rig: &Rig, footage: &Footage) {
        let (width, size) = (self.patches.width, (1 << rig.level) as f32);
        for (i, patch) in self.patches.values.iter_mut().enumerate().filter(|(_, patch)| patch.sigma > 0.0) {
            if !footage.is_clear(&(Vector2::new(i % width, i / width).cast() * size), 0.0) {
                *patch = Patch::default();
            }
        }
    }
}
