//! A rotation as the three rows that `mission.toml` gives.

use nalgebra::{Matrix3, UnitQuaternion};

/// A stated rotation's rows may be off right angles and unit lengths by this much in all, as when they are rounded.
const ROUNDING: f64 = 5e-3;

/// The matrix with these rows, if they are orthonormal but for their rounding. It may mirror.
pub fn orthonormal(rows: &[Vec<f64>]) -> Option<Matrix3<f64>> {
    let is_square = rows.len() == 3 && rows.iter().all(|row| row.len() == 3);
    let matrix = is_square.then(|| Matrix3::from_fn(|row, column| rows[row][column]))?;
    let excess = matrix.tr_mul(&matrix) - Matrix3::identity();
    // This takes out the rounding to first order.
    (excess.norm() < ROUNDING).then(|| matrix - matrix * excess / 2.0)
}

pub fn rows_of(rotation: &UnitQuaternion<f64>) -> Vec<Vec<f64>> {
    rotation.to_rotation_matrix().matrix().row_iter().map(|row| row.iter().copied().collect()).collect()
}
