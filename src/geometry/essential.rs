//! The relative pose of two views from pairs of unit bearings.

use nalgebra::{Isometry3, Matrix3, Matrix5, Rotation3, UnitQuaternion, Vector3, Vector5};

use super::BearingPair;
use super::five_point::essential_matrices;
use super::ransac::{Consensus, Estimator, ransac};

#[derive(Clone, Copy)]
pub struct Epipolar {
    /// Its translation has unit length.
    pub second_from_first: Isometry3<f64>,
    essential: Matrix3<f64>,
}

pub fn fit_epipolar(pairs: &[BearingPair], threshold_rad: f64) -> Option<Consensus<Epipolar>> {
    ransac(&Pairs(pairs), threshold_rad, 500)
}

impl Epipolar {
    fn new(rotation: UnitQuaternion<f64>, direction: Vector3<f64>) -> Self {
        let essential = direction.cross_matrix() * rotation.to_rotation_matrix();
        Self { second_from_first: Isometry3::from_parts(direction.into(), rotation), essential }
    }

    /// The weight that turns the algebraic error into Sampson's, an angle.
    fn error_and_weight(&self, (first, second): &BearingPair) -> (f64, f64) {
        let (line, back) = (self.essential * first, self.essential.tr_mul(second));
        (second.dot(&line), 1.0 / (line.norm_squared() + back.norm_squared()))
    }

    fn is_in_front(&self, (first, second): &BearingPair) -> bool {
        let (turned, step) = (self.second_from_first.rotation * first, self.second_from_first.translation.vector);
        let cosine = turned.dot(second);
        cosine * second.dot(&step) > turned.dot(&step) && second.dot(&step) > cosine * turned.dot(&step)
    }

    /// Of the four poses that share an essential matrix, the one with the most points in front.
    fn from_essential(essential: Matrix3<f64>, pairs: &[BearingPair]) -> Option<Self> {
        let svd = essential.try_svd(true, true, 1e-14, 100)?;
        let (u, v_t) = (svd.u?, svd.v_t?);
        let quarter_turn = Matrix3::new(0.0, -1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0);
        let poses = [quarter_turn, quarter_turn.transpose()].into_iter().flat_map(|turn| {
            let matrix = u * turn * v_t;
            let rotation = Rotation3::from_matrix_unchecked(matrix * matrix.determinant().signum());
            [1.0, -1.0].map(|sign| Self::new(rotation.into(), u.column(2) * sign))
        });
        poses.max_by_key(|pose| pairs.iter().filter(|pair| pose.is_in_front(pair)).count())
    }
}

struct Pairs<'a>(&'a [BearingPair]);

impl Estimator for Pairs<'_> {
    type Model = Epipolar;
    const SAMPLE_SIZE: usize = 5;

    fn count(&self) -> usize {
        self.0.len()
    }

    fn solve(&self, sample: &[usize]) -> Vec<Epipolar> {
        let pairs = std::array::from_fn(|k| self.0[sample[k]]);
        essential_matrices(&pairs).into_iter().filter_map(|matrix| Epipolar::from_essential(matrix, &pairs)).collect()
    }

    fn squared_error(&self, model: &Epipolar, index: usize) -> f64 {
        let (error, weight) = model.error_and_weight(&self.0[index]);
        error * error * weight
    }

    /// A Gauss-Newton step, since the linear eight-point fit is singular on flat ground.
    fn refit(&self, model: &Epipolar, inliers: &[usize]) -> Option<Epipolar> {
        let Isometry3 { rotation, translation } = model.second_from_first;
        let step = translation.vector;
        let across = step.cross(&Vector3::ith(step.iamin(), 1.0)).normalize();
        let up = step.cross(&across);
        let (mut normal, mut gradient) = (Matrix5::zeros(), Vector5::zeros());
        for pair in inliers.iter().map(|&i| &self.0[i]) {
            let (error, weight) = model.error_and_weight(pair);
            let turned = rotation * pair.0;
            let (by_turn, by_step) = (turned.cross(&pair.1.cross(&step)), turned.cross(&pair.1));
            let jacobian = Vector5::new(by_turn.x, by_turn.y, by_turn.z, by_step.dot(&across), by_step.dot(&up));
            normal += jacobian * jacobian.transpose() * weight;
            gradient += jacobian * (error * weight);
        }
        let change = -normal.cholesky()?.solve(&gradient);
        let turned = UnitQuaternion::from_scaled_axis(change.xyz()) * rotation;
        Some(Epipolar::new(turned, (step + across * change[3] + up * change[4]).normalize()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::test_views::two_views;

    #[test]
    fn recovers_the_pose_among_outliers_and_noise() {
        let (truth, mut pairs) = two_views(1, 300, 2.0);
        for i in 0..300 {
            let noise = Vector3::new((i as f64 * 1.7).sin(), (i as f64 * 2.9).cos(), 0.0) * 3e-4;
            pairs[i].1 = if i % 3 == 0 { pairs[(i + 7) % 300].1 } else { (pairs[i].1 + noise).normalize() };
        }
        let found = fit_epipolar(&pairs, 1e-3).unwrap();
        assert!((200..210).contains(&found.inliers.len()));
        assert!(found.model.second_from_first.rotation.angle_to(&truth.rotation) < 1e-3);
        assert!((found.model.second_from_first.translation.vector - truth.translation.vector).norm() < 5e-3);
    }
}
