//! The tie between the poses and an inertial log.
//!
//! The readings are preintegrated between frames, and follow the unit's errors to first order (Forster and others, 2017).
//! Each frame's velocity is eliminated: three frames give one change of velocity, which the log and gravity must explain.

use std::sync::Arc;

use hopmap_data::inertial::{CheckedLog, InertialFit};
use hopmap_motion::{Delta, Dynamics, InertialErrors};
use nalgebra::{Matrix3, Matrix3x6, SMatrix, SVector, UnitQuaternion, Vector3};

use super::priors::{Prior, TiedFrame, first_column, side_by_side};

const COUNT: usize = InertialErrors::COUNT;
/// The derivatives by the errors are central differences over this share of their sigmas.
const STEP_SIGMAS: f64 = 1e-2;
/// Residuals this many times the stated noise call for a new weight.
const NOISIER_FACTOR: f64 = 1.5;

type ByErrors = SMatrix<f64, 3, COUNT>;

#[derive(Clone)]
pub struct InertialTie {
    pub log: Arc<CheckedLog>,
    pub fit: InertialFit,
    /// The flight's time zero on the frames' clock.
    origin_time_s: f64,
    /// One for each pair of neighbouring tied frames, integrated with `linearised_at`.
    spans: Arc<Vec<Option<Span>>>,
    linearised_at: InertialErrors,
}

/// The readings between two frames.
struct Span {
    delta: Delta,
    has_force: bool,
    rotation_by: ByErrors,
    velocity_by: ByErrors,
    position_by: ByErrors,
}

/// Where the unknowns of a tie lie among the blocks.
#[derive(Clone, Copy)]
pub struct Blocks {
    pub heading: usize,
    /// The first of two.
    pub errors: usize,
}

impl Span {
    fn new(log: &CheckedLog, start_s: f64, end_s: f64, fit: &InertialFit) -> Self {
        let integrated = |errors: &InertialErrors| log.record.log.preintegrate(start_s, end_s, errors);
        let zeros = ByErrors::zeros();
        let mut span = Self {
            delta: integrated(&fit.errors),
            has_force: log.has_force(start_s, end_s),
            rotation_by: zeros,
            velocity_by: zeros,
            position_by: zeros,
        };
        for (k, sigma) in fit.sigmas.to_vector().iter().enumerate().filter(|(_, sigma)| **sigma > 0.0) {
            let step = STEP_SIGMAS * sigma;
            let moved = |by| integrated(&InertialErrors::from_vector(&(fit.errors.to_vector() + SVector::ith(k, by))));
            let (less, more) = (moved(-step / 2.0), moved(step / 2.0));
            span.rotation_by
                .set_column(k, &((less.start_from_end.inverse() * more.start_from_end).scaled_axis() / step));
            span.velocity_by.set_column(k, &((more.velocity_mps - less.velocity_mps) / step));
            span.position_by.set_column(k, &((more.position_m - less.position_m) / step));
        }
        span
    }
}

impl InertialTie {
    pub(super) fn new(log: Arc<CheckedLog>, fit: InertialFit, origin_time_s: f64, tied: &[TiedFrame]) -> Self {
        let span = |pair: &[TiedFrame]| {
            let [start_s, end_s] = [0, 1].map(|k| pair[k].time_s + origin_time_s);
            (start_s < end_s && log.has_rate(start_s, end_s)).then(|| Span::new(&log, start_s, end_s, &fit))
        };
        let spans = Arc::new(tied.windows(2).map(span).collect());
        Self { log, fit, origin_time_s, spans, linearised_at: fit.errors }
    }

    /// The camera's rate of turn against the stars at a time of the flight, where the log has it.
    pub fn rate_radps(&self, time_s: f64) -> Option<Vector3<f64>> {
        let time_s = time_s + self.origin_time_s;
        self.log.has_rate(time_s, time_s).then(|| self.log.record.log.at(time_s, &self.fit.errors).rate_radps)
    }

    /// Whether the gyro ties tied frame number `first` to the next.
    pub(super) fn has_rate_after(&self, first: usize) -> bool {
        self.spans[first].is_some()
    }

    pub(super) fn step(&mut self, step: &SVector<f64, COUNT>) {
        self.fit.errors = InertialErrors::from_vector(&(self.fit.errors.to_vector() + step));
    }

    fn change(&self) -> SVector<f64, COUNT> {
        self.fit.errors.to_vector() - self.linearised_at.to_vector()
    }

    /// The errors' distances from zero, three at a time. One with a sigma of zero has no derivatives, and so stays.
    pub(super) fn of_errors(&self, blocks: Blocks) -> impl Iterator<Item = Prior> {
        let weights = self.fit.sigmas.to_vector().map(|sigma| if sigma > 0.0 { sigma.recip() } else { 0.0 });
        let residuals = self.fit.errors.to_vector().component_mul(&weights);
        (0..COUNT).step_by(3).map(move |first| {
            let mut jacobian = Matrix3x6::zeros();
            jacobian.fixed_columns_mut::<3>(first % 6).set_diagonal(&weights.fixed_rows::<3>(first));
            Prior {
                residual: residuals.fixed_rows::<3>(first).into(),
                jacobians: vec![(blocks.errors + first / 6, jacobian)],
            }
        })
    }

    /// Each turn between two frames against the gyro's. The ground's own spin is part of what the gyro feels.
    pub(super) fn of_turns(&self, tied: &[TiedFrame], dynamics: &Dynamics, blocks: Blocks) -> Vec<Prior> {
        let of_pair = |(pair, span): (&[TiedFrame], &Option<Span>)| {
            let (span, start, end) = (span.as_ref()?, &pair[0], &pair[1]);
            let span_s = end.time_s - start.time_s;
            let ground_turn_rad = dynamics.spin_radps() * span_s;
            let world_from_end = end.pose.world_from_camera.rotation;
            let start_from_end = start.pose.world_from_camera.rotation.inverse()
                * UnitQuaternion::from_scaled_axis(ground_turn_rad)
                * world_from_end;
            let by_gyro =
                span.delta.start_from_end * UnitQuaternion::from_scaled_axis(span.rotation_by * self.change());
            let noise_radps_rthz = self.log.record.unit.gyro_noise_radps_rthz * self.fit.gyro_noise_factor;
            let weight = (noise_radps_rthz * span_s.sqrt()).recip();
            let by_start = -start_from_end.inverse().to_rotation_matrix().into_inner();
            let by_heading = first_column(world_from_end.inverse() * ground_turn_rad.cross(&Vector3::z()));
            let of_poses = [
                (start.frame, side_by_side(by_start, Matrix3::zeros())),
                (end.frame, side_by_side(Matrix3::identity(), Matrix3::zeros())),
                (blocks.heading, by_heading),
            ];
            Some(weighted(
                (by_gyro.inverse() * start_from_end).scaled_axis(),
                of_poses,
                &-span.rotation_by,
                blocks,
                weight,
            ))
        };
        tied.windows(2).zip(self.spans.iter()).filter_map(of_pair).collect()
    }

    /// Each change of the mean velocity over three frames, against gravity and the specific force. `lever_arm_m` is the
    /// step from the unit to the camera.
    pub(super) fn of_forces(
        &self,
        tied: &[TiedFrame],
        lever_arm_m: &Vector3<f64>,
        dynamics: &Dynamics,
        blocks: Blocks,
    ) -> Vec<Prior> {
        let change = self.change();
        let of_triple = |(three, spans): (&[TiedFrame], &[Option<Span>])| {
            let [before, after] = [0, 1].map(|k| spans[k].as_ref().filter(|span| span.has_force));
            let (before, after) = (before?, after?);
            let [before_s, after_s] = [0, 1].map(|k| three[k + 1].time_s - three[k].time_s);
            let mean_s = (before_s + after_s) / 2.0;
            let rates = [1.0 / before_s, -1.0 / before_s - 1.0 / after_s, 1.0 / after_s];
            // What the force adds, in the axes of each of the three frames.
            let by_errors =
                [before.velocity_by - before.position_by / before_s, after.position_by / after_s, ByErrors::zeros()];
            let gained_mps = [
                before.delta.velocity_mps - before.delta.position_m / before_s,
                after.delta.position_m / after_s,
                Vector3::zeros(),
            ];
            // The frame terms change so little with the poses that those derivatives are left out.
            let velocity_mps = (three[2].pose.centre() - three[0].pose.centre()) / (2.0 * mean_s);
            let mut residual_mps = -dynamics.acceleration_mps2(&three[1].pose.centre(), &velocity_mps) * mean_s;
            let mut residual_by_errors = ByErrors::zeros();
            let of_poses = [0, 1, 2].map(|k| {
                let world_from_camera = three[k].pose.world_from_camera.rotation.to_rotation_matrix();
                let in_camera_mps = gained_mps[k] + by_errors[k] * change + lever_arm_m * rates[k];
                residual_mps += three[k].pose.centre().coords * rates[k] - world_from_camera * in_camera_mps;
                residual_by_errors -= world_from_camera * by_errors[k];
                (
                    three[k].frame,
                    side_by_side(world_from_camera * in_camera_mps.cross_matrix(), Matrix3::identity() * rates[k]),
                )
            });
            let by_heading =
                first_column(dynamics.acceleration_by_heading(&three[1].pose.centre(), &velocity_mps) * -mean_s);
            let others = of_poses.into_iter().chain([(blocks.heading, by_heading)]);
            // Neighbouring triples share noise. This sigma is right for their sum, which is what tells the scale.
            let noise_mps2_rthz = self.log.record.unit.accel_noise_mps2_rthz * self.fit.accel_noise_factor;
            Some(weighted(residual_mps, others, &residual_by_errors, blocks, (noise_mps2_rthz * mean_s.sqrt()).recip()))
        };
        tied.windows(3).zip(self.spans.windows(2)).filter_map(of_triple).collect()
    }

    /// The fit with each part widened that the adjustment shows to be misstated, which gives the prior heavy tails.
    /// `None` if there is no such part. The priors are those of [`Self::of_turns`] and [`Self::of_forces`].
    pub(super) fn revised(&self, turns: &[Prior], forces: &[Prior]) -> Option<InertialFit> {
        let excess = |priors: &[Prior]| {
            let mean_square =
                priors.iter().map(|prior| prior.residual.norm_squared()).sum::<f64>() / (3 * priors.len()) as f64;
            // The poses have taken up part of the misfit, so the weight falls by more than what is left.
            if mean_square.sqrt() > NOISIER_FACTOR { mean_square.min(100.0) } else { 1.0 }
        };
        let mut sigmas = self.fit.sigmas.to_vector();
        let deviations =
            self.fit.errors.to_vector().component_div(&sigmas).map(|it| if it.is_finite() { it } else { 0.0 });
        for group in InertialErrors::GROUPS {
            let worst = deviations.rows_range(group.clone()).amax();
            if worst > InertialErrors::MISSTATED_SIGMAS {
                sigmas.rows_range_mut(group).scale_mut(2.0 * worst);
            }
        }
        let revised = InertialFit {
            sigmas: InertialErrors::from_vector(&sigmas),
            gyro_noise_factor: self.fit.gyro_noise_factor * excess(turns),
            accel_noise_factor: self.fit.accel_noise_factor * excess(forces),
            ..self.fit
        };
        (revised != self.fit).then_some(revised)
    }
}

fn weighted(
    residual: Vector3<f64>,
    others: impl IntoIterator<Item = (usize, Matrix3x6<f64>)>,
    by_errors: &ByErrors,
    blocks: Blocks,
    weight: f64,
) -> Prior {
    let of_errors = [0, 1].map(|half| (blocks.errors + half, by_errors.fixed_columns::<6>(6 * half).into_owned()));
    let jacobians = others.into_iter().chain(of_errors).map(|(block, by)| (block, by * weight));
    Prior { residual: residual * weight, jacobians: jacobians.collect() }
}
