//! Point-to-plane ICP that drops the parts of the source outside the overlap after each step.

use nalgebra::{Isometry3, Matrix6, Point2, Point3, UnitQuaternion, Vector3, Vector6};
use rayon::prelude::*;

use super::appearance::Contrast;
use super::oriented::Oriented;
use crate::data::placement::{Fit, Motion, WeakDirection};
use crate::geometry::neighbours::Neighbours;
use crate::stats::median;

const MAX_STEPS: usize = 40;
pub const MIN_MATCHES: usize = 30;
/// Rows are summed in lots of this many, so that sums do not depend on the thread count.
const LOT: usize = 256;
/// Enough rows to tell their scatter by.
const SIGMA_SAMPLE: usize = 1000;
/// Against the stiffest motion.
const WEAK_STIFFNESS: f64 = 0.02;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Failure {
    #[error("a cloud has too few distinct points to align")]
    TooFewPoints,
    #[error("the clouds do not overlap; ICP needs them roughly in place")]
    NoOverlap,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Freedom {
    Full,
    /// No tilt.
    Level,
}

/// Brightness seen from above, which holds level ground in place where its shape cannot.
pub struct Images<'a> {
    pub source: Vec<(Point2<f64>, f32)>,
    pub target: &'a Contrast,
}

pub struct Problem<'a> {
    pub source: &'a [Point3<f64>],
    pub target: &'a Oriented,
    pub neighbours: &'a Neighbours<'a>,
    pub images: Option<Images<'a>>,
    pub freedom: Freedom,
}

pub struct Solution {
    pub target_from_source: Isometry3<f64>,
    pub fit: Fit,
    /// Of a shift, then a turn about the source's origin, in the target's axes, as if all matches were independent.
    pub information: Matrix6<f64>,
    pub matches: usize,
}

/// A residual and its derivative by a shift and a turn.
type Row = (f64, Vector6<f64>);

impl Problem<'_> {
    /// A source point belongs to the overlap while a target point is in reach; the reach shrinks with every step.
    pub fn solve(&self, mut pose: Isometry3<f64>, first_reach_m: f64, last_reach_m: f64) -> Result<Solution, Failure> {
        let (mut reach_m, mut step) = (first_reach_m, 0);
        loop {
            let (shape, (image, image_correlation)) =
                rayon::join(|| self.shape_rows(&pose, reach_m), || self.image_rows(&pose));
            if shape.len() < MIN_MATCHES {
                return Err(Failure::NoOverlap);
            }
            let (by_shape, by_image) = (robust_sums(&shape, 1e-3 * reach_m), robust_sums(&image, 1e-2));
            let (information, gradient) = (by_shape.0 + by_image.0, by_shape.1 + by_image.1);
            // A little stiffness keeps the guess along directions that nothing holds.
            let mut held = information + Matrix6::identity() * (1e-9 * information.fixed_view::<3, 3>(0, 0).trace());
            if self.freedom == Freedom::Level {
                (held[(3, 3)], held[(4, 4)]) = (1e30, 1e30);
            }
            let change = -held.cholesky().ok_or(Failure::NoOverlap)?.solve(&gradient);
            pose.rotation = UnitQuaternion::from_scaled_axis(change.fixed_rows::<3>(3)) * pose.rotation;
            pose.translation.vector += change.xyz();
            step += 1;
            // Converged when the step is lost in the scatter of the matches.
            let is_converged =
                reach_m <= last_reach_m && change.dot(&(information * change)) < 1e-4 * shape.len() as f64;
            if is_converged || step == MAX_STEPS {
                let fit = Fit {
                    overlap_pct: 100.0 * shape.len() as f64 / self.source.len() as f64,
                    residual_m: robust_sigma(&shape),
                    is_converged,
                    weak_directions: weak_directions(&by_shape.0),
                    image_correlation,
                };
                return Ok(Solution { target_from_source: pose, fit, information, matches: shape.len() });
            }
            reach_m = (0.75 * reach_m).max(last_reach_m);
        }
    }

    fn shape_rows(&self, pose: &Isometry3<f64>, reach_m: f64) -> Vec<Row> {
        let row = |point: &Point3<f64>| {
            let moved = pose * point;
            let (nearest, distance2) = self.neighbours.nearest(&moved);
            let normal = (distance2 < reach_m * reach_m).then(|| self.target.normal(nearest, self.neighbours))??;
            Some((normal.dot(&(moved - self.target.points[nearest])), derivative(&(pose * point.coords), &normal)))
        };
        self.source.par_iter().map(row).collect::<Vec<_>>().into_iter().flatten().collect()
    }

    /// Also the correlation of the two images.
    fn image_rows(&self, pose: &Isometry3<f64>) -> (Vec<Row>, Option<f64>) {
        let Some(images) = &self.images else { return (Vec::new(), None) };
        let (mut rows, mut sums) = (Vec::new(), Vector3::zeros());
        for &(place_m, ours) in &images.source {
            let (arm, ours) = (pose * place_m.coords.push(0.0), f64::from(ours));
            if let Some((theirs, gradient)) = images.target.with_gradient(&(arm + pose.translation.vector).xy().into())
            {
                rows.push((theirs - ours, derivative(&arm, &gradient.push(0.0))));
                sums += Vector3::new(ours * theirs, ours * ours, theirs * theirs);
            }
        }
        (rows, Some(sums.x / (sums.y * sums.z).sqrt().max(1e-9)))
    }
}

fn derivative(arm: &Vector3<f64>, direction: &Vector3<f64>) -> Vector6<f64> {
    Vector6::from_iterator(direction.iter().chain(&arm.cross(direction)).copied())
}

/// From the median, since a rock seen from two sides leaves large residuals at the right pose too.
fn robust_sigma(rows: &[Row]) -> f64 {
    1.48 * median(rows.iter().step_by(rows.len() / SIGMA_SAMPLE + 1).map(|row| row.0.abs())).unwrap_or(0.0)
}

/// The normal matrix and the gradient, with Cauchy's weights at the residuals' own scale.
fn robust_sums(rows: &[Row], least_sigma: f64) -> (Matrix6<f64>, Vector6<f64>) {
    let sigma = robust_sigma(rows).max(least_sigma);
    let zeros = (Matrix6::zeros(), Vector6::zeros());
    let sum_lot = |lot: &[Row]| {
        lot.iter().fold(zeros, |(normal, gradient), (residual, by)| {
            let weighted = by / (sigma * sigma + residual * residual / 9.0);
            (normal + weighted * by.transpose(), gradient + weighted * *residual)
        })
    };
    let lots: Vec<_> = rows.par_chunks(LOT).map(sum_lot).collect();
    lots.iter().fold(zeros, |(normal, gradient), lot| (normal + lot.0, gradient + lot.1))
}

fn weak_directions(information: &Matrix6<f64>) -> Vec<WeakDirection> {
    // Turns are judged with the shift left free, so the choice of their centre does not matter.
    let (shifts, mixed) = (information.fixed_view::<3, 3>(0, 0), information.fixed_view::<3, 3>(0, 3));
    let Some(per_shift) = (shifts + nalgebra::Matrix3::identity() * 1e-6 * shifts.trace()).try_inverse() else {
        return Vec::new();
    };
    let turns = information.fixed_view::<3, 3>(3, 3) - mixed.transpose() * per_shift * mixed;
    let mut directions = Vec::new();
    for (is_turn, block) in [(false, shifts.into_owned()), (true, turns)] {
        let Some(eigen) = block.try_symmetric_eigen(1e-12, 100) else { continue };
        for (stiffness, axis) in
            (eigen.eigenvalues / eigen.eigenvalues.max()).iter().zip(eigen.eigenvectors.column_iter())
        {
            if *stiffness < WEAK_STIFFNESS {
                let axis = axis * axis[axis.iamax()].signum();
                directions.push(WeakDirection {
                    motion: if is_turn { Motion::Turn } else { Motion::Shift },
                    axis,
                    stiffness: stiffness.max(0.0),
                });
            }
        }
    }
    directions
}
