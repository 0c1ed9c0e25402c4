//! Known bodies and flights, for the tests of this layer and of those above it.

use crate::{Dynamics, Turning};

/// A body of Ryugu's size, gravity and period.
pub fn asteroid(latitude_deg: f64, period_s: f64) -> Dynamics {
    let turning = Turning::at_site(period_s, latitude_deg.to_radians(), 65_f64.to_radians(), 450.0);
    Dynamics { turning: Some(turning), ..Dynamics::uniform(1.2e-4) }
}

/// The range at which a flight, integrated in small steps, comes down through a height.
pub fn flown_range_m(speed_mps: f64, angle_rad: f64, rise_m: f64, gravity_mps2: f64) -> f64 {
    const STEP_S: f64 = 1e-4;
    let (mut range_m, mut height_m, mut climb_mps) = (0.0, 0.0, speed_mps * angle_rad.sin());
    while climb_mps > 0.0 || height_m > rise_m {
        range_m += speed_mps * angle_rad.cos() * STEP_S;
        height_m += (climb_mps - gravity_mps2 * STEP_S / 2.0) * STEP_S;
        climb_mps -= gravity_mps2 * STEP_S;
    }
    range_m - (height_m - rise_m) / climb_mps * speed_mps * angle_rad.cos()
}
