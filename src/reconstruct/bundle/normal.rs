//! The normal equations, reduced to the blocks by the Schur complement.

use hopmap_base::parallel::InParallel;
use hopmap_raster::Raster;
use nalgebra::{DVector, Matrix6, Vector3, Vector6};

use super::cholesky::Cholesky;
use super::eliminated::Eliminated;
use super::sums::{lower, reduce};
use super::{Bundle, priors};

/// The reduced camera system. It holds only the blocks in use, each in a *slot*, since a model that is just starting has few of a hop's frames.
pub struct ReducedSystem {
    /// Only the lower triangle is filled.
    matrix: Raster<f64>,
    gradient: DVector<f64>,
    batches: Vec<Eliminated>,
    /// The block in each slot.
    blocks: Vec<usize>,
}

/// The factorised system, for covariances.
pub struct Factor {
    cholesky: Cholesky,
    blocks: Vec<usize>,
}

impl ReducedSystem {
    pub fn new(bundle: &Bundle, damping: f64) -> Self {
        let posed = bundle.model.posed().map(|(frame, _)| frame);
        let blocks: Vec<usize> = posed.chain(bundle.lens_block()..bundle.block_count()).collect();
        let count = blocks.len();
        let mut slots = vec![usize::MAX; bundle.block_count()];
        blocks.iter().enumerate().for_each(|(slot, &block)| slots[block] = slot);
        let (sums, batches) = reduce(bundle, &slots, count, damping);
        let matrix = Raster::filled(6 * count, 6 * count, 0.0);
        let mut reduced = Self { matrix, gradient: DVector::zeros(6 * count), batches, blocks };
        for row in 0..count {
            (0..=row).for_each(|column| reduced.add(row, column, &sums.blocks[lower(row, column)]));
            reduced.add(row, row, &Matrix6::from_diagonal(&(sums.diagonal[row] * damping)));
            reduced.add_gradient(row, &sums.gradient[row]);
        }
        reduced.add_priors(bundle, &slots);
        reduced.regularise(bundle);
        reduced
    }

    /// Unknowns that nothing touches, such as those of a fixed lens, take no step. Poses without a flight can move all
    /// together, so each is held very weakly, in proportion to the model's size.
    fn regularise(&mut self, bundle: &Bundle) {
        let side = self.matrix.width;
        let poses = self.blocks.partition_point(|&block| block < bundle.lens_block());
        let per_size2 = bundle.model.extent().powi(-2);
        for (i, value) in self.matrix.values.iter_mut().step_by(side + 1).enumerate() {
            let is_of_pose = i / 6 < poses;
            let is_rotation = i % 6 < 3;
            *value += match (is_of_pose, is_rotation) {
                _ if *value == 0.0 => 1.0,
                (true, true) => 1e-6,
                (true, false) => 1e-6 * per_size2,
                (false, _) => 0.0,
            };
        }
    }

    fn add(&mut self, row: usize, column: usize, block: &Matrix6<f64>) {
        for r in 0..6 {
            let line = &mut self.matrix.row_mut(6 * row + r)[6 * column..][..6];
            line.iter_mut().enumerate().for_each(|(c, value)| *value += block[(r, c)]);
        }
    }

    fn add_gradient(&mut self, row: usize, gradient: &Vector6<f64>) {
        let mut view = self.gradient.fixed_rows_mut::<6>(6 * row);
        view += gradient;
    }

    fn add_priors(&mut self, bundle: &Bundle, slots: &[usize]) {
        for prior in priors::priors(bundle) {
            for (row, by_row) in &prior.jacobians {
                self.add_gradient(slots[*row], &by_row.tr_mul(&prior.residual));
                for (column, by_column) in prior.jacobians.iter().filter(|(column, _)| column <= row) {
                    self.add(slots[*row], slots[*column], &by_row.tr_mul(by_column));
                }
            }
        }
    }

    pub fn factor(self) -> Option<Factor> {
        Some(Factor { cholesky: Cholesky::new(self.matrix)?, blocks: self.blocks })
    }

    /// The steps of the blocks and of the landmarks.
    pub fn solve(self, bundle: &Bundle) -> Option<(DVector<f64>, Vec<Vector3<f64>>)> {
        let in_slots = -Cholesky::new(self.matrix)?.solve(&self.gradient);
        let of_blocks = over_all_blocks(&self.blocks, &in_slots);
        let points: Vec<_> = self.batches.iter().par_map(|batch| batch.steps(bundle, &in_slots, &of_blocks));
        Some((of_blocks, points.concat()))
    }
}

impl Factor {
    /// The inverse of the normal matrix times a vector over all blocks.
    pub fn solve(&self, right: &DVector<f64>) -> DVector<f64> {
        let in_slots = DVector::from_fn(6 * self.blocks.len(), |i, _| right[6 * self.blocks[i / 6] + i % 6]);
        over_all_blocks(&self.blocks, &self.cholesky.solve(&in_slots))
    }
}

/// Spreads the slots' values out, with zeros for the blocks that are not in use.
fn over_all_blocks(blocks: &[usize], in_slots: &DVector<f64>) -> DVector<f64> {
    let mut spread = DVector::zeros(blocks.last().map_or(0, |last| 6 * (last + 1)));
    for (slot, block) in blocks.iter().enumerate() {
        spread.fixed_rows_mut::<6>(6 * block).copy_from(&in_slots.fixed_rows::<6>(6 * slot));
    }
    spread
}

#[cfg(test)]
mod tests {
    use hopmap_data::calibration::{CameraPrior, StatedSigmas};
    use hopmap_geometry::camera::{Camera, Lens};
    use hopmap_testing::hop::synthetic_hop;

    use super::*;

    #[test]
    fn the_landmarks_take_the_same_steps_without_their_couplings() {
        let mut model = synthetic_hop(Camera::centred(Lens::Pinhole, 640, 480, 400.0), 0.5, 0.0).model;
        model.camera = Camera::centred(Lens::Pinhole, 640, 480, 410.0);
        model.poses[2] = None;
        let prior = CameraPrior::guessed(model.camera.clone(), 100.0, &StatedSigmas::default());
        let bundle = Bundle { lens: Some(prior), ..Bundle::new(model) };
        let (_, kept) = ReducedSystem::new(&bundle, 1e-6).solve(&bundle).unwrap();
        let mut system = ReducedSystem::new(&bundle, 1e-6);
        assert!(system.batches.iter_mut().all(|batch| batch.couplings.take().is_some()));
        let (_, found_again) = system.solve(&bundle).unwrap();
        let longest = kept.iter().map(|step| step.norm()).fold(0.0, f64::max);
        assert!(longest > 1e-3 && kept.len() == found_again.len());
        assert!(kept.iter().zip(found_again).all(|(kept, again)| (kept - again).norm() < 1e-8 * longest));
    }
}
