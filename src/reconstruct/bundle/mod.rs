//! Bundle adjustment: Levenberg-Marquardt over poses and landmarks, with the landmarks eliminated.
//!
//! The unknowns that remain come in blocks of six: one for each frame (a rotation in camera axes, a translation in world axes),
//! then two for the intrinsics and the relief's shift, and one for the flight (launch point, launch velocity).
//! A turning body adds one for the heading, and an inertial log two for the unit's errors.
//! Each pose's rates, which give its rows their own poses, are held as they are.
//!
//! The least-squares crates either need an older nalgebra or solve densely, without the Schur complement.

mod calibrate;
mod cholesky;
mod eliminated;
mod flight;
mod inertial;
mod normal;
mod priors;
mod rates;
mod relief;
mod sighting;
mod sums;
mod uncertainty;

use std::ops::{Range, RangeInclusive};

use hopmap_base::parallel::InParallel;
use hopmap_data::calibration::CameraPrior;
use hopmap_data::model::{Landmark, Model};
use hopmap_geometry::intrinsics::COUNT;
use nalgebra::{DVector, UnitQuaternion, Vector2, Vector3, Vector6};

pub use self::calibrate::{check_lens, join_lenses};
pub use self::flight::FlightTie;
pub use self::rates::set_rates;
pub use self::relief::ReliefShift;
pub use self::uncertainty::Uncertainty;

/// Errors beyond this many sigmas count less and less (Cauchy's loss).
const ROBUST_SIGMAS: f64 = 2.5;
/// Landmarks go to threads in fixed batches of at least so many, so that sums do not depend on the thread count.
const LEAST_BATCH: usize = 200;
/// Each batch has a matrix of its own. Their number is within these bounds, and they have about so many blocks in all.
const BATCHES: RangeInclusive<usize> = 4..=32;
const BATCHES_BLOCKS: usize = 20_000;
const SETTLING_STEPS: usize = 4;

/// What is adjusted.
#[derive(Clone)]
pub struct Bundle {
    pub model: Model,
    /// The intrinsics are free under this prior, and held without one.
    pub lens: Option<CameraPrior>,
    /// How many times the sightings' sigmas understate their joint error. The lens's prior gains as much weight.
    pub inflation: f64,
    /// The flight that the poses are tied to.
    pub flight: Option<FlightTie>,
    pub relief: Option<ReliefShift>,
}

impl Bundle {
    /// The lens is held and the poses are free.
    pub fn new(model: Model) -> Self {
        Self { model, lens: None, inflation: 1.0, flight: None, relief: None }
    }

    /// Stops after `max_steps`, or when a step lowers the cost by less than the share `tolerance`.
    pub fn adjust(&mut self, max_steps: usize, tolerance: f64) {
        let mut cost = self.cost();
        let mut damping = if self.lens.is_some() { 1e-9 } else { 1e-7 };
        for _ in 0..max_steps {
            let trial = normal::ReducedSystem::new(self, damping)
                .solve(self)
                .map(|(blocks, points)| self.moved(&blocks, &points));
            match trial.map(|trial| trial.settled_under(cost)) {
                Some((lower, trial)) if lower <= cost * (1.0 + 1e-9) => {
                    let is_settled = cost - lower < tolerance * cost;
                    *self = trial;
                    cost = lower;
                    damping = (damping / 10.0).max(1e-10);
                    if is_settled {
                        return;
                    }
                }
                _ => damping *= 100.0,
            }
        }
    }

    /// The cost of a trial, and the trial. A free lens moves along a curved valley, where a good step lands on the wall;
    /// so with the lens held, the rest may first settle.
    fn settled_under(mut self, cost_to_beat: f64) -> (f64, Self) {
        let cost = self.cost();
        let Some(lens) = self.lens.take_if(|_| cost > cost_to_beat) else { return (cost, self) };
        self.adjust(SETTLING_STEPS, 1e-2);
        self.lens = Some(lens);
        (self.cost(), self)
    }

    fn lens_block(&self) -> usize {
        self.model.poses.len()
    }

    fn flight_block(&self) -> usize {
        self.lens_block() + 2
    }

    fn block_count(&self) -> usize {
        self.flight_block() + self.flight.as_ref().map_or(1, FlightTie::block_count)
    }

    /// The landmarks' indices, in batches.
    fn batches(&self) -> impl Iterator<Item = Range<usize>> {
        let blocks = self.model.posed().count().pow(2) / 2;
        let batches = (BATCHES_BLOCKS / blocks.max(1)).clamp(*BATCHES.start(), *BATCHES.end());
        let count = self.model.landmarks.len();
        let size = count.div_ceil(batches).max(LEAST_BATCH);
        (0..count).step_by(size).map(move |first| first..count.min(first + size))
    }

    #[inline(always)]
    fn relief_shift_px(&self, landmark: usize, sighting: usize) -> Vector2<f64> {
        self.relief
            .as_ref()
            .map_or(Vector2::zeros(), |relief| relief.by_amounts(landmark, sighting) * relief.amounts_px)
    }

    pub fn cost(&self) -> f64 {
        let of_landmark = |index: usize| {
            let Landmark { position, sightings } = &self.model.landmarks[index];
            let squared_sigmas = sightings.iter().enumerate().map(|(k, seen)| {
                let residual = self.model.residual_px(position, seen).map(|px| px + self.relief_shift_px(index, k));
                residual.map_or(1e4, |residual| residual.norm_squared() / f64::from(seen.sigma_px).powi(2))
            });
            cauchy_loss(squared_sigmas)
        };
        let batches: Vec<f64> = self.batches().par_map(|batch| batch.map(of_landmark).sum());
        let priors = priors::priors(self).iter().map(|prior| prior.residual.norm_squared()).sum::<f64>();
        batches.iter().sum::<f64>() + priors
    }

    /// The bundle after a step of the blocks and of the landmarks.
    fn moved(&self, blocks: &DVector<f64>, points: &[Vector3<f64>]) -> Self {
        let block = |index: usize| -> Vector6<f64> { blocks.fixed_rows::<6>(6 * index).into() };
        let mut moved = self.clone();
        for (frame, pose) in moved.model.poses.iter_mut().enumerate() {
            if let Some(pose) = pose {
                pose.world_from_camera.rotation *= UnitQuaternion::from_scaled_axis(block(frame).xyz());
                pose.world_from_camera.translation.vector += block(frame).fixed_rows::<3>(3);
            }
        }
        moved.model.landmarks.iter_mut().zip(points).for_each(|(landmark, step)| landmark.position += step);
        if self.lens.is_some() {
            moved.model.camera = self.model.camera.stepped(&blocks.fixed_rows::<COUNT>(6 * self.lens_block()).into());
        }
        if let Some(relief) = &mut moved.relief {
            relief.amounts_px += blocks.fixed_rows::<2>(6 * self.lens_block() + relief::INDEX);
        }
        if let Some(flight) = &mut moved.flight {
            flight.step(blocks, self.flight_block(), &mut moved.model.camera.offset_m);
        }
        moved
    }
}

/// The sum of the losses of errors, given as squared sigmas. They share a logarithm, which is the costly part.
fn cauchy_loss(squared_sigmas: impl Iterator<Item = f64>) -> f64 {
    // The product of the factors is kept less 1, so that tiny errors keep their digits.
    let (mut sum, mut excess) = (0.0, 0.0_f64);
    for term in squared_sigmas.map(|squared| squared * ROBUST_SIGMAS.powi(-2)) {
        excess += term + excess * term;
        if excess > 1e100 {
            sum += std::mem::take(&mut excess).ln_1p();
        }
    }
    ROBUST_SIGMAS.powi(2) * (sum + excess.ln_1p())
}

#[cfg(test)]
mod tests {
    use hopmap_data::calibration::StatedSigmas;
    use hopmap_geometry::camera::{Camera, Lens};
    use hopmap_testing::hop::synthetic_hop;
    use nalgebra::Isometry3;

    use super::*;

    fn disturbed(mut model: Model) -> Model {
        for (i, pose) in model.poses.iter_mut().flatten().enumerate() {
            let wobble = Vector3::new((i as f64).sin(), (2.0 * i as f64).cos(), (3.0 * i as f64).sin());
            pose.world_from_camera *= Isometry3::new(wobble * 0.01, wobble.yzx() * 0.003);
        }
        model
    }

    #[test]
    fn the_shared_logarithm_gives_the_sum_of_the_losses() {
        for squared in [1e-20, 3.0, 1e30] {
            let each = ROBUST_SIGMAS.powi(2) * (squared / ROBUST_SIGMAS.powi(2)).ln_1p();
            assert!((cauchy_loss([squared; 40].into_iter()) / (40.0 * each) - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn disturbed_poses_return_to_zero_error_in_a_few_steps() {
        for camera in hopmap_geometry::camera::every_lens() {
            let truth = synthetic_hop(Camera { readout_s: 0.02, ..camera }, 0.3, 0.0).model;
            let mut bundle = Bundle::new(disturbed(truth));
            assert!(bundle.model.mean_error_px() > 0.5);
            bundle.adjust(8, 0.0);
            assert!(bundle.model.mean_error_px() < 2e-3, "{}", bundle.model.mean_error_px());
        }
    }

    #[test]
    fn a_free_lens_finds_its_focal_length_and_distortion() {
        let camera = Camera::centred(Lens::OpenCv([-0.1, 0.0, 0.0, 0.0, 0.0]), 640, 480, 400.0);
        let mut model = synthetic_hop(camera, 0.5, 0.0).model;
        model.camera = Camera::centred(Lens::Pinhole, 640, 480, 410.0);
        let prior = CameraPrior::guessed(model.camera.clone(), 100.0, &StatedSigmas::default()).with_readout_held();
        let mut bundle = Bundle { lens: Some(prior), ..Bundle::new(model) };
        bundle.adjust(40, 1e-9);
        let Lens::OpenCv([k1, ..]) = bundle.model.camera.lens else { panic!("the lens gained no distortion") };
        assert!((bundle.model.camera.fx - 400.0).abs() < 0.5 && (k1 + 0.1).abs() < 2e-3);
    }
}
