//! The contents of `traverse.json`.

use hopmap_data::site::{Method, Site};
use nalgebra::Point2;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct Study {
    pub format_version: u32,
    pub scene: String,
    pub sensing: Sensing,
    pub goal_radius_m: f64,
    pub max_hops: usize,
    pub tallies: Vec<Tally>,
    pub journeys: Vec<Journey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Sensing {
    /// Render each hop's frames and reconstruct them
    Images,
    /// Take the visible true ground, with noise
    Truth,
}

/// One method on the world of one seed.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Journey {
    pub seed: u64,
    pub method: Method,
    pub ending: Ending,
    /// Of any ending but an arrival.
    pub cause: Option<String>,
    pub hops: Vec<FlownHop>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Arrived,
    /// A first contact on a true hazard.
    Crashed,
    /// The method had no site.
    DeadEnd,
    OutOfHops,
}

/// The places are the true ones.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FlownHop {
    /// Absent for the first hop, which the scene gives.
    pub command: Option<Site>,
    pub launch_m: Point2<f64>,
    /// Absent beyond the ground's edge.
    pub touchdown_m: Option<Point2<f64>>,
    /// Absent after a crash.
    pub rest_m: Option<Point2<f64>>,
    pub rests_on_hazard: bool,
}

/// One method over all seeds.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Tally {
    pub method: Method,
    pub seeds: usize,
    pub arrivals: Share,
    pub crashes: Share,
    pub dead_ends: Share,
    pub out_of_hops: Share,
    /// Over the arrivals, with the half width of the mean's 95% interval.
    pub mean_hops: Option<f64>,
    pub mean_hops_margin: Option<f64>,
    /// Of chosen hops.
    pub rests_on_hazards: usize,
    /// From the method's own forecasts, if it makes any.
    pub predicted_crashes: Option<Prediction>,
    pub predicted_rests_on_hazards: Option<Prediction>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Share {
    pub count: usize,
    /// Wilson's 95% interval.
    pub interval_pct: [f64; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Prediction {
    pub expected: f64,
    /// The counts from the 2.5% quantile to the 97.5% one.
    pub interval: [usize; 2],
}
