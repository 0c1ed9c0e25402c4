//! A flight under thrust: it climbs, crosses, sways to both sides and comes down, leaning the way that it is pushed.

use std::f64::consts::{PI, TAU};

use hopmap_motion::{Dynamics, State};
use nalgebra::{Point3, UnitQuaternion, Vector3};

use super::scene::Thrust;

/// Rates are central differences over this share of the flight.
const STEP_SHARE: f64 = 1e-4;
/// A third harmonic of this size flattens the top of the climb.
const FLATTENING: f64 = 0.12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PoweredPath {
    from_m: Point3<f64>,
    step_m: Vector3<f64>,
    thrust: Thrust,
    dynamics: Dynamics,
    pub duration_s: f64,
}

impl PoweredPath {
    pub fn new(from_m: Point3<f64>, to_m: Point3<f64>, thrust: Thrust, dynamics: Dynamics) -> Self {
        let step_m = to_m - from_m;
        Self { from_m, step_m, thrust, dynamics, duration_s: step_m.xy().norm() / thrust.speed_mps }
    }

    fn position_m(&self, time_s: f64) -> Point3<f64> {
        let phase_rad = PI * time_s / self.duration_s;
        let progress = (2.0 * phase_rad - (2.0 * phase_rad).sin()) / TAU;
        let lift = (phase_rad.sin() + FLATTENING * (3.0 * phase_rad).sin()) / (1.0 - FLATTENING);
        let sway = phase_rad.sin().powi(2) * (4.0 * phase_rad).sin();
        let left = Vector3::z().cross(&self.step_m).normalize();
        self.from_m
            + self.step_m * progress
            + Vector3::z() * (self.thrust.height_m * lift)
            + left * (self.thrust.sway_m * sway)
    }

    pub fn step_s(&self) -> f64 {
        STEP_SHARE * self.duration_s
    }

    pub fn at(&self, time_s: f64) -> State {
        let step_m = self.position_m(time_s + self.step_s()) - self.position_m(time_s - self.step_s());
        State { time_s, position_m: self.position_m(time_s), velocity_mps: step_m / (2.0 * self.step_s()) }
    }

    /// The specific force, in the site frame's axes.
    pub fn force_mps2(&self, time_s: f64) -> Vector3<f64> {
        let gained_mps = self.at(time_s + self.step_s()).velocity_mps - self.at(time_s - self.step_s()).velocity_mps;
        let State { position_m, velocity_mps, .. } = self.at(time_s);
        gained_mps / (2.0 * self.step_s()) - self.dynamics.acceleration_mps2(&position_m, &velocity_mps)
    }

    /// The turn from upright that points the engine along the force.
    pub fn lean(&self, time_s: f64) -> UnitQuaternion<f64> {
        UnitQuaternion::rotation_between(&Vector3::z(), &self.force_mps2(time_s)).unwrap_or_default()
    }
}
