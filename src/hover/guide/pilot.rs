//! One axis of a craft with on-off thrusters: where it is, and how long to fire.

use nalgebra::{Matrix3, Vector3};

/// Of a pulse's effect, as a share of it.
const THRUST_SIGMA: f64 = 0.05;
/// Of the steady pull that gravity and sunlight add, as a share of the thrusters' acceleration.
const PULL_SIGMA: f64 = 0.02;
/// It aims to arrive this many intervals early, and then closes what remains over as many.
const SETTLING_INTERVALS: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Thrusters {
    pub acceleration_mps2: f64,
    pub shortest_s: f64,
    /// From one frame, and one decision, to the next.
    pub interval_s: f64,
}

/// A Kalman filter of the place from the aim, the speed and the steady pull.
pub struct Axis {
    thrusters: Thrusters,
    state: Vector3<f64>,
    covariance: Matrix3<f64>,
}

impl Axis {
    /// At rest.
    pub fn new(thrusters: Thrusters) -> Self {
        let sigmas = Vector3::new(0.0, 0.01, PULL_SIGMA * thrusters.acceleration_mps2);
        Self { thrusters, state: Vector3::zeros(), covariance: Matrix3::from_diagonal(&sigmas.component_mul(&sigmas)) }
    }

    /// The aim has changed, so only the speed and the pull are still known.
    pub fn forget_place(&mut self) {
        self.covariance[(0, 0)] += 1e10;
    }

    pub fn measure(&mut self, from_aim_m: f64, sigma_m: f64) {
        let spread = self.covariance.column(0).into_owned();
        let expected = spread.x + sigma_m * sigma_m;
        self.state += spread * (from_aim_m - self.state.x) / expected;
        self.covariance -= spread * spread.transpose() / expected;
    }

    /// The signed length of the pulse to fire now, which it takes as fired. With no time left to give, it stops.
    pub fn fire(&mut self, time_left_s: Option<f64>) -> f64 {
        let Thrusters { acceleration_mps2, shortest_s, interval_s } = self.thrusters;
        let settling_s = SETTLING_INTERVALS * interval_s;
        let wanted_mps =
            time_left_s.map_or(0.0, |left_s| -self.state.x / (left_s - 2.0 * settling_s).max(settling_s / 2.0));
        let change_mps = wanted_mps - self.state.y - self.state.z * interval_s / 2.0;
        let pulse_s = (change_mps / acceleration_mps2).clamp(-interval_s, interval_s);
        // While coasting, an error of a tenth of the speed can wait.
        let pulse_s =
            if pulse_s.abs() < shortest_s || change_mps.abs() < 0.1 * wanted_mps.abs() { 0.0 } else { pulse_s };
        let transition =
            Matrix3::new(1.0, interval_s, interval_s * interval_s / 2.0, 0.0, 1.0, interval_s, 0.0, 0.0, 1.0);
        let kick = Vector3::new(interval_s - pulse_s.abs() / 2.0, 1.0, 0.0) * pulse_s * acceleration_mps2;
        self.state = transition * self.state + kick;
        self.covariance =
            transition * self.covariance * transition.transpose() + kick * kick.transpose() * THRUST_SIGMA.powi(2);
        self.covariance[(1, 1)] += (0.01 * acceleration_mps2 * interval_s).powi(2);
        pulse_s
    }
}
