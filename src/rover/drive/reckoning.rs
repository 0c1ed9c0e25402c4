//! Dead reckoning: by the encoders alone, and by an error-state Kalman filter over encoders, gyro and accelerometer.
//!
//! The filter learns the sensors' own errors as it goes. Unequal wheels and a gyro's bias look alike at a steady speed,
//! and are told apart best by a few seconds at rest.

use nalgebra::{SMatrix, SVector};

use crate::data::{Reading, SensorErrors, Stance};

const X: usize = 0;
const Y: usize = 1;
const HEADING: usize = 2;
/// These two are means over the latest interval.
const SPEED: usize = 3;
const TURN: usize = 4;
const GYRO_BIAS: usize = 5;
const ACCEL_BIAS: usize = 6;
/// Shares by which the left wheel, then the right, reads long; and by which the track is wider than stated.
const WHEELS: usize = 7;
const TRACK: usize = 9;
const STATES: usize = 10;

/// Of a speed or a rate of turn that nothing is known of.
const OPEN_SIGMA: f64 = 10.0;
/// A wheel that is further from the estimate than this many sigmas is slipping.
const SLIP_SIGMAS: f64 = 5.0;

type Vector = SVector<f64, STATES>;
type Matrix = SMatrix<f64, STATES, STATES>;

/// A stance for each reading.
pub fn by_encoders(readings: &[Reading], start: Stance, track_m: f64) -> Vec<Stance> {
    let mut stances = vec![start];
    for (k, pair) in readings.windows(2).enumerate() {
        let [left_m, right_m] = [0, 1].map(|side| pair[1].wheels_m[side] - pair[0].wheels_m[side]);
        stances.push(stances[k].advanced((left_m + right_m) / 2.0, (right_m - left_m) / track_m));
    }
    stances
}

/// A stance for each reading, and the sigma of the last one's distance from the truth.
pub fn by_filter(readings: &[Reading], start: Stance, track_m: f64, errors: &SensorErrors) -> (Vec<Stance>, f64) {
    let (wheel, track) = (errors.wheel_pct / 100.0, errors.track_pct / 100.0);
    let (gyro, accel) = (errors.gyro_bias_degps.to_radians(), errors.accel_bias_mps2);
    let sigmas = Vector::from([0.0, 0.0, 0.0, OPEN_SIGMA, OPEN_SIGMA, gyro, accel, wheel, wheel, track]);
    let mut filter =
        Filter { nominal: Vector::zeros(), covariance: Matrix::from_diagonal(&sigmas.component_mul(&sigmas)) };
    filter.set_stance(start);
    let step = |pair: &[Reading]| {
        let span_s = pair[1].time_s - pair[0].time_s;
        filter.accelerate(pair[1].forward_mps2, span_s, errors);
        filter.hear_gyro(pair[1].turn_radps, span_s, errors);
        for side in 0..2 {
            filter.hear_wheel(side, pair[1].wheels_m[side] - pair[0].wheels_m[side], span_s, track_m, errors);
        }
        filter.travel(span_s)
    };
    let stances = [start].into_iter().chain(readings.windows(2).map(step)).collect();
    (stances, (filter.covariance[(X, X)] + filter.covariance[(Y, Y)]).sqrt())
}

/// The covariance is of the nominal state's error, which is estimated, added and reset with each measurement.
struct Filter {
    nominal: Vector,
    covariance: Matrix,
}

impl Filter {
    fn set_stance(&mut self, stance: Stance) {
        (self.nominal[X], self.nominal[Y], self.nominal[HEADING]) =
            (stance.place_m.x, stance.place_m.y, stance.heading_rad);
    }

    /// `changes` are the entries by which the errors' transition differs from the identity.
    fn propagate(&mut self, changes: &[(usize, usize, f64)]) {
        let mut transition = Matrix::identity();
        changes.iter().for_each(|&(row, column, value)| transition[(row, column)] += value);
        self.covariance = transition * self.covariance * transition.transpose();
    }

    fn accelerate(&mut self, forward_mps2: f64, span_s: f64, errors: &SensorErrors) {
        self.nominal[SPEED] += (forward_mps2 - self.nominal[ACCEL_BIAS]) * span_s;
        // Steering may change the rate of turn at once.
        self.propagate(&[(SPEED, ACCEL_BIAS, -span_s), (TURN, TURN, -1.0)]);
        self.covariance[(SPEED, SPEED)] += errors.accel_noise.powi(2) * span_s;
        self.covariance[(TURN, TURN)] = OPEN_SIGMA.powi(2);
        self.covariance[(GYRO_BIAS, GYRO_BIAS)] += errors.gyro_drift.to_radians().powi(2) * span_s;
    }

    fn hear_gyro(&mut self, turn_radps: f64, span_s: f64, errors: &SensorErrors) {
        let slopes = Vector::ith(TURN, 1.0) + Vector::ith(GYRO_BIAS, 1.0);
        let variance = errors.gyro_noise.to_radians().powi(2) / span_s;
        self.correct(turn_radps - slopes.dot(&self.nominal), &slopes, variance, f64::INFINITY);
    }

    fn hear_wheel(&mut self, side: usize, way_m: f64, span_s: f64, track_m: f64, errors: &SensorErrors) {
        let (state, arm_m) = (&self.nominal, (side as f64 - 0.5) * track_m);
        let (gain, width) = ((1.0 + state[WHEELS + side]) * span_s, 1.0 + state[TRACK]);
        let speed_mps = state[SPEED] + state[TURN] * arm_m * width;
        let mut slopes = Vector::zeros();
        (slopes[SPEED], slopes[TURN]) = (gain, gain * arm_m * width);
        (slopes[WHEELS + side], slopes[TRACK]) = (speed_mps * span_s, gain * state[TURN] * arm_m);
        let variance = errors.slip.powi(2) * way_m.abs() + errors.count_m.powi(2);
        self.correct(way_m - gain * speed_mps, &slopes, variance, SLIP_SIGMAS);
    }

    /// A surprise beyond `most_sigmas` counts ever less, so that a slip passes but a lasting change is followed.
    fn correct(&mut self, surprise: f64, slopes: &Vector, variance: f64, most_sigmas: f64) {
        let spread = self.covariance * slopes;
        let expected = (slopes.dot(&spread) + variance).max((surprise / most_sigmas).powi(2));
        self.nominal += spread * (surprise / expected);
        self.covariance -= spread * spread.transpose() / expected;
    }

    fn travel(&mut self, span_s: f64) -> Stance {
        let state = self.nominal;
        let before = Stance { place_m: [state[X], state[Y]].into(), heading_rad: state[HEADING] };
        let after = before.advanced(state[SPEED] * span_s, state[TURN] * span_s);
        let (ahead, step_m) = (before.ahead() * span_s, after.place_m - before.place_m);
        self.propagate(&[
            (X, SPEED, ahead.x),
            (Y, SPEED, ahead.y),
            (X, HEADING, -step_m.y),
            (Y, HEADING, step_m.x),
            (HEADING, TURN, span_s),
        ]);
        self.set_stance(after);
        after
    }
}
