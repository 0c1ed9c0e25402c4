//! What the page's map and 3D view show, as their scripts read it.

use std::collections::BTreeMap;

use hopmap_base::stats::quantile;
use hopmap_data::cloud::{Cloud, PLAIN_GREY};
use hopmap_data::site::{Decision, Method};
use hopmap_motion::{Dynamics, Launch, Trajectory};
use nalgebra::{Point2, Point3, Vector3};
use serde::{Deserialize, Serialize};

use super::pictures::{Layer, colour_of, exposure};
use super::readout::PackedGrid;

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
    pub points: PackedCloud,
    /// `height`, `slope` and `risk`, as far as they are known.
    #[serde(default)]
    pub grids: BTreeMap<String, PackedGrid>,
    /// The x, y, width and height of each rock that is over the hopper's limit.
    #[serde(default)]
    pub rocks_m: Vec<[f32; 4]>,
}

#[derive(Serialize, Deserialize)]
pub struct MapLayer {
    pub name: String,
    /// A mask is laid over another layer. Any other layer is opaque.
    pub is_mask: bool,
    /// The name of the image's file. For the page, it is replaced by the image's data URL.
    pub source: String,
    corners_m: (Point2<f64>, Point2<f64>),
    legend: Vec<([u8; 3], String)>,
}

#[derive(Serialize, Deserialize)]
pub struct Hop {
    pub name: String,
    /// The path from launch to touchdown.
    pub path_m: Vec<Point3<f64>>,
    pub choices: Vec<ProposedFlight>,
}

/// The flight that a method proposes.
#[derive(Serialize, Deserialize)]
pub struct ProposedFlight {
    pub method: Method,
    colour: [u8; 3],
    /// The path ends on the ground at the site.
    pub path_m: Vec<Point3<f64>>,
    /// The sigmas of the launch scatter along and across the track.
    #[serde(default)]
    sigmas_m: [f64; 2],
}

/// The cloud of the 3D view, and the box around it.
///
/// A point takes nine bytes: x, y and z as little-endian 16-bit shares of the box, then red, green and blue.
#[derive(Serialize, Deserialize)]
pub struct PackedCloud {
    low_m: Point3<f64>,
    size_m: Vector3<f64>,
    /// The name of the bytes' file. For the page, it is replaced by the bytes in Base64.
    pub source: String,
}

impl Scene {
    /// The name of the mask that the map opens with. The recommended method's is the first.
    pub fn recommended_mask(&self) -> Option<&str> {
        self.layers.iter().find(|layer| layer.is_mask).map(|layer| layer.name.as_str())
    }
}

impl MapLayer {
    pub fn new<Image>(name: &str, is_mask: bool, source: String, layer: Layer<Image>) -> Self {
        Self { name: name.into(), is_mask, source, corners_m: layer.corners_m, legend: layer.legend }
    }
}

impl ProposedFlight {
    /// The flight to the site of a decision, if that has one.
    pub fn of(decision: &Decision, dynamics: Dynamics) -> Option<Self> {
        let site = decision.site?;
        let launch = Launch {
            from_m: decision.launch_from_m,
            heading_rad: site.heading_deg.to_radians(),
            elevation_rad: site.launch_angle_deg.to_radians(),
            speed_mps: site.speed_mps,
        };
        let trajectory = Trajectory::new(&launch, dynamics.with_drag(decision.drag_per_m));
        let flight_s = trajectory.time_at_range_s(site.distance_m);
        let place_m = |share: f64| trajectory.position_m(share * flight_s);
        let in_flight = (0..=24).map(|step| place_m(f64::from(step) / 24.0));
        let path_m = in_flight.chain([Point3::new(site.x_m, site.y_m, site.z_m)]).collect();
        Some(Self {
            method: decision.method,
            colour: colour_of(decision.method).0,
            path_m,
            sigmas_m: [site.sigma_along_m, site.sigma_across_m],
        })
    }
}

impl PackedCloud {
    /// Packs a cloud, and also returns the bytes that belong in the file `source`.
    pub fn packed(cloud: Cloud, source: &str) -> (Self, Vec<u8>) {
        let quantiles_m = |share| {
            Vector3::from_fn(|axis, _| quantile(cloud.points.iter().map(|point| point[axis]), share).unwrap_or(0.0))
        };
        let (core_low_m, core_high_m) = (quantiles_m(STRAY_SHARE), quantiles_m(1.0 - STRAY_SHARE));
        let margin_m = Vector3::repeat(0.02 * (core_high_m - core_low_m).max() + 1e-9);
        let low_m = Point3::from(core_low_m - margin_m);
        let size_m = core_high_m - core_low_m + 2.0 * margin_m;
        let colours = cloud.colours.unwrap_or_else(|| vec![PLAIN_GREY; cloud.points.len()]);
        let expose = exposure(colours.iter().copied());
        let mut bytes = Vec::new();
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
