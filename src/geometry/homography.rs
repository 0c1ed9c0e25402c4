//! The map between the bearings of a plane in two views, and the two poses that explain it.

use nalgebra::{Isometry3, Matrix3, Rotation3, SMatrix, SVector, Vector3};

use super::BearingPair;
use super::ransac::{Consensus, Estimator, ransac};

/// `H` with `second` along `+H first`.
pub fn fit_homography(pairs: &[BearingPair], threshold_rad: f64) -> Option<Consensus<Matrix3<f64>>> {
    ransac(&Pairs(pairs), threshold_rad, 300)
}

/// The twins: both `second_from_first`, with unit translations, that put `seen` (a bearing in the first view) in front.
/// Two views cannot tell them apart. Empty if the camera only turned.
pub fn twin_poses(homography: &Matrix3<f64>, seen: &Vector3<f64>) -> Vec<Isometry3<f64>> {
    let Some(svd) = homography.try_svd(false, true, 1e-14, 100) else { return Vec::new() };
    let Some(v_t) = svd.v_t else { return Vec::new() };
    let h = homography / svd.singular_values[1];
    let squares = (svd.singular_values / svd.singular_values[1]).map(|value| value * value);
    let [most, middle, least] = [0, 1, 2].map(|k| v_t.row(k).transpose());
    // The directions that H does not stretch lie in the plane.
    let pose = |sign: f64| {
        let unstretched =
            (most * (1.0 - squares[2]).sqrt() + least * sign * (squares[0] - 1.0).sqrt()).try_normalize(1e-5)?;
        let axes = |a: Vector3<f64>, b: Vector3<f64>| Matrix3::from_columns(&[a, b, a.cross(&b)]);
        let rotation = axes(h * middle, h * unstretched) * axes(middle, unstretched).transpose();
        let normal = middle.cross(&unstretched);
        let step = ((h - rotation) * normal * normal.dot(seen).signum()).try_normalize(1e-9)?;
        Some(Isometry3::from_parts(step.into(), Rotation3::from_matrix_unchecked(rotation).into()))
    };
    [1.0, -1.0].into_iter().filter_map(pose).collect()
}

struct Pairs<'a>(&'a [BearingPair]);

impl Estimator for Pairs<'_> {
    type Model = Matrix3<f64>;
    const SAMPLE_SIZE: usize = 4;

    fn count(&self) -> usize {
        self.0.len()
    }

    /// Four directions are a projective basis; the map takes one view's basis to the other's.
    fn solve(&self, sample: &[usize]) -> Vec<Matrix3<f64>> {
        let basis = |pick: fn(&BearingPair) -> Vector3<f64>| {
            let three = Matrix3::from_columns(&[0, 1, 2].map(|k| pick(&self.0[sample[k]])));
            Some(three * Matrix3::from_diagonal(&(three.try_inverse()? * pick(&self.0[sample[3]]))))
        };
        let homography = || (basis(|pair| pair.1)? * basis(|pair| pair.0)?.try_inverse()?).try_normalize(0.0);
        homography().filter(|h| h.determinant() > 0.0).into_iter().collect()
    }

    fn squared_error(&self, model: &Matrix3<f64>, index: usize) -> f64 {
        let (first, second) = &self.0[index];
        ((model * first).normalize() - second).norm_squared()
    }

    fn refit(&self, model: &Matrix3<f64>, inliers: &[usize]) -> Option<Matrix3<f64>> {
        let mut normal = SMatrix::<f64, 9, 9>::identity() * 1e-12;
        for (first, second) in inliers.iter().map(|&i| &self.0[i]) {
            let across = (Matrix3::identity() - second * second.transpose()) / (model * first).norm_squared();
            normal += (first * first.transpose()).kronecker(&across);
        }
        // Inverse iteration from the model finds the least eigenvector and keeps the sign.
        let solver = normal.cholesky()?;
        let entries = solver.solve(&solver.solve(&SVector::from_column_slice(model.as_slice())));
        Matrix3::from_column_slice(entries.as_slice()).try_normalize(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::test_views::two_views;

    #[test]
    fn one_twin_is_the_true_pose() {
        for seed in 0..10 {
            let (truth, mut pairs) = two_views(seed, 60, 0.0);
            pairs[..15].iter_mut().for_each(|pair| pair.1 = pair.1.yxz());
            let found = fit_homography(&pairs, 1e-4).unwrap();
            assert_eq!(found.inliers.len(), 45);
            let twins = twin_poses(&found.model, &pairs[20].0);
            let is_true = |pose: &&Isometry3<f64>| (pose.to_homogeneous() - truth.to_homogeneous()).norm() < 1e-6;
            assert_eq!((twins.len(), twins.iter().filter(is_true).count()), (2, 1), "seed {seed}");
        }
    }
}
