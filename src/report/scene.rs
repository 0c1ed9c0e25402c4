//! What the page's map and 3D view show, as their scripts read it.

use nalgebra::{Point2, Point3, Vector3};
use serde::{Deserialize, Serialize};

use super::pictures::{Layer, colour_of, exposure};
use crate::data::cloud::{Cloud, PLAIN_GREY};
use crate::data::site::{Decision, Method};
use crate::motion::Dynamics;
use crate::stats::quantile;

/// The share of the points at each end of each axis that the 3D view leaves out, so that strays do not shrink it.
const STRAY_SHARE: f64 = 0.002;

#[derive(Serialize, Deserialize)]
pub struct Scene {
    pub is_metric: bool,
    pub layers: Vec<MapLayer>,
    pub hops: Vec<Hop>,
    /// Whether the last of `hops` is the mission's last, and has choices.
    pub has_next_hop: bool,
    pub goal_m: Option<Point2<f64>>,
    pub points: Points,
}

#[derive(Serialize, Deserialize)]
pub struct MapLayer {
    pub name: String,
    /// Otherwise it is opaque.
    pub is_mask: bool,
    /// The image's file; on the page, its data.
    pub source: String,
    corners_m: (Point2<f64>, Point2<f64>),
    legend: Vec<([u8; 3], String)>,
}

#[derive(Serialize, Deserialize)]
pub struct Hop {
    pub name: String,
    /// From launch to touchdown.
    pub path_m: Vec<Point3<f64>>,
    pub choices: Vec<Arc>,
}

/// The flight that a method proposes.
#[derive(Serialize, Deserialize)]
pub struct Arc {
    pub method: Method,
    colour: [u8; 3],
    /// It ends on the ground at the site.
    pub path_m: Vec<Point3<f64>>,
}

/// A point takes nine bytes: x, y and z as little-endian 16-bit shares of the box, then red, green and blue.
#[derive(Serialize, Deserialize)]
pub struct Points {
    low_m: Point3<f64>,
    size_m: Vector3<f64>,
    /// The bytes' file; on the page, the bytes in Base64.
    pub source: String,
}

impl MapLayer {
    pub fn new<Image>(name: &str, is_mask: bool, source: String, layer: Layer<Image>) -> Self {
        Self { name: name.into(), is_mask, source, corners_m: layer.corners_m, legend: layer.legend }
    }
}

impl Arc {
    pub fn of(decision: &Decision, dynamics: Dynamics) -> Option<Self> {
        let (site, launch_m) = (decision.site?, decision.launch_from_m);
        let (angle_rad, step_m) = (site.launch_angle_deg.to_radians(), site.place_m() - launch_m.xy());
        let flight_s = site.distance_m / (site.speed_mps * angle_rad.cos());
        let place_m = |share: f64| {
            let time_s = share * flight_s;
            launch_m + (step_m * share).push(dynamics.rise_m(site.speed_mps * angle_rad.sin(), time_s))
        };
        let in_flight = (0..=24).map(|step| place_m(f64::from(step) / 24.0));
        let path_m = in_flight.chain([Point3::new(site.x_m, site.y_m, site.z_m)]).collect();
        Some(Self { method: decision.method, colour: colour_of(decision.method).0, path_m })
    }
}

impl Points {
    /// Also returns the bytes.
    pub fn packed(cloud: Cloud, source: &str) -> (Self, Vec<u8>) {
        let end = |share| Vector3::from_fn(|k, _| quantile(cloud.points.iter().map(|at| at[k]), share).unwrap_or(0.0));
        let (low_m, high_m) = (end(STRAY_SHARE), end(1.0 - STRAY_SHARE));
        let margin_m = Vector3::repeat(0.02 * (high_m - low_m).max() + 1e-9);
        let (low_m, size_m) = (Point3::from(low_m - margin_m), high_m - low_m + 2.0 * margin_m);
        let colours = cloud.colours.unwrap_or_else(|| vec![PLAIN_GREY; cloud.points.len()]);
        let (expose, mut bytes) = (exposure(colours.iter().copied()), Vec::new());
        for (point, &colour) in cloud.points.iter().zip(&colours) {
            let shares = (point - low_m).component_div(&size_m);
            if shares.iter().all(|share| (0.0..=1.0).contains(share)) {
                bytes.extend(shares.iter().flat_map(|share| ((share * 65535.0).round() as u16).to_le_bytes()));
                bytes.extend(expose(colour).0);
            }
        }
        (Self { low_m, size_m, source: source.into() }, bytes)
    }
}
