//! How a patch of one frame looks in another, given the plane that it lies on and the two poses.

use nalgebra::{Matrix2, Matrix2x3, Point3, Vector2, Vector3};

use super::patch::Warp;
use crate::data::model::Model;
use crate::geometry::plane::Plane;
use crate::geometry::pose::MovingPose;

/// Landmarks that give each one its local plane.
pub const PLANE_NEIGHBOURS: usize = 16;

/// Where the rays through a patch's centre, its four sides and two opposite corners meet the surface.
pub struct Stencil([Point3<f64>; 7]);

impl Stencil {
    const REACH_PX: f64 = 4.0;

    pub fn new(model: &Model, pose: &MovingPose, pixel: &Vector2<f64>, plane: &Plane) -> Option<Self> {
        let towards: Vector3<f64> = (pose.centre() - plane.point).normalize();
        // A plane seen edge-on says nothing about the patch.
        let normal = if plane.normal.dot(&towards).abs() > 0.05 { plane.normal } else { towards };
        let mut points = [plane.point; 7];
        for (point, (x, y)) in points.iter_mut().zip([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]) {
            let (origin, way) = pose.ray(&model.camera, &(pixel + Vector2::new(x, y).cast() * Self::REACH_PX))?;
            *point = origin + way * (normal.dot(&(plane.point - origin)) / normal.dot(&way));
        }
        Some(Self(points))
    }

    pub fn centre(&self) -> Point3<f64> {
        self.0[0]
    }

    /// `None` if the frame does not see the patch, or sees it too differently.
    pub fn warp(&self, model: &Model, pose: &MovingPose) -> Option<Warp> {
        let at = |k: usize| pose.project(&model.camera, &self.0[k]);
        let centre = at(0).filter(|centre| model.camera.contains(centre, 3.0))?;
        let [right, left, down, up, ahead, behind] =
            [at(1)?, at(2)?, at(3)?, at(4)?, at(5)?, at(6)?].map(|pixel| pixel - centre);
        let (xx, yy) = (right + left, down + up);
        let warp = Warp {
            centre: centre.cast(),
            linear: (Matrix2::from_columns(&[right - left, down - up]) / (2.0 * Self::REACH_PX)).cast(),
            quadratic: (Matrix2x3::from_columns(&[xx, ahead + behind - xx - yy, yy]) / (2.0 * Self::REACH_PX.powi(2)))
                .cast(),
        };
        let (least, most) = warp.stretches();
        (least > 0.4 && most < 3.5).then_some(warp)
    }
}
