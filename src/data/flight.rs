//! What the scale stage learns about a hop.

use std::f64::consts::FRAC_1_SQRT_2;

use nalgebra::Point3;
use serde::{Deserialize, Serialize};

use crate::motion::Trajectory;
use crate::stats::median;

/// One-sigma errors.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlightSigmas {
    pub scale_pct: f64,
    /// The angle between the estimated vertical and the true one (root mean square).
    pub vertical_deg: f64,
    /// The distance between the estimated touchdown and the true one, both counted from the launch (root mean square).
    pub touchdown_m: f64,
}

/// Why a posed frame is not tied to the parabola.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum Misfit {
    /// It lies on the parabola, but at another time than it states.
    WrongTime {
        fits_at_s: f64,
    },
    BeforeLaunch,
    AfterTouchdown,
    OffParabola,
    NoTime,
}

/// The fitted flight, in the hop's own frame: the origin at the launch, z up, the ground track along +x.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flight {
    #[serde(rename = "parabola")]
    pub trajectory: Trajectory,
    /// The parabola's time zero on the frames' clock: zero unless the launch time is unknown.
    pub origin_time_s: f64,
    /// Metres to a unit of the unscaled model.
    pub scale: f64,
    pub sigmas: FlightSigmas,
    /// For each posed frame that was taken in flight, or that lies on the parabola all the same: its time on the
    /// parabola, and its camera's distance from it before the two were tied.
    pub residuals_m: Vec<(f64, f64)>,
    /// The frames that are not tied to the flight, each with its reason.
    pub misfits: Vec<(usize, Misfit)>,
    /// How much larger the altimeter's scale is, where it contradicts the parabola's and was therefore not used.
    pub altimeter_conflict_pct: Option<f64>,
}

impl Flight {
    pub fn misfit_of(&self, frame: usize) -> Option<Misfit> {
        self.misfits.iter().find(|(other, _)| *other == frame).map(|&(_, misfit)| misfit)
    }

    /// The time of the last frame in flight, on the trajectory's clock.
    pub fn last_time_s(&self) -> f64 {
        self.residuals_m.iter().map(|&(time_s, _)| time_s).fold(0.0, f64::max)
    }

    /// The median distance of the free poses from the parabola.
    pub fn typical_miss_m(&self) -> f64 {
        median(self.residuals_m.iter().map(|&(_, miss_m)| miss_m)).unwrap_or(0.0)
    }

    /// The time from the first frame that lies on the parabola to the last.
    pub fn falling_s(&self) -> f64 {
        let typical_m = self.typical_miss_m();
        // Exact poses have no typical error, so a thousandth of the fall always passes.
        let limit_m = (10.0 * typical_m).max(1e-3 * self.trajectory.dynamics.sag_m(self.last_time_s()));
        let times_s = || self.residuals_m.iter().filter(|(_, miss_m)| *miss_m <= limit_m).map(|&(time_s, _)| time_s);
        times_s().fold(0.0, f64::max) - times_s().reduce(f64::min).unwrap_or(0.0)
    }

    pub fn launch_angle_deg(&self) -> f64 {
        let velocity_mps = self.trajectory.velocity_mps;
        velocity_mps.z.atan2(velocity_mps.xy().norm()).to_degrees()
    }
}

impl FlightSigmas {
    /// The sigmas with a further relative error of the scale, on a hop of `reach_m`.
    pub fn widened(self, scale_pct: f64, reach_m: f64) -> Self {
        let touchdown_m = self.touchdown_m.hypot(reach_m * scale_pct / 100.0);
        Self { scale_pct: self.scale_pct.hypot(scale_pct), touchdown_m, ..self }
    }

    /// What the vertical and the scale leave open of the height of a point in the hop's frame.
    pub fn height_m(&self, point_m: &Point3<f64>) -> f64 {
        let by_tilt_m = self.vertical_deg.to_radians() * FRAC_1_SQRT_2 * point_m.xy().coords.norm();
        by_tilt_m.hypot(self.scale_pct / 100.0 * point_m.z)
    }
}

impl Misfit {
    /// Whether the frame was taken in flight, so that its motion is known.
    pub fn is_in_flight(&self) -> bool {
        matches!(self, Self::WrongTime { .. })
    }
}

impl std::fmt::Display for Misfit {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::WrongTime { fits_at_s } => write!(out, "wrong timestamp: it fits the parabola at {fits_at_s:.4} s"),
            Self::BeforeLaunch => out.write_str("taken before the launch"),
            Self::AfterTouchdown => out.write_str("taken after touchdown"),
            Self::OffParabola => out.write_str("off the parabola"),
            Self::NoTime => out.write_str("it has no time"),
        }
    }
}
