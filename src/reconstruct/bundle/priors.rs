//! What is known besides the images: a plausible lens, and the flight.

use hopmap_geometry::intrinsics::COUNT;
use hopmap_geometry::pose::MovingPose;
use nalgebra::{Matrix3, Matrix3x6, Vector3};

use super::{Bundle, relief};

/// Three residuals in sigmas, and their derivatives by the blocks that they touch.
pub struct Prior {
    pub residual: Vector3<f64>,
    pub jacobians: Vec<(usize, Matrix3x6<f64>)>,
}

/// A posed frame with its time in the flight.
pub struct TiedFrame<'a> {
    pub frame: usize,
    pub time_s: f64,
    pub pose: &'a MovingPose,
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
    let mut priors = flight.gauge(&bundle.model, bundle.flight_block());
    priors.extend(bundle.relief.iter().map(|shift| {
        let mut jacobian = Matrix3x6::zeros();
        jacobian.fixed_view_mut::<2, 2>(0, relief::INDEX % 6).fill_diagonal(relief::SIGMA_PX.recip());
        Prior {
            residual: shift.amounts_px.push(0.0) / relief::SIGMA_PX,
            jacobians: vec![(bundle.lens_block() + 1, jacobian)],
        }
    }));
    priors.extend(flight.priors(&bundle.model, bundle.flight_block()));
    priors
}

pub fn side_by_side(left: Matrix3<f64>, right: Matrix3<f64>) -> Matrix3x6<f64> {
    Matrix3x6::from_fn(|r, c| if c < 3 { left[(r, c)] } else { right[(r, c - 3)] })
}

/// The Jacobian by a block whose only unknown is its first.
pub fn first_column(column: Vector3<f64>) -> Matrix3x6<f64> {
    Matrix3x6::from_fn(|row, index| if index == 0 { column[row] } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use hopmap_data::calibration::{CameraPrior, StatedSigmas};
    use hopmap_data::flight::Heading;
    use hopmap_data::inertial::{CheckedLog, InertialRecord, InertialUnit};
    use hopmap_geometry::camera::{Camera, Lens};
    use hopmap_motion::{InertialLog, Reading, Turning};
    use hopmap_testing::hop::synthetic_hop;
    use nalgebra::DVector;

    use super::*;
    use crate::bundle::FlightTie;

    fn tied_bundle() -> Bundle {
        let camera =
            Camera { offset_m: Vector3::new(0.1, -0.2, 0.3), ..Camera::centred(Lens::Pinhole, 640, 480, 400.0) };
        let hop = synthetic_hop(camera, 0.3, 0.0);
        let flight = FlightTie {
            trajectory: hop.trajectory,
            times_s: hop.times_s,
            path_sigma_m: 0.5,
            time_sigma_s: 0.2,
            spin_sigma_radps2: 3.0,
            heading: None,
            inertial: None,
            bounces: vec![vec![(11, 0.1), (12, 0.3), (13, 0.4), (14, 0.7)]],
            offset_sigma_m: None,
        };
        let prior = CameraPrior::stated(Camera { fx: 380.0, ..hop.model.camera }, &StatedSigmas::default());
        let relief = Some(relief::ReliefShift::new(&hop.model, [0.3, -0.2].into()));
        Bundle { model: hop.model, lens: Some(prior), inflation: 3.0, flight: Some(flight), relief }
    }

    fn on_turning_body(mut bundle: Bundle) -> Bundle {
        let flight = bundle.flight.as_mut().unwrap();
        flight.trajectory.dynamics.turning = Some(Turning::at_site(300.0, 0.4, 1.0, 400.0));
        flight.heading = Some(Heading::stated(0.2, 0.05));
        // The weight of a clock's error follows the velocity, which is left out of the derivatives.
        flight.time_sigma_s = 0.0;
        bundle
    }

    /// The gauge has no residual under thrust, so it is passed over.
    fn assert_derivatives(bundle: &Bundle, tolerance: f64) {
        let steps = DVector::from_fn(6 * bundle.block_count(), |i, _| (i as f64 * 1.3).sin() * 1e-7);
        let pairs = of_flight(bundle).into_iter().zip(of_flight(&bundle.moved(&steps, &[])));
        let gauge_count = if bundle.flight.as_ref().unwrap().is_powered() { 2 } else { 0 };
        let of_lenses = of_lens(bundle).into_iter().zip(of_lens(&bundle.moved(&steps, &[])));
        for (before, after) in pairs.skip(gauge_count).chain(of_lenses) {
            let predicted: Vector3<f64> =
                before.jacobians.iter().map(|(block, by)| by * steps.fixed_rows::<6>(6 * block)).sum();
            let miss = (after.residual - before.residual - predicted).norm();
            assert!(miss < tolerance * predicted.norm(), "{miss} of {}", predicted.norm());
        }
    }

    #[test]
    fn jacobians_match_finite_differences() {
        assert_derivatives(&tied_bundle(), 1e-4);
        let mut with_all = on_turning_body(tied_bundle());
        with_all.flight.as_mut().unwrap().offset_sigma_m = Some(0.1);
        assert_derivatives(&with_all, 1e-4);
    }

    #[test]
    fn the_jacobians_of_an_inertial_log_match_finite_differences() {
        let reading = |k: i32| {
            let time_s = 0.01 * f64::from(k);
            let force_mps2 = Vector3::new(time_s.sin(), -1.5, 0.4 * time_s);
            Reading { time_s, force_mps2, rate_radps: Vector3::new(-0.06, 0.05, 0.08) + force_mps2 * 1e-4 }
        };
        let log = InertialLog::try_from((0..400).map(reading).collect::<Vec<_>>()).unwrap();
        let unit = InertialUnit { offset_m: Vector3::new(0.05, 0.0, -0.1), ..InertialUnit::default() };
        let log = Arc::new(CheckedLog { is_powered: true, ..CheckedLog::as_stated(InertialRecord { log, unit }) });
        for (mut bundle, tolerance) in [(tied_bundle(), 1e-3), (on_turning_body(tied_bundle()), 2e-2)] {
            bundle.flight.as_mut().unwrap().tie_log(&bundle.model, log.clone(), log.start, 0.0);
            assert_derivatives(&bundle, tolerance);
        }
    }
}
