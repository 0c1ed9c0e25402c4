//! What is known besides the images: free fall, a smooth attitude, and a plausible lens.

use nalgebra::{Matrix3, Matrix3x6, Vector3};

use super::{Bundle, relief};
use crate::data::model::Model;
use crate::geometry::intrinsics::COUNT;
use crate::geometry::pose::MovingPose;
use crate::motion::Trajectory;

/// The tie between the poses and a flight. The model must be in metres with z up. The launch stays at the origin, heading along +x.
#[derive(Clone)]
pub struct FreeFall {
    pub trajectory: Trajectory,
    /// For each frame, its time if it is tied to the parabola.
    pub times_s: Vec<Option<f64>>,
    /// How far the centre of mass may lie off the parabola, and a frame off its time.
    pub path_sigma_m: f64,
    pub time_sigma_s: f64,
    /// The sigma of the angular acceleration.
    pub spin_sigma_radps2: f64,
}

/// Three residuals in sigmas, and their derivatives by the blocks that they touch.
pub struct Prior {
    pub residual: Vector3<f64>,
    pub jacobians: Vec<(usize, Matrix3x6<f64>)>,
}

pub fn priors(bundle: &Bundle) -> Vec<Prior> {
    of_lens(bundle).into_iter().chain(of_flight(bundle)).collect()
}

/// The intrinsics' distances from their prior, three at a time.
pub fn of_lens(bundle: &Bundle) -> Vec<Prior> {
    let Some(prior) = &bundle.lens else { return Vec::new() };
    let deviations = prior.deviations(&bundle.model.camera) * bundle.inflation;
    let three_from = |first: usize| {
        let (mut residual, mut jacobian) = (Vector3::zeros(), Matrix3x6::zeros());
        for k in (first..COUNT.min(first + 3)).filter(|&k| prior.sigmas[k] > 0.0) {
            residual[k - first] = deviations[k];
            jacobian[(k - first, k % 6)] = bundle.inflation / prior.sigmas[k];
        }
        Prior { residual, jacobians: vec![(bundle.lens_block() + first / 6, jacobian)] }
    };
    (0..COUNT).step_by(3).map(three_from).collect()
}

/// The gauge, the relief's prior, and each frame's tie to the flight and to its neighbours' attitude.
pub fn of_flight(bundle: &Bundle) -> Vec<Prior> {
    let Some(flight) = &bundle.flight else { return Vec::new() };
    let tied = flight.tied(&bundle.model);
    let mut priors = Vec::from(gauge(flight, bundle.flight_block(), bundle.model.extent()));
    priors.extend(bundle.relief.iter().map(|shift| {
        let mut jacobian = Matrix3x6::zeros();
        jacobian.fixed_view_mut::<2, 2>(0, relief::INDEX % 6).fill_diagonal(relief::SIGMA_PX.recip());
        Prior {
            residual: shift.amounts_px.push(0.0) / relief::SIGMA_PX,
            jacobians: vec![(bundle.lens_block() + 1, jacobian)],
        }
    }));
    priors.extend(tied.iter().map(|frame| on_trajectory(bundle, flight, frame)));
    priors.extend(tied.windows(3).filter_map(|three| smooth_attitude(three, flight.spin_sigma_radps2)));
    priors
}

struct TiedFrame<'a> {
    frame: usize,
    time_s: f64,
    pose: &'a MovingPose,
}

impl FreeFall {
    fn tied<'a>(&self, model: &'a Model) -> Vec<TiedFrame<'a>> {
        model
            .posed()
            .filter_map(|(frame, pose)| Some(TiedFrame { frame, time_s: self.times_s[frame]?, pose }))
            .collect()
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
}

fn side_by_side(left: Matrix3<f64>, right: Matrix3<f64>) -> Matrix3x6<f64> {
    Matrix3x6::from_fn(|r, c| if c < 3 { left[(r, c)] } else { right[(r, c - 3)] })
}

/// Neither images nor gravity fix the position or the heading.
fn gauge(flight: &FreeFall, block: usize, extent_m: f64) -> [Prior; 2] {
    let place = Matrix3::identity() * (1e6 / extent_m);
    let across = Matrix3::from_diagonal(&Vector3::y()) * (1e6 / flight.trajectory.dynamics.typical_speed_mps(extent_m));
    [
        Prior {
            residual: place * flight.trajectory.launch_m.coords,
            jacobians: vec![(block, side_by_side(place, Matrix3::zeros()))],
        },
        Prior {
            residual: across * flight.trajectory.velocity_mps,
            jacobians: vec![(block, side_by_side(Matrix3::zeros(), across))],
        },
    ]
}

fn on_trajectory(bundle: &Bundle, flight: &FreeFall, &TiedFrame { frame, time_s, pose }: &TiedFrame) -> Prior {
    let offset_m = bundle.model.camera.offset_m;
    let world_from_camera = pose.world_from_camera.rotation.to_rotation_matrix();
    // An error of the clock moves a frame along the path only.
    let velocity_mps = flight.trajectory.velocity_at_mps(time_s);
    let along = velocity_mps * velocity_mps.transpose() / velocity_mps.norm_squared().max(1e-30);
    let along_sigma_m = flight.path_sigma_m.hypot(flight.time_sigma_s * velocity_mps.norm());
    let weight = along / along_sigma_m + (Matrix3::identity() - along) / flight.path_sigma_m;
    let (by_launch_point, by_launch_velocity) = flight.trajectory.position_by_launch(time_s);
    Prior {
        residual: weight * (pose.centre() - world_from_camera * offset_m - flight.trajectory.position_m(time_s)),
        jacobians: vec![
            (frame, side_by_side(weight * world_from_camera * offset_m.cross_matrix(), weight)),
            (bundle.flight_block(), side_by_side(-weight * by_launch_point, -weight * by_launch_velocity)),
        ],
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

#[cfg(test)]
mod tests {
    use nalgebra::DVector;

    use super::*;
    use crate::data::calibration::{CameraPrior, StatedSigmas};
    use crate::data::model::tests::synthetic_hop;
    use crate::geometry::camera::{Camera, Lens};

    #[test]
    fn jacobians_match_finite_differences() {
        let camera =
            Camera { offset_m: Vector3::new(0.1, -0.2, 0.3), ..Camera::centred(Lens::Pinhole, 640, 480, 400.0) };
        let hop = synthetic_hop(camera, 0.3, 0.0);
        let flight = FreeFall {
            trajectory: hop.trajectory,
            times_s: hop.times_s,
            path_sigma_m: 0.5,
            time_sigma_s: 0.2,
            spin_sigma_radps2: 3.0,
        };
        let prior = CameraPrior::stated(Camera { fx: 380.0, ..hop.model.camera }, &StatedSigmas::default());
        let relief = Some(relief::ReliefShift::new(&hop.model, [0.3, -0.2].into()));
        let bundle = Bundle { model: hop.model, lens: Some(prior), inflation: 3.0, flight: Some(flight), relief };
        let steps = DVector::from_fn(6 * bundle.block_count(), |i, _| (i as f64 * 1.3).sin() * 1e-7);
        for (before, after) in priors(&bundle).iter().zip(priors(&bundle.moved(&steps, &[]))) {
            let predicted: Vector3<f64> =
                before.jacobians.iter().map(|(block, by)| by * steps.fixed_rows::<6>(6 * block)).sum();
            assert!((after.residual - before.residual - predicted).norm() < 1e-4 * predicted.norm());
        }
    }
}
