//! The equation of free flight, and its integration.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Point3, SMatrix, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::State;

/// One step of integration spans at most this angle of the body's fastest natural frequency. A flight's error is then
/// under a millionth of its size.
const MAX_STEP_RAD: f64 = 0.05;
/// Only a flight of many orbits would need more steps.
const MAX_STEPS: f64 = 4096.0;

/// The forces on a body in free flight, in a frame with z up that is fixed to the ground.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dynamics {
    /// What a plumb line feels: everywhere, or on a turning body at its reference point.
    pub gravity_mps2: f64,
    /// Without it gravity is uniform, and a flight is a parabola.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub turning: Option<Turning>,
}

/// A body that turns, and whose gravity is that of a point mass.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Turning {
    pub spin_radps: Vector3<f64>,
    /// The depth of the body's centre below the reference point.
    pub body_radius_m: f64,
    /// The point where the plumb line is -z. The centrifugal force there is part of what the line feels.
    pub reference_m: Point3<f64>,
}

/// The derivatives of a position and a velocity by `N` unknowns, a column each.
pub(super) type Derivatives<const N: usize> = (SMatrix<f64, 3, N>, SMatrix<f64, 3, N>);

impl Turning {
    /// The azimuth is that of +x, clockwise from north. The period is negative if the body turns westward.
    pub fn at_site(period_s: f64, latitude_rad: f64, azimuth_rad: f64, body_radius_m: f64) -> Self {
        let spin_radps = super::direction(azimuth_rad, latitude_rad) * (TAU / period_s);
        Self { spin_radps, body_radius_m, reference_m: Point3::origin() }
    }
}

impl Dynamics {
    pub fn uniform(gravity_mps2: f64) -> Self {
        Self { gravity_mps2, turning: None }
    }

    /// The spin of the ground, which is zero if it does not turn.
    pub fn spin_radps(&self) -> Vector3<f64> {
        self.turning.map_or(Vector3::zeros(), |turning| turning.spin_radps)
    }

    /// The same forces in a frame whose +x has this heading in the present one.
    pub fn facing(self, heading_rad: f64) -> Self {
        let new_from_old = UnitQuaternion::from_scaled_axis(Vector3::z() * -heading_rad);
        let turn = |old: Turning| Turning {
            spin_radps: new_from_old * old.spin_radps,
            reference_m: new_from_old * old.reference_m,
            ..old
        };
        Self { turning: self.turning.map(turn), ..self }
    }

    /// The same body with its reference point at `reference_m`, for maps that have an origin of their own.
    pub fn referred_to(self, reference_m: Point3<f64>) -> Self {
        Self { turning: self.turning.map(|turning| Turning { reference_m, ..turning }), ..self }
    }

    #[inline]
    pub fn acceleration_mps2(&self, position_m: &Point3<f64>, velocity_mps: &Vector3<f64>) -> Vector3<f64> {
        let Some(Turning { spin_radps, body_radius_m, reference_m }) = self.turning else {
            return Vector3::z() * -self.gravity_mps2;
        };
        let offset_m = position_m - reference_m;
        let outward = offset_m / body_radius_m + Vector3::z();
        let up = outward / (outward.norm_squared() * outward.norm());
        up * -self.gravity_mps2 - spin_radps.cross(&(2.0 * velocity_mps + spin_radps.cross(&offset_m)))
    }

    /// The derivatives of the acceleration: by the position, and by the velocity.
    pub fn acceleration_by_state(&self, position_m: &Point3<f64>) -> (Matrix3<f64>, Matrix3<f64>) {
        let Some(Turning { spin_radps, body_radius_m, reference_m }) = self.turning else { return Default::default() };
        let outward = (position_m - reference_m) / body_radius_m + Vector3::z();
        let tidal = outward * outward.transpose() * (3.0 / outward.norm_squared()) - Matrix3::identity();
        let gradient = tidal * (self.gravity_mps2 / body_radius_m / outward.norm().powi(3));
        let spin = spin_radps.cross_matrix();
        (gradient - spin * spin, spin * -2.0)
    }

    /// The derivative of the acceleration by the heading of [`Self::facing`], for a reference point on the z axis.
    pub fn acceleration_by_heading(&self, position_m: &Point3<f64>, velocity_mps: &Vector3<f64>) -> Vector3<f64> {
        let Some(Turning { spin_radps, reference_m, .. }) = self.turning else { return Vector3::zeros() };
        let offset_m = position_m - reference_m;
        let change_radps = spin_radps.cross(&Vector3::z());
        -change_radps.cross(&(2.0 * velocity_mps + spin_radps.cross(&offset_m)))
            - spin_radps.cross(&change_radps.cross(&offset_m))
    }

    /// The number of equal steps in which to integrate over a span.
    pub(super) fn steps_over(&self, span_s: f64) -> usize {
        let radius_m = self.turning.map_or(f64::INFINITY, |turning| turning.body_radius_m);
        let frequency_radps = (2.0 * self.spin_radps().norm()).max((2.0 * self.gravity_mps2 / radius_m).sqrt());
        ((span_s.abs() * frequency_radps / MAX_STEP_RAD).ceil().min(MAX_STEPS) as usize).max(1)
    }

    /// The state after a free flight of `span_s`, which may be negative.
    pub fn advanced(&self, state: &State, span_s: f64) -> State {
        self.advanced_with::<0>(state, Default::default(), span_s, None).0
    }

    /// Integrates the state and its derivatives by Runge and Kutta's method of the fourth order. The column
    /// `heading_column` is the derivative by the heading. The crates for this allocate, and aiming calls it for each cell.
    pub(super) fn advanced_with<const N: usize>(
        &self,
        state: &State,
        derivatives: Derivatives<N>,
        span_s: f64,
        heading_column: Option<usize>,
    ) -> (State, Derivatives<N>) {
        let rates =
            |position_m: &Point3<f64>, velocity_mps: &Vector3<f64>, (of_position, of_velocity): &Derivatives<N>| {
                let mut of_acceleration = SMatrix::<f64, 3, N>::zeros();
                if N > 0 {
                    let (by_position, by_velocity) = self.acceleration_by_state(position_m);
                    of_acceleration = by_position * of_position + by_velocity * of_velocity;
                }
                if let Some(column) = heading_column {
                    let mut column = of_acceleration.column_mut(column);
                    column += self.acceleration_by_heading(position_m, velocity_mps);
                }
                (*velocity_mps, self.acceleration_mps2(position_m, velocity_mps), *of_velocity, of_acceleration)
            };
        let steps = self.steps_over(span_s);
        let step_s = span_s / steps as f64;
        let mut now = (state.position_m, state.velocity_mps, derivatives);
        for _ in 0..steps {
            let (position_m, velocity_mps, (of_position, of_velocity)) = now;
            let mut trial = now;
            for (next_share, weight) in [(0.5, 1.0), (0.5, 2.0), (1.0, 2.0), (0.0, 1.0)] {
                let (velocity, acceleration, of_speed, of_acceleration) = rates(&trial.0, &trial.1, &trial.2);
                let moved = |(position, speed, (a, b)): (Point3<f64>, Vector3<f64>, Derivatives<N>), by_s: f64| {
                    (
                        position + velocity * by_s,
                        speed + acceleration * by_s,
                        (a + of_speed * by_s, b + of_acceleration * by_s),
                    )
                };
                trial = moved((position_m, velocity_mps, (of_position, of_velocity)), next_share * step_s);
                now = moved(now, weight / 6.0 * step_s);
            }
        }
        let (position_m, velocity_mps, derivatives) = now;
        (State { time_s: state.time_s + span_s, position_m, velocity_mps }, derivatives)
    }

    // The rest are the closed forms of uniform gravity. On a turning body they serve as first guesses and as measures.

    /// The time that a body takes to fall this far from rest.
    pub fn fall_time_s(&self, fall_m: f64) -> f64 {
        (2.0 * fall_m / self.gravity_mps2).sqrt()
    }

    /// A speed that is typical of hops of this length.
    pub fn typical_speed_mps(&self, length_m: f64) -> f64 {
        (self.gravity_mps2 * length_m).sqrt()
    }

    /// The height of a flight of `span_s` above the chord between its ends.
    pub fn sag_m(&self, span_s: f64) -> f64 {
        self.gravity_mps2 * span_s.powi(2) / 8.0
    }

    /// The range of a launch over level ground.
    pub fn level_range_m(&self, speed_mps: f64, elevation_rad: f64) -> f64 {
        (2.0 * elevation_rad).sin() / self.gravity_mps2 * speed_mps.powi(2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::examples::asteroid;

    /// Flies in axes that do not turn, where there is neither a Coriolis nor a centrifugal force, and turns the end back.
    /// The axis passes through the reference point, since the rest of the centrifugal force is in the plumb line.
    fn flown_in_inertial_frame(dynamics: &Dynamics, start: &State, span_s: f64) -> Point3<f64> {
        const STEPS: usize = 200_000;
        let (spin_radps, step_s) = (dynamics.spin_radps(), span_s / STEPS as f64);
        let inertial_from_site = |time_s: f64| UnitQuaternion::from_scaled_axis(spin_radps * time_s);
        let mut position_m = start.position_m;
        let mut velocity_mps = start.velocity_mps + spin_radps.cross(&position_m.coords);
        for step in 0..STEPS {
            position_m += velocity_mps * step_s / 2.0;
            let centre_m = inertial_from_site((step as f64 + 0.5) * step_s) * Point3::new(0.0, 0.0, -450.0);
            let inward_m = centre_m - position_m;
            velocity_mps += inward_m * (1.2e-4 * 450.0 * 450.0 / inward_m.norm().powi(3) * step_s);
            position_m += velocity_mps * step_s / 2.0;
        }
        inertial_from_site(-span_s) * position_m
    }

    #[test]
    fn a_flight_on_a_turning_body_matches_one_integrated_in_the_inertial_frame() {
        let velocity_mps = Vector3::new(0.014, -0.004, 0.025);
        let start = State { time_s: 0.0, position_m: Point3::new(9.0, -4.0, 0.7), velocity_mps };
        for (latitude_deg, period_s) in [(-22.0, 27470.0), (90.0, 27470.0), (-90.0, 9000.0), (0.0, -9000.0)] {
            let dynamics = asteroid(latitude_deg, period_s);
            let end_m = dynamics.advanced(&start, 440.0).position_m;
            let miss_m = (end_m - flown_in_inertial_frame(&dynamics, &start, 440.0)).norm();
            assert!(miss_m < 1e-5, "{latitude_deg} {period_s}: {miss_m}");
            assert!((end_m - Dynamics::uniform(1.2e-4).advanced(&start, 440.0).position_m).norm() > 0.2);
        }
    }

    #[test]
    fn a_body_that_falls_on_the_equator_lands_to_the_east() {
        // With +x to the east, the deflection is w g t³ / 3.
        let turning = Turning::at_site(86164.0, 0.0, 90_f64.to_radians(), 6.378e6);
        let dynamics = Dynamics { gravity_mps2: 9.78, turning: Some(turning) };
        let end_m = dynamics.advanced(&State::default(), 5.0).position_m;
        assert!((end_m.x / (TAU / 86164.0 * 9.78 * 125.0 / 3.0) - 1.0).abs() < 1e-4);
    }
}
