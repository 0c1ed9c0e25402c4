//! Cameras, poses, and robust estimation of them.

pub mod cahvor;
pub mod camera;
pub mod essential;
mod five_point;
pub mod globe;
pub mod homography;
pub mod intrinsics;
pub mod neighbours;
pub mod p3p;
pub mod plane;
pub mod pose;
pub mod ransac;
#[cfg(test)]
mod test_views;

use nalgebra::Vector3;

/// One point's unit bearing in the first view and in the second.
pub type BearingPair = (Vector3<f64>, Vector3<f64>);
