//! The values that the rover's methods pass to each other.

use hopmap_data::limits::within;
use hopmap_raster::grid::Grid;
use nalgebra::Point2;
use serde::{Deserialize, Serialize};

/// What the rover would meet with its centre on a cell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Going {
    /// Of a step or a slope beyond its limits under it.
    pub chance: f32,
    /// As a share of its limit.
    pub slope: f32,
}

/// `None` where the ground was not seen.
pub type GoingMap = Grid<Option<Going>>;

/// The cost of each metre over a cell: 1 on the best ground, and infinite in an obstacle.
pub type CostMap = Grid<f32>;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Route {
    /// In the map's units; `None` if there is no way.
    pub length: Option<f64>,
    pub cost: Option<f64>,
    /// The part of the length on ground that was not seen.
    pub unseen_length: Option<f64>,
    /// The highest chance, 0 to 1, of a step or a slope beyond the limits on the ground that was seen.
    pub worst_chance: Option<f32>,
    pub reason: Option<String>,
    pub path: Vec<Point2<f64>>,
}

/// A drive over ground that is found out on the way.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Drive {
    pub length_m: f64,
    /// Why it ended short of the goal.
    pub failure: Option<String>,
    /// Of cells, by all searches.
    pub expansions: usize,
    pub path_m: Vec<Point2<f64>>,
    /// Where the scout stood.
    pub scout_m: Vec<Point2<f64>>,
}

/// A rover on level ground. Its heading runs anticlockwise from +x.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stance {
    pub place_m: Point2<f64>,
    pub heading_rad: f64,
}

/// One row of a rover's log. Rates and accelerations are means since the row before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub time_s: f64,
    /// The ways of the left and the right wheel so far.
    pub wheels_m: [f64; 2],
    pub turn_radps: f64,
    pub forward_mps2: f64,
}

/// One sigma of each error of a rover's sensors.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SensorErrors {
    /// Of each wheel's diameter, and of the track.
    pub wheel_pct: f64,
    pub track_pct: f64,
    /// A wheel's random error after one metre, in metres; and that of one reading.
    pub slip: f64,
    pub count_m: f64,
    pub gyro_bias_degps: f64,
    /// What noise adds to the heading in one second, in degrees; and what the bias wanders in one, in degrees a second.
    pub gyro_noise: f64,
    pub gyro_drift: f64,
    pub accel_bias_mps2: f64,
    /// What noise adds to the speed in one second, in metres a second.
    pub accel_noise: f64,
}

impl Default for SensorErrors {
    fn default() -> Self {
        Self {
            wheel_pct: 0.5,
            track_pct: 2.0,
            slip: 0.003,
            count_m: 2e-5,
            gyro_bias_degps: 0.3,
            gyro_noise: 0.02,
            gyro_drift: 0.002,
            accel_bias_mps2: 0.05,
            accel_noise: 0.01,
        }
    }
}

impl SensorErrors {
    pub fn check(&self) -> Result<(), String> {
        let Self {
            wheel_pct,
            track_pct,
            slip,
            count_m,
            gyro_bias_degps,
            gyro_noise,
            gyro_drift,
            accel_bias_mps2,
            accel_noise,
        } = *self;
        let sigmas = [
            ("wheel_pct", wheel_pct),
            ("track_pct", track_pct),
            ("slip", slip),
            ("count_m", count_m),
            ("gyro_bias_degps", gyro_bias_degps),
            ("gyro_noise", gyro_noise),
            ("gyro_drift", gyro_drift),
            ("accel_bias_mps2", accel_bias_mps2),
            ("accel_noise", accel_noise),
        ];
        sigmas.into_iter().try_for_each(|(key, sigma)| within(key, sigma, 1e-6..=20.0))
    }
}

impl Stance {
    pub fn ahead(&self) -> nalgebra::Vector2<f64> {
        nalgebra::Vector2::new(self.heading_rad.cos(), self.heading_rad.sin())
    }

    pub fn left(&self) -> nalgebra::Vector2<f64> {
        nalgebra::Vector2::new(-self.heading_rad.sin(), self.heading_rad.cos())
    }

    /// After an arc of this length that turns it by this angle.
    pub fn advanced(&self, length_m: f64, turn_rad: f64) -> Self {
        let half_rad = turn_rad / 2.0;
        let chord_m = if half_rad.abs() < 1e-9 { length_m } else { length_m * half_rad.sin() / half_rad };
        let middle = Self { heading_rad: self.heading_rad + half_rad, ..*self };
        Self { place_m: self.place_m + middle.ahead() * chord_m, heading_rad: self.heading_rad + turn_rad }
    }
}

pub fn length_of(path: &[Point2<f64>]) -> f64 {
    path.windows(2).fold(0.0, |sum, ends| sum + (ends[1] - ends[0]).norm())
}
