//! Cholesky's factorisation, six rows at a time.
//!
//! Long hops spend most of their adjustment here. nalgebra's goes column by column and is several times slower, and the
//! fast crates fuse their multiplications, so their bits depend on the processor.

use nalgebra::DVector;

use crate::raster::Raster;
use crate::simd::vectorised;

const BLOCK: usize = 6;
const LANES: usize = 8;

/// The lower triangle L, where the matrix is L Lᵀ.
pub struct Cholesky(Raster<f64>);

impl Cholesky {
    /// Reads the lower triangle of a matrix whose side is a multiple of six. `None` unless it is positive definite.
    pub fn new(mut matrix: Raster<f64>) -> Option<Self> {
        let side = matrix.width;
        for first in (0..side).step_by(BLOCK) {
            let (done, rest) = matrix.values.split_at_mut(first * side);
            let rows = &mut rest[..BLOCK * side];
            // Frames far apart in time share no landmark, and the zeros that a row starts with stay zeros.
            let start = (0..first).find(|&j| (0..BLOCK).any(|r| rows[r * side + j] != 0.0)).unwrap_or(first);
            vectorised!({
                for j in start..first {
                    let earlier = &done[j * side..][..=j];
                    let sums = six_dots(&rows[start..], side, &earlier[start..j]);
                    for (r, sum) in sums.into_iter().enumerate() {
                        rows[r * side + j] = (rows[r * side + j] - sum) / earlier[j];
                    }
                }
            });
            for (own, j) in (first..first + BLOCK).enumerate() {
                let sums = six_dots(&rows[start..], side, &rows[own * side..][start..j]);
                let pivot = Some((rows[own * side + j] - sums[own]).sqrt()).filter(|pivot| pivot.is_normal())?;
                (own..BLOCK).for_each(|r| rows[r * side + j] = (rows[r * side + j] - sums[r]) / pivot);
            }
        }
        Some(Self(matrix))
    }

    pub fn solve(&self, right: &DVector<f64>) -> DVector<f64> {
        let mut solution = right.clone();
        let values = solution.as_mut_slice();
        for i in 0..values.len() {
            let row = self.0.row(i);
            values[i] = (values[i] - row.iter().zip(&values[..i]).map(|(a, b)| a * b).sum::<f64>()) / row[i];
        }
        for i in (0..values.len()).rev() {
            let row = self.0.row(i);
            let found = values[i] / row[i];
            values[..i].iter_mut().zip(row).for_each(|(value, factor)| *value -= factor * found);
            values[i] = found;
        }
        solution
    }
}

/// The dot product of `other` with each of six rows that lie `stride` apart.
#[inline(always)]
fn six_dots(rows: &[f64], stride: usize, other: &[f64]) -> [f64; BLOCK] {
    let rows: [&[f64]; BLOCK] = std::array::from_fn(|r| &rows[r * stride..][..other.len()]);
    let (whole, rest) = other.as_chunks::<LANES>();
    let mut lanes = [[0.0; LANES]; BLOCK];
    for (k, other) in whole.iter().enumerate() {
        for (lanes, row) in lanes.iter_mut().zip(rows) {
            let row = &row.as_chunks::<LANES>().0[k];
            for lane in 0..LANES {
                lanes[lane] += row[lane] * other[lane];
            }
        }
    }
    let tail = |r: usize| rest.iter().zip(&rows[r][other.len() - rest.len()..]).map(|(a, b)| a * b).sum::<f64>();
    std::array::from_fn(|r| lanes[r].iter().sum::<f64>() + tail(r))
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;

    #[test]
    fn a_banded_and_a_full_system_are_solved_and_an_indefinite_one_is_refused() {
        for band in [9, 36] {
            let root =
                DMatrix::from_fn(
                    36,
                    36,
                    |r, c| if r.abs_diff(c) < band { ((r * r + 7 * c) as f64).sin() } else { 0.0 },
                );
            let (matrix, truth) =
                (&root * root.transpose() + DMatrix::identity(36, 36), DVector::from_fn(36, |i, _| i as f64));
            let lower =
                |sign: f64| Raster::from_fn(36, 36, |x, y| if x <= y { sign * matrix[(y, x)] } else { f64::NAN });
            assert!((Cholesky::new(lower(1.0)).unwrap().solve(&(&matrix * &truth)) - truth).norm() < 1e-9);
            assert!(Cholesky::new(lower(-1.0)).is_none());
        }
    }
}
