//! The normal equations, reduced to the blocks by the Schur complement.

use std::ops::Range;

use nalgebra::{DVector, Matrix3, Matrix6, Matrix6x3, Vector3, Vector6};
use rayon::prelude::*;

use super::cholesky::Cholesky;
use super::sighting::{Linearised, linearise};
use super::{Bundle, priors};
use crate::raster::Raster;
use crate::simd::{lanes, vectorised};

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

/// Sums over one batch of landmarks.
struct Sums {
    /// The lower triangle, row by row.
    blocks: Vec<Matrix6<f64>>,
    gradient: Vec<Vector6<f64>>,
    /// The diagonal before elimination, for damping.
    diagonal: Vec<Vector6<f64>>,
}

/// The sums over sightings for the two blocks that all frames share. Each column fills whole vectors.
struct LensSums {
    own: [[f64; 12]; 12],
    gradient: [f64; 12],
    /// For each slot.
    with_poses: Vec<[[f64; 12]; 6]>,
}

impl LensSums {
    fn new(slots: usize) -> Self {
        Self { own: [[0.0; 12]; 12], gradient: [0.0; 12], with_poses: vec![[[0.0; 12]; 6]; slots] }
    }
}

/// Adds Aᵀ B to the columns `sums`. A is given by its two rows, and B by its columns.
#[inline(always)]
fn add_products<const R: usize, const C: usize>(
    sums: &mut [[f64; R]; C],
    [upper, lower]: &[[f64; R]; 2],
    b: &[[f64; 2]; C],
) {
    for (sums, [first, second]) in sums.iter_mut().zip(b) {
        *sums = lanes(|r| sums[r] + (upper[r] * first + lower[r] * second));
    }
}

#[inline(always)]
fn rows_of<const C: usize>(columns: &[[f64; 2]; C]) -> [[f64; C]; 2] {
    [lanes(|c| columns[c][0]), lanes(|c| columns[c][1])]
}

/// What it takes to find the landmarks' steps from the blocks'. With a landmark's own matrix `L Lᵀ`, its gradient is
/// kept as `L⁻¹ g` and its couplings as `W L⁻ᵀ`.
struct Eliminated {
    /// `L⁻ᵀ`, the gradient, and where its couplings end.
    points: Vec<(Matrix3<f64>, Vector3<f64>, usize)>,
    couplings: Vec<(usize, Matrix6x3<f64>)>,
}

/// The index of a block in a packed lower triangle.
#[inline(always)]
fn lower(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

/// Sums the sightings of some landmarks over `count` slots, and eliminates those landmarks.
fn reduce_batch(
    bundle: &Bundle,
    batch: Range<usize>,
    slots: &[usize],
    count: usize,
    damping: f64,
) -> (Sums, Eliminated) {
    let zeros = vec![Vector6::zeros(); count];
    let mut sums = Sums { blocks: vec![Matrix6::zeros(); lower(count, 0)], gradient: zeros.clone(), diagonal: zeros };
    let mut lens_sums = LensSums::new(count);
    let coupling_count = bundle.model.landmarks[batch.clone()].iter().map(|it| it.sightings.len() + 2).sum();
    let mut eliminated =
        Eliminated { points: Vec::with_capacity(batch.len()), couplings: Vec::with_capacity(coupling_count) };
    for landmark in batch {
        let start = eliminated.couplings.len();
        let (own, gradient) =
            vectorised!({ sums.add_sightings(bundle, slots, landmark, &mut lens_sums, &mut eliminated.couplings) });
        // A landmark that its sightings do not fix stays where it is.
        let damped = own + Matrix3::identity() * (own.trace() * (damping + 1e-10));
        let root = damped.cholesky().and_then(|factor| factor.l().try_inverse()).unwrap_or_else(Matrix3::zeros);
        sums.eliminate(&mut eliminated.couplings[start..], &root.transpose(), &(root * gradient));
        eliminated.points.push((root.transpose(), root * gradient, eliminated.couplings.len()));
    }
    sums.add_lens(&lens_sums, slots[bundle.lens_block()]);
    (sums, eliminated)
}

impl ReducedSystem {
    pub fn new(bundle: &Bundle, damping: f64) -> Self {
        let posed = bundle.model.posed().map(|(frame, _)| frame);
        let blocks: Vec<usize> = posed.chain(bundle.lens_block()..bundle.block_count()).collect();
        let count = blocks.len();
        let mut slots = vec![usize::MAX; bundle.block_count()];
        blocks.iter().enumerate().for_each(|(slot, &block)| slots[block] = slot);
        let (sums, batches): (Vec<_>, Vec<_>) =
            bundle.batches().map(|batch| reduce_batch(bundle, batch, &slots, count, damping)).unzip();
        let matrix = Raster::filled(6 * count, 6 * count, 0.0);
        let mut reduced = Self { matrix, gradient: DVector::zeros(6 * count), batches, blocks };
        for row in 0..count {
            for column in 0..=row {
                reduced.add(row, column, &sums.iter().map(|sums| sums.blocks[lower(row, column)]).sum());
            }
            let diagonal: Vector6<f64> = sums.iter().map(|sums| sums.diagonal[row]).sum();
            reduced.add(row, row, &Matrix6::from_diagonal(&(diagonal * damping)));
            reduced.add_gradient(row, &sums.iter().map(|sums| sums.gradient[row]).sum());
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
    pub fn solve(self) -> Option<(DVector<f64>, Vec<Vector3<f64>>)> {
        let steps = -Cholesky::new(self.matrix)?.solve(&self.gradient);
        let mut points = Vec::new();
        for batch in &self.batches {
            let mut start = 0;
            for &(root, gradient, end) in &batch.points {
                let coupled =
                    batch.couplings[start..end].iter().map(|(slot, by)| by.tr_mul(&steps.fixed_rows::<6>(6 * slot)));
                points.push(-root * (gradient + coupled.sum::<Vector3<f64>>()));
                start = end;
            }
        }
        Some((over_all_blocks(&self.blocks, &steps), points))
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

impl Sums {
    /// Returns the landmark's own matrix and gradient, and appends its couplings in block order.
    #[inline(always)]
    fn add_sightings(
        &mut self,
        bundle: &Bundle,
        slots: &[usize],
        landmark: usize,
        lens_sums: &mut LensSums,
        couplings: &mut Vec<(usize, Matrix6x3<f64>)>,
    ) -> (Matrix3<f64>, Vector3<f64>) {
        let mut own = Matrix3::zeros();
        let mut gradient = Vector3::zeros();
        let mut with_lens = [[0.0; 12]; 3];
        for (k, seen) in bundle.model.landmarks[landmark].sightings.iter().enumerate() {
            let Some(Linearised { error, by_point, by_pose, by_lens }) = linearise(bundle, landmark, k) else {
                continue;
            };
            let (error, by_point, by_pose) = (&error.data.0, &by_point.data.0, &by_pose.data.0);
            let (point_rows, pose_rows) = (rows_of(by_point), rows_of(by_pose));
            let slot = slots[seen.frame];
            let mut coupling = Matrix6x3::zeros();
            add_products(&mut own.data.0, &point_rows, by_point);
            add_products(&mut gradient.data.0, &point_rows, error);
            add_products(&mut self.blocks[lower(slot, slot)].data.0, &pose_rows, by_pose);
            add_products(&mut self.gradient[slot].data.0, &pose_rows, error);
            add_products(&mut coupling.data.0, &pose_rows, by_point);
            let diagonal = &mut self.diagonal[slot].data.0[0];
            *diagonal = lanes(|r| diagonal[r] + (pose_rows[0][r].powi(2) + pose_rows[1][r].powi(2)));
            couplings.push((slot, coupling));
            let Some([first, second]) = by_lens else { continue };
            let by_lens: [[f64; 2]; 12] = lanes(|c| if c < 6 { first.data.0[c] } else { second.data.0[c - 6] });
            let lens_rows = rows_of(&by_lens);
            add_products(&mut lens_sums.own, &lens_rows, &by_lens);
            add_products(std::array::from_mut(&mut lens_sums.gradient), &lens_rows, error);
            add_products(&mut lens_sums.with_poses[slot], &lens_rows, by_pose);
            add_products(&mut with_lens, &lens_rows, by_point);
        }
        if bundle.lens.is_some() || bundle.relief.is_some() {
            let half = |half: usize| Matrix6x3::from_fn(|r, c| with_lens[c][6 * half + r]);
            couplings.extend((slots[bundle.lens_block()]..).zip([half(0), half(1)]));
        }
        (own, gradient)
    }

    /// `lens` is the slot of the first of the two blocks.
    fn add_lens(&mut self, sums: &LensSums, lens: usize) {
        for half in 0..2 {
            let block_of = |columns: &[[f64; 12]]| Matrix6::from_fn(|r, c| columns[c][6 * half + r]);
            let columns = sums.with_poses[..lens].iter().chain(&sums.own.as_chunks().0[..=half]);
            for (slot, columns) in columns.enumerate() {
                self.blocks[lower(lens + half, slot)] += block_of(columns);
            }
            self.diagonal[lens + half] += block_of(&sums.own[6 * half..]).diagonal();
            self.gradient[lens + half] += Vector6::from_column_slice(&sums.gradient[6 * half..][..6]);
        }
    }

    fn eliminate(&mut self, couplings: &mut [(usize, Matrix6x3<f64>)], root: &Matrix3<f64>, gradient: &Vector3<f64>) {
        for (block, coupling) in couplings.iter_mut() {
            *coupling *= root;
            self.gradient[*block] -= *coupling * gradient;
        }
        vectorised!({
            for (i, (row, a)) in couplings.iter().enumerate() {
                let a = a.data.0;
                for (column, b) in &couplings[..=i] {
                    let (target, b) = (&mut self.blocks[lower(*row, *column)].data.0, b.data.0);
                    for (c, target) in target.iter_mut().enumerate() {
                        for r in 0..6 {
                            target[r] -= a[0][r] * b[0][c] + a[1][r] * b[1][c] + a[2][r] * b[2][c];
                        }
                    }
                }
            }
        });
    }
}
