//! Placing hops in the site frame.
//!
//! Each hop starts where the last came down. A search finds its heading and bounce, ICP corrects them, the ground that
//! both hops saw best settles them, and a pose graph reconciles the links to all earlier hops that it overlaps. Tilt
//! and scale are known from the flight and left alone.

mod appearance;
mod clouds;
mod graph;
mod icp;
mod oriented;
mod overlap;
mod patch;
mod polish;
mod search;
mod sigmas;
mod survey;
mod weights;

use std::f64::consts::PI;

use nalgebra::{Isometry3, Matrix4, Point3, Vector2, Vector3, Vector4};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::clouds::align_clouds;
use self::graph::{Edge, Graph, heading_of, level_pose};
use self::search::Window;
pub use self::survey::Survey;
use crate::data::flight::FlightSigmas;
use crate::data::limits::within;
use crate::data::placement::{HopPlacement, Link};

/// Of a `heading_deg`, and of no heading at all.
const HEADING_SIGMA_RAD: f64 = 4.0f64.to_radians();
const UNKNOWN_HEADING_SIGMA_RAD: f64 = PI / 1.732;
/// Earlier hops that must share this much of a hop's ground to be tried.
const MIN_OVERLAP: f64 = 0.08;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// One sigma of the way from touchdown to the next launch.
    pub bounce_sigma_m: f64,
    /// Use the ground's brightness as well as its shape.
    pub use_images: bool,
    /// The most earlier hops that one hop is linked to.
    pub max_links: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { bounce_sigma_m: 0.6, use_images: true, max_links: 3 }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), String> {
        within("bounce_sigma_m", self.bounce_sigma_m, 0.01..=1000.0)?;
        within("max_links", self.max_links, 1..=100)
    }
}

/// A reconstructed hop, in its own frame.
pub struct Leg {
    pub survey: Survey,
    pub sigmas: FlightSigmas,
    pub touchdown_m: Option<Point3<f64>>,
    /// The last known point of the flight, for want of a touchdown.
    pub last_seen_m: Point3<f64>,
    pub heading_deg: Option<f64>,
    /// In the site frame.
    pub rest_offset_m: Option<Vector2<f64>>,
    /// Hops since the previous leg that were not reconstructed.
    pub lost_before: usize,
}

/// What is known about a hop never depends on later ones, but for its final pose.
pub fn place_hops(legs: &[Leg], settings: &Settings) -> Vec<HopPlacement> {
    let Some(first) = legs.first() else { return Vec::new() };
    let mut graph = Graph::new(level_pose(Vector3::zeros(), first.heading_deg.unwrap_or(0.0).to_radians()));
    let mut history = vec![(Vec::new(), graph.group_of(0), 0.0, None)];
    for hop in 1..legs.len() {
        let (guess, window) = dead_reckoning(&graph, legs, hop, settings);
        let weak = Vector4::new(window.sigma_m, window.sigma_m, window.sigma_m, window.heading_sigma_rad)
            .map(|sigma| sigma.powi(-2));
        graph.push(
            guess,
            Edge::between(hop - 1, hop, graph.poses[hop - 1].inv_mul(&guess), Matrix4::from_diagonal(&weak), false),
        );
        let links = link_hop(&mut graph, legs, hop, &window, settings);
        let reckoned = links.first().map(|link| graph.poses[link.earlier].inv_mul(&guess));
        history.push((
            links,
            graph.group_of(hop),
            (graph.poses[hop].translation.vector - guess.translation.vector).norm(),
            reckoned,
        ));
    }
    let (sigmas, aligned) = (graph.sigmas(), graph.group_of(0));
    let placement = |(hop, (links, known_then, correction_m, earlier_from_reckoned)): (usize, _)| HopPlacement {
        site_from_hop: graph.poses[hop],
        is_aligned: aligned.iter().any(|&(other, _)| other == hop),
        position_sigma_m: sigmas[hop].0,
        heading_sigma_deg: sigmas[hop].1.to_degrees(),
        correction_m,
        links,
        earlier_from_reckoned,
        known_then,
        touchdown_m: legs[hop].touchdown_m,
    };
    history.into_iter().enumerate().map(placement).collect()
}

fn dead_reckoning(graph: &Graph, legs: &[Leg], hop: usize, settings: &Settings) -> (Isometry3<f64>, Window) {
    let (before, leg) = (&legs[hop - 1], &legs[hop]);
    let end_m = before.touchdown_m.unwrap_or(before.last_seen_m);
    let rest_m = (graph.poses[hop - 1] * end_m).coords + before.rest_offset_m.unwrap_or_default().push(0.0);
    // A lost hop went about as far as the last, in any direction.
    let unknown_hops = leg.lost_before as f64 + if before.touchdown_m.is_some() { 0.0 } else { 0.3 };
    let sigma_m = settings.bounce_sigma_m + 0.5 * unknown_hops * end_m.coords.norm();
    let heading_rad = leg.heading_deg.map_or(heading_of(&graph.poses[hop - 1]), f64::to_radians);
    let heading_sigma_rad = leg.heading_deg.map_or(UNKNOWN_HEADING_SIGMA_RAD, |_| HEADING_SIGMA_RAD);
    (level_pose(rest_m, heading_rad), Window { sigma_m, heading_sigma_rad })
}

/// Links a hop to the first of the latest hops that fits, then to the others that it now overlaps most.
fn link_hop(graph: &mut Graph, legs: &[Leg], hop: usize, window: &Window, settings: &Settings) -> Vec<Link> {
    let link_to = |graph: &Graph, earlier: usize, window: Option<&Window>| {
        let (source, target) = (&legs[hop].survey, &legs[earlier].survey);
        let mut guess = graph.poses[earlier].inv_mul(&graph.poses[hop]);
        if let Some(window) = window {
            guess = search::search(source, target, &guess, window, settings.use_images)?;
        }
        let (measured, fit) = survey::link(source, target, &guess, settings.use_images)?;
        let information = measured.information(&legs[hop].sigmas, &legs[earlier].sigmas)?;
        Some(Link { earlier, earlier_from_hop: measured.target_from_source, information, fit })
    };
    // A heading that is plainly wrong must not cost the link.
    let any_heading = Window { heading_sigma_rad: UNKNOWN_HEADING_SIGMA_RAD, ..*window };
    let windows = if any_heading == *window { vec![window] } else { vec![window, &any_heading] };
    let tries = (0..hop)
        .rev()
        .take(settings.max_links)
        .flat_map(|earlier| windows.iter().map(move |&window| (earlier, window)));
    let Some(first) = tries.into_iter().find_map(|(earlier, window)| link_to(graph, earlier, Some(window))) else {
        return Vec::new();
    };
    graph.poses[hop] = graph.poses[first.earlier] * first.earlier_from_hop;

    let overlap = |earlier: usize| {
        (legs[hop].survey.overlap(&legs[earlier].survey, &graph.poses[earlier].inv_mul(&graph.poses[hop])), earlier)
    };
    let mut others: Vec<_> = (0..hop)
        .filter(|&earlier| earlier != first.earlier)
        .map(overlap)
        .filter(|other| other.0 > MIN_OVERLAP)
        .collect();
    others.sort_by(|a, b| b.0.total_cmp(&a.0));
    // The oldest closes the longest loop, so it is always tried.
    if let Some(oldest) = (0..others.len()).min_by_key(|&k| others[k].1) {
        others[..=oldest].rotate_right(1);
    }
    others.truncate(settings.max_links - 1);
    let closed = others
        .par_iter()
        .filter_map(|&(_, earlier)| link_to(graph, earlier, None).or_else(|| link_to(graph, earlier, Some(window))));
    let links: Vec<Link> = [first].into_iter().chain(closed.collect::<Vec<_>>()).collect();
    graph.edges.extend(
        links.iter().map(|link| Edge::between(link.earlier, hop, link.earlier_from_hop, link.information, true)),
    );
    graph.relax();
    links
}

#[cfg(test)]
mod tests;
