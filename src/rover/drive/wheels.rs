//! What a rover's encoders, gyro and accelerometer read along a path.

use hopmap_sim::random::{Purpose, Random};

use crate::data::{Reading, SensorErrors, Stance};

const SPAN_S: f64 = 0.02;
const REST_S: f64 = 3.0;
const SPEED_MPS: f64 = 0.3;
const ACCELERATION_MPS2: f64 = 0.3;

/// About how many readings a drive of this length has.
pub fn count_over(length_m: f64) -> f64 {
    (REST_S + length_m / SPEED_MPS) / SPAN_S
}

/// The rover stands for three seconds, and then drives through the stances, which lie close together. Also returns
/// where it truly is at the last reading.
pub fn readings(path: &[Stance], track_m: f64, errors: &SensorErrors, seed: u64) -> (Vec<Reading>, Stance) {
    let mut random = Random::new(seed, Purpose::Wheels, 0);
    let gains = [(); 2].map(|()| 1.0 + errors.wheel_pct / 100.0 * random.normal());
    let arm_m = track_m / 2.0 * (1.0 + errors.track_pct / 100.0 * random.normal());
    let (mut gyro_bias_degps, accel_bias_mps2) =
        (errors.gyro_bias_degps * random.normal(), errors.accel_bias_mps2 * random.normal());
    let mut ways_m = vec![0.0];
    path.windows(2).for_each(|pair| ways_m.push(ways_m[ways_m.len() - 1] + (pair[1].place_m - pair[0].place_m).norm()));
    let heading_at = |way_m: f64| {
        let next = ways_m.partition_point(|&at_m| at_m <= way_m).min(path.len() - 1);
        let last = next.saturating_sub(1);
        let share = (way_m - ways_m[last]) / (ways_m[next] - ways_m[last]).max(1e-12);
        path[last].heading_rad + share.min(1.0) * (path[next].heading_rad - path[last].heading_rad)
    };
    let (mut truth, mut way_m, mut speed_mps) = (path[0], 0.0, 0.0);
    let mut readings = vec![Reading { time_s: 0.0, wheels_m: [0.0; 2], turn_radps: 0.0, forward_mps2: 0.0 }];
    while let Some(&Reading { time_s, wheels_m, .. }) =
        readings.last().filter(|it| it.time_s < REST_S || way_m < ways_m[path.len() - 1])
    {
        let gain_mps = if time_s < REST_S { 0.0 } else { (ACCELERATION_MPS2 * SPAN_S).min(SPEED_MPS - speed_mps) };
        speed_mps += gain_mps;
        way_m += speed_mps * SPAN_S;
        let turn_rad = heading_at(way_m) - truth.heading_rad;
        truth = truth.advanced(speed_mps * SPAN_S, turn_rad);
        gyro_bias_degps += errors.gyro_drift * SPAN_S.sqrt() * random.normal();
        let wheel = |side: usize| {
            let step_m = speed_mps * SPAN_S + turn_rad * arm_m * [-1.0, 1.0][side];
            wheels_m[side]
                + gains[side] * step_m
                + (errors.slip * step_m.abs().sqrt()).hypot(errors.count_m) * random.normal()
        };
        readings.push(Reading {
            time_s: time_s + SPAN_S,
            wheels_m: [0, 1].map(wheel),
            turn_radps: turn_rad / SPAN_S
                + (gyro_bias_degps + errors.gyro_noise / SPAN_S.sqrt() * random.normal()).to_radians(),
            forward_mps2: gain_mps / SPAN_S + accel_bias_mps2 + errors.accel_noise / SPAN_S.sqrt() * random.normal(),
        });
    }
    (readings, truth)
}
