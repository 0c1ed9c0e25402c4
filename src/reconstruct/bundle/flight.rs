//! The tie between the poses and a flight: free fall, a smooth attitude, and an inertial log where there is one.

use std::sync::Arc;

use hopmap_data::flight::Heading;
use hopmap_data::inertial::{CheckedLog, InertialFit};
use hopmap_data::model::Model;
use hopmap_geometry::pose::MovingPose;
use hopmap_motion::{InertialErrors, Trajectory};
use nalgebra::{DVector, Matrix3, Matrix3x6, Vector3};

use super::inertial::{Blocks, InertialTie};
use super::priors::{Prior, TiedFrame, first_column, side_by_side};

/// A bounce's frames see little ground, and from very near. They may lie this many times as far from their path.
const BOUNCE_LOOSENESS: f64 = 10.0;

/// The model must be in metres, in the hop's own frame, and stays there.
#[derive(Clone)]
pub struct FlightTie {
    /// Under thrust only its law of motion counts.
    pub trajectory: Trajectory,
    /// For each frame, its time if it is tied to the flight.
    pub times_s: Vec<Option<f64>>,
    /// How far the centre of mass may lie off the free flight, and a frame off its time.
    pub path_sigma_m: f64,
    pub time_sigma_s: f64,
    /// The sigma of the angular acceleration.
    pub spin_sigma_radps2: f64,
    /// It is an unknown on a turning body.
    pub heading: Option<Heading>,
    pub inertial: Option<InertialTie>,
    /// The frames of each bounce, with their times. They fall under the same gravity, and so share the scale.
    pub bounces: Vec<Vec<(usize, f64)>>,
    /// With it the camera's offset is an unknown, in the second half of the heading's block.
    pub offset_sigma_m: Option<f64>,
}

/// The blocks that follow the launch's.
fn blocks_after(launch_block: usize) -> Blocks {
    Blocks { heading: launch_block + 1, errors: launch_block + 2 }
}

impl FlightTie {
    pub(super) fn tied<'a>(&self, model: &'a Model) -> Vec<TiedFrame<'a>> {
        model
            .posed()
            .filter_map(|(frame, pose)| Some(TiedFrame { frame, time_s: self.times_s[frame]?, pose }))
            .collect()
    }

    pub fn is_powered(&self) -> bool {
        self.inertial.as_ref().is_some_and(|inertial| inertial.log.is_powered)
    }

    /// Integrates the log between the tied frames, with the errors of `fit`.
    pub fn tie_log(&mut self, model: &Model, log: Arc<CheckedLog>, fit: InertialFit, origin_time_s: f64) {
        self.inertial = Some(InertialTie::new(log, fit, origin_time_s, &self.tied(model)));
    }

    /// The largest angular acceleration about any axis, so that the prior never fights a real one.
    pub fn measured_spin_sigma_radps2(&self, model: &Model) -> f64 {
        /// Poses without any noise must not make the prior too stiff to solve.
        const LEAST_TURN_RAD: f64 = 1e-3;
        let tied = self.tied(model);
        let span_s = tied.last().zip(tied.first()).map_or(1.0, |(last, first)| last.time_s - first.time_s);
        let accelerations = tied.windows(3).filter_map(|three| smooth_attitude(three, 1.0));
        accelerations.map(|prior| prior.residual.amax()).fold(LEAST_TURN_RAD / span_s.powi(2), f64::max)
    }

    /// The unit's fit with what the adjustment shows to be misstated widened; `None` if nothing is.
    pub fn revised_inertial_fit(&self, model: &Model) -> Option<InertialFit> {
        let (turns, forces) = self.of_log(model, &self.tied(model), blocks_after(0));
        self.inertial.as_ref()?.revised(&turns, &forces)
    }

    /// The launch has one block, the heading and the offset a second, and the unit's errors two more.
    pub(super) fn block_count(&self) -> usize {
        if self.inertial.is_some() {
            4
        } else {
            1 + usize::from(self.heading.is_some() || self.offset_sigma_m.is_some())
        }
    }

    /// The tie's own unknowns start at `first_block` of the step.
    pub(super) fn step(&mut self, step: &DVector<f64>, first_block: usize, offset_m: &mut Vector3<f64>) {
        let blocks = blocks_after(first_block);
        if self.offset_sigma_m.is_some() {
            *offset_m += step.fixed_rows::<3>(6 * blocks.heading + 3);
        }
        self.trajectory.launch_m += step.fixed_rows::<3>(6 * first_block);
        self.trajectory.velocity_mps += step.fixed_rows::<3>(6 * first_block + 3);
        if let Some(heading) = &mut self.heading {
            heading.launch_rad += step[6 * blocks.heading];
            self.trajectory.dynamics = self.trajectory.dynamics.facing(step[6 * blocks.heading]);
        }
        if let Some(inertial) = &mut self.inertial {
            inertial.step(&step.fixed_rows::<{ InertialErrors::COUNT }>(6 * blocks.errors).into());
        }
    }

    /// Neither images nor gravity fix the position or the heading. Under thrust the first frame holds them.
    pub(super) fn gauge(&self, model: &Model, first_block: usize) -> Vec<Prior> {
        let extent_m = model.extent();
        let place = Matrix3::identity() * (1e6 / extent_m);
        if let Some(first) = self.tied(model).first().filter(|_| self.is_powered()) {
            let held = |jacobian| Prior { residual: Vector3::zeros(), jacobians: vec![(first.frame, jacobian)] };
            let by_heading = side_by_side(about_vertical(first.pose) * 1e6, Matrix3::zeros());
            return vec![held(side_by_side(Matrix3::zeros(), place)), held(by_heading)];
        }
        let across =
            Matrix3::from_diagonal(&Vector3::y()) * (1e6 / self.trajectory.dynamics.typical_speed_mps(extent_m));
        vec![
            Prior {
                residual: place * self.trajectory.launch_m.coords,
                jacobians: vec![(first_block, side_by_side(place, Matrix3::zeros()))],
            },
            Prior {
                residual: across * self.trajectory.velocity_mps,
                jacobians: vec![(first_block, side_by_side(Matrix3::zeros(), across))],
            },
        ]
    }

    /// Each frame's tie to the flight and to its neighbours' attitude, and the priors of the tie's own unknowns.
    pub(super) fn priors(&self, model: &Model, first_block: usize) -> Vec<Prior> {
        let tied = self.tied(model);
        let blocks = blocks_after(first_block);
        let mut priors = Vec::new();
        if !self.is_powered() {
            priors.extend(tied.iter().map(|frame| self.on_trajectory(model, frame, first_block)));
        }
        let has_gyro =
            |k: usize| self.inertial.as_ref().is_some_and(|it| it.has_rate_after(k) && it.has_rate_after(k + 1));
        let without_gyro = tied.windows(3).enumerate().filter(|&(k, _)| !has_gyro(k));
        priors.extend(without_gyro.filter_map(|(_, three)| smooth_attitude(three, self.spin_sigma_radps2)));
        priors.extend(self.heading.iter().map(|heading| of_heading(heading, blocks.heading)));
        priors.extend(self.offset_sigma_m.map(|sigma_m| Prior {
            residual: model.camera.offset_m / sigma_m,
            jacobians: vec![(blocks.heading, side_by_side(Matrix3::zeros(), Matrix3::identity() / sigma_m))],
        }));
        priors.extend(
            self.bounces
                .iter()
                .flat_map(|frames| frames.windows(3))
                .filter_map(|three| self.in_bounce(model, three, blocks)),
        );
        let (turns, forces) = self.of_log(model, &tied, blocks);
        priors.extend(turns.into_iter().chain(forces));
        priors.extend(self.inertial.iter().flat_map(|inertial| inertial.of_errors(blocks)));
        priors
    }

    /// The priors of the gyro and of the accelerometer. In free fall the force is known to be zero, so the second has none.
    fn of_log(&self, model: &Model, tied: &[TiedFrame], blocks: Blocks) -> (Vec<Prior>, Vec<Prior>) {
        let Some(inertial) = &self.inertial else { return Default::default() };
        let dynamics = &self.trajectory.dynamics;
        let lever_arm_m = model.camera.offset_m - inertial.log.record.unit.offset_m;
        let forces = self.is_powered().then(|| inertial.of_forces(tied, &lever_arm_m, dynamics, blocks));
        (inertial.of_turns(tied, dynamics, blocks), forces.unwrap_or_default())
    }

    fn on_trajectory(
        &self,
        model: &Model,
        &TiedFrame { frame, time_s, pose }: &TiedFrame,
        first_block: usize,
    ) -> Prior {
        let offset_m = model.camera.offset_m;
        let world_from_camera = pose.world_from_camera.rotation.to_rotation_matrix();
        let state = self.trajectory.at(time_s);
        // An error of the clock moves a frame along the path only.
        let velocity_mps = state.velocity_mps;
        let along = velocity_mps * velocity_mps.transpose() / velocity_mps.norm_squared().max(1e-30);
        let along_sigma_m = self.path_sigma_m.hypot(self.time_sigma_s * velocity_mps.norm());
        let weight = along / along_sigma_m + (Matrix3::identity() - along) / self.path_sigma_m;
        let by_launch = self.trajectory.position_by_launch(time_s);
        let mut jacobians = vec![
            (frame, side_by_side(weight * world_from_camera * offset_m.cross_matrix(), weight)),
            (first_block, side_by_side(-weight * by_launch.point, -weight * by_launch.velocity)),
        ];
        if self.block_count() > 1 {
            let by_heading = first_column(-weight * by_launch.heading);
            jacobians
                .push((blocks_after(first_block).heading, by_heading + self.by_offset(-weight * world_from_camera)));
        }
        Prior { residual: weight * (pose.centre() - world_from_camera * offset_m - state.position_m), jacobians }
    }
}

impl FlightTie {
    /// The Jacobian by the heading's block, from that by the offset.
    fn by_offset(&self, jacobian: Matrix3<f64>) -> Matrix3x6<f64> {
        side_by_side(Matrix3::zeros(), jacobian * f64::from(self.offset_sigma_m.is_some()))
    }

    /// How far the middle one of three frames lies from where gravity and the other two put it.
    fn in_bounce(&self, model: &Model, three: &[(usize, f64)], blocks: Blocks) -> Option<Prior> {
        let [before_s, after_s] = [0, 1].map(|k| three[k + 1].1 - three[k].1);
        let shares = [-after_s / (before_s + after_s), 1.0, -before_s / (before_s + after_s)];
        let weight = (BOUNCE_LOOSENESS * self.path_sigma_m).recip();
        let mut residual_m = Vector3::z() * (-self.trajectory.dynamics.gravity_mps2 * before_s * after_s / 2.0);
        let (mut jacobians, mut by_offset) = (Vec::new(), Matrix3::zeros());
        for (&(frame, _), share) in three.iter().zip(shares) {
            let pose = model.poses[frame].as_ref()?;
            let world_from_camera = pose.world_from_camera.rotation.to_rotation_matrix().into_inner();
            residual_m += (pose.centre().coords - world_from_camera * model.camera.offset_m) * share;
            let by_pose = side_by_side(world_from_camera * model.camera.offset_m.cross_matrix(), Matrix3::identity());
            jacobians.push((frame, by_pose * (share * weight)));
            by_offset -= world_from_camera * (share * weight);
        }
        jacobians.extend(self.offset_sigma_m.map(|_| (blocks.heading, self.by_offset(by_offset))));
        Some(Prior { residual: residual_m * weight, jacobians })
    }
}

/// What takes a small turn in camera axes to its part about the vertical.
fn about_vertical(pose: &MovingPose) -> Matrix3<f64> {
    Matrix3::from_diagonal(&Vector3::new(0.0, 0.0, 1.0))
        * pose.world_from_camera.rotation.to_rotation_matrix().into_inner()
}

fn of_heading(heading: &Heading, block: usize) -> Prior {
    let weight = Vector3::x() / heading.prior_sigma_rad;
    Prior {
        residual: weight * (heading.launch_rad - heading.prior_rad),
        jacobians: vec![(block, first_column(weight))],
    }
}

/// The mean rate of turn between two frames, and its derivatives by their rotations.
struct MeanSpin {
    radps: Vector3<f64>,
    by_from: Matrix3<f64>,
    by_to: Matrix3<f64>,
}

impl MeanSpin {
    /// `None` across a gap too long to know the turn.
    fn between(from: &TiedFrame, to: &TiedFrame) -> Option<Self> {
        let from_from_to = from.pose.world_from_camera.rotation.inverse() * to.pose.world_from_camera.rotation;
        let angle_rad = from_from_to.scaled_axis();
        let span_s = to.time_s - from.time_s;
        // These are the odd and the even terms of the logarithm's Jacobian, to second order.
        let odd = angle_rad.cross_matrix() / 2.0;
        let even = Matrix3::identity() + angle_rad.cross_matrix().pow(2) / 12.0;
        (from_from_to.angle() < 0.6 && span_s > 0.0).then(|| Self {
            radps: angle_rad / span_s,
            by_from: (odd - even) / span_s,
            by_to: (odd + even) / span_s,
        })
    }
}

/// The angular acceleration over three frames, which should be small.
fn smooth_attitude(three: &[TiedFrame], sigma_radps2: f64) -> Option<Prior> {
    let before = MeanSpin::between(&three[0], &three[1])?;
    let after = MeanSpin::between(&three[1], &three[2])?;
    let weight = 2.0 / (three[2].time_s - three[0].time_s) / sigma_radps2;
    let jacobians = three.iter().zip([-before.by_from, after.by_from - before.by_to, after.by_to]);
    Some(Prior {
        residual: (after.radps - before.radps) * weight,
        jacobians: jacobians
            .map(|(tied, by_rotation)| (tied.frame, side_by_side(by_rotation * weight, Matrix3::zeros())))
            .collect(),
    })
}
