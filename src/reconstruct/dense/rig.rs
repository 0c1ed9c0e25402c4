//! The camera and its views at one level of the pyramid.
//!
//! A *surface* is a raster of disparities. The views are not rectified, so a *disparity* here is minus the logarithm of
//! a pixel's range, in steps of [`Rig::step`]. One step moves a point by about one pixel in a typical partner, at any
//! range.

use nalgebra::{Point3, Vector2, Vector3};

use crate::data::model::Model;
use crate::geometry::camera::Camera;
use crate::geometry::pose::MovingPose;
use crate::raster::Raster;
use crate::reconstruct::frames::footage::{Footage, FramePyramid};

/// The angle at the ground between a reference and a typical partner.
pub const TYPICAL_PARALLAX_RAD: f64 = 0.22;
/// Sky and deep shadow lie under this grey level.
pub const DARK_LEVEL: f32 = 30.0;

/// A frame that has a pose.
pub struct View<'a> {
    pub frame: usize,
    pub pose: MovingPose,
    pub picture: &'a FramePyramid,
}

impl<'a> View<'a> {
    pub fn all(footage: &'a Footage, model: &Model) -> Vec<Self> {
        model.posed().map(|(frame, pose)| Self { frame, pose: *pose, picture: &footage.pictures[frame] }).collect()
    }
}

/// All views of a hop, with the camera that they share.
pub struct Rig<'a> {
    /// The camera, scaled to this level.
    pub camera: Camera,
    pub views: &'a [View<'a>],
    pub level: usize,
    /// The relative change of range in one step of disparity.
    pub step: f32,
    /// Each pixel's unit direction in camera axes; zero where the lens model does not hold.
    pub bearings: Raster<Vector3<f32>>,
}

impl<'a> Rig<'a> {
    pub fn new(full: &Camera, views: &'a [View<'a>], level: usize) -> Self {
        let size = f64::from(1 << level);
        let (width, height) = (full.width.div_ceil(1 << level), full.height.div_ceil(1 << level));
        let camera = Camera {
            width,
            height,
            fx: full.fx / size,
            fy: full.fy / size,
            cx: full.cx / size,
            cy: full.cy / size,
            ..full.clone()
        };
        let bearing = |x: usize, y: usize| camera.bearing(&Vector2::new(x as f64, y as f64)).unwrap_or_default().cast();
        let bearings = Raster::par_from_fn(width, height, bearing);
        Self { step: (camera.focal_px() * TYPICAL_PARALLAX_RAD).recip() as f32, camera, views, level, bearings }
    }

    pub fn range_of(&self, disparity: f32) -> f32 {
        (-disparity * self.step).exp()
    }

    /// The world point that a view sees at a pixel and a disparity, ignoring the rolling shutter.
    pub fn rough_point(&self, view: &View, pixel: (usize, usize), disparity: f32) -> Point3<f64> {
        view.pose.world_from_camera * Point3::from((self.bearings[pixel] * self.range_of(disparity)).cast())
    }
}
