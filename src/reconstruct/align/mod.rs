//! Placing hops in the site frame.
//!
//! Each hop starts where the last came down. A correlation search finds its heading and bounce, point-to-plane ICP
//! (Chen and Medioni, 1992) corrects them, the ground that both hops saw best settles them, and a pose graph (Lu and
//! Milios, 1997) reconciles the links to all earlier hops that it overlaps. Tilt and scale are known from the flight,
//! and on a turning body from the hop's place as well.

mod appearance;
mod clouds;
mod graph;
mod icp;
mod levelling;
mod link;
mod oriented;
mod overlap;
mod patch;
mod polish;
mod search;
mod sigmas;
mod survey;
mod weights;

use std::f64::consts::{PI, TAU};

use hopmap_base::order::SortByKey;
use hopmap_base::parallel::InParallel;
use hopmap_data::flight::FlightSigmas;
use hopmap_data::limits::within;
use hopmap_data::placement::{HopPlacement, Link};
use nalgebra::{Isometry3, Point3, Similarity3, Vector2, Vector3};
use serde::{Deserialize, Serialize};

pub use self::clouds::align_clouds;
use self::graph::{Edge, Graph, heading_of, level_pose};
pub use self::levelling::Unlevelled;
use self::search::SearchWindow;
pub use self::survey::Survey;

/// The sigma of a stated heading, and that of a heading which is uniform over the circle.
const HEADING_SIGMA_RAD: f64 = 4.0f64.to_radians();
const UNKNOWN_HEADING_SIGMA_RAD: f64 = PI / 1.732;
/// Unless it is set, the sigma of a bounce is this share of the largest hop so far.
const BOUNCE_SHARE: f64 = 0.1;
/// A bounce that is not found so is sought this many times as far.
const LONG_BOUNCE_FACTOR: f64 = 3.0;
/// On a turning body a hop without a heading is levelled for this many, one after another, until one fits.
const LEVELLED_HEADINGS: u32 = 8;
/// An earlier hop must share this much of a hop's ground to be tried for a loop closure.
const MIN_OVERLAP: f64 = 0.08;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// One sigma of the distance from touchdown to the next launch; a tenth of the largest hop so far if absent.
    pub bounce_sigma_m: Option<f64>,
    /// Use the ground's brightness as well as its shape.
    pub use_images: bool,
    /// The most earlier hops that one hop is linked to.
    pub max_links: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { bounce_sigma_m: None, use_images: true, max_links: 3 }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), String> {
        self.bounce_sigma_m.map_or(Ok(()), |value| within("bounce_sigma_m", value, 1e-4..=1000.0))?;
        within("max_links", self.max_links, 1..=100)
    }
}

/// A reconstructed hop, in its own frame.
pub struct Leg {
    pub survey: Survey,
    pub sigmas: FlightSigmas,
    pub touchdown_m: Option<Point3<f64>>,
    /// Where frames show it at rest.
    pub rest_m: Option<Point3<f64>>,
    /// The last known point of the flight, which stands in for a missing touchdown.
    pub last_seen_m: Point3<f64>,
    /// The greatest distance from the launch that the flight reached.
    pub size_m: f64,
    /// The heading of the hop's +x.
    pub heading_deg: Option<f64>,
    /// The offset from touchdown to where the hopper came to rest, in the site frame's axes.
    pub rest_offset_m: Option<Vector2<f64>>,
    /// The number of hops since the previous leg that were not reconstructed.
    pub lost_before: usize,
    /// Only a hop on a turning body has these.
    pub unlevelled: Option<Unlevelled>,
    pub levelled_from_own: Option<Similarity3<f64>>,
}

/// What was known about a hop when it had landed. The fields are those of [`HopPlacement`].
#[derive(Default)]
struct Landed {
    links: Vec<Link>,
    known_then: Vec<(usize, Isometry3<f64>)>,
    correction_m: f64,
    earlier_from_reckoned: Option<Isometry3<f64>>,
}

/// Places the hops one after another. What is known about a hop never depends on later ones, but for its final pose.
pub fn place_hops(legs: &mut [Leg], settings: &Settings) -> Vec<HopPlacement> {
    let Some(first) = legs.first() else { return Vec::new() };
    let mut graph = Graph::new(level_pose(Vector3::zeros(), first.heading_deg.unwrap_or(0.0).to_radians()));
    let mut history = vec![Landed { known_then: graph.group_of(0), ..Landed::default() }];
    history.extend((1..legs.len()).map(|hop| add_hop(&mut graph, legs, hop, settings)));

    let sigmas = graph.sigmas();
    let aligned = graph.group_of(0);
    let placement = |(hop, landed): (usize, Landed)| HopPlacement {
        levelled_from_own: legs[hop].levelled_from_own,
        site_from_hop: graph.poses[hop],
        is_aligned: aligned.iter().any(|&(other, _)| other == hop),
        position_sigma_m: sigmas[hop].position_m,
        heading_sigma_deg: sigmas[hop].heading_rad.to_degrees(),
        correction_m: landed.correction_m,
        links: landed.links,
        earlier_from_reckoned: landed.earlier_from_reckoned,
        known_then: landed.known_then,
        touchdown_m: legs[hop].touchdown_m,
        rest_m: legs[hop].rest_m,
    };
    history.into_iter().enumerate().map(placement).collect()
}

/// Adds a hop to the graph by dead reckoning, then corrects it by its links to earlier hops.
fn add_hop(graph: &mut Graph, legs: &mut [Leg], hop: usize, settings: &Settings) -> Landed {
    let (site_from_reckoned, window) = dead_reckoning(graph, legs, hop, settings);
    let previous_from_reckoned = graph.poses[hop - 1].inv_mul(&site_from_reckoned);
    graph.push(site_from_reckoned, Edge::reckoned(hop - 1, hop, previous_from_reckoned, window.information()));

    let mut links = Vec::new();
    if let Some(first) = first_link_when_levelled(graph, legs, hop, &window, settings) {
        graph.poses[hop] = graph.poses[first.earlier] * first.earlier_from_hop;
        let closures = loop_closures(graph, legs, hop, first.earlier, &window, settings);
        links.push(first);
        links.extend(closures);
        let edge_of = |link: &Link| Edge::measured(link.earlier, hop, link.earlier_from_hop, link.information);
        graph.edges.extend(links.iter().map(edge_of));
        graph.optimise();
    }
    Landed {
        known_then: graph.group_of(hop),
        correction_m: (graph.poses[hop].translation.vector - site_from_reckoned.translation.vector).norm(),
        earlier_from_reckoned: links.first().map(|link| graph.poses[link.earlier].inv_mul(&site_from_reckoned)),
        links,
    }
}

/// Guesses `site_from_hop` from where the hop before came to rest, and says how uncertain the guess is.
fn dead_reckoning(graph: &Graph, legs: &[Leg], hop: usize, settings: &Settings) -> (Isometry3<f64>, SearchWindow) {
    let (before, leg) = (&legs[hop - 1], &legs[hop]);
    let end_m = before.rest_m.or(before.touchdown_m).unwrap_or(before.last_seen_m);
    let rest_m = (graph.poses[hop - 1] * end_m).coords + before.rest_offset_m.unwrap_or_default().push(0.0);
    // A lost hop went about as far as the last, in any direction.
    let unknown_hops = leg.lost_before as f64 + if before.touchdown_m.is_some() { 0.0 } else { 0.3 };
    let largest_m = legs[..hop].iter().map(|leg| leg.size_m).fold(0.0, f64::max);
    let sigma_m =
        settings.bounce_sigma_m.unwrap_or(BOUNCE_SHARE * largest_m) + 0.5 * unknown_hops * end_m.coords.norm();
    let heading_rad = leg.heading_deg.map_or(heading_of(&graph.poses[hop - 1]), f64::to_radians);
    let heading_sigma_rad = leg.heading_deg.map_or(UNKNOWN_HEADING_SIGMA_RAD, |_| HEADING_SIGMA_RAD);
    (level_pose(rest_m, heading_rad), SearchWindow { sigma_m, heading_sigma_rad })
}

/// On a turning body the levelling depends on the pose, so the hop is linked once to find that, and then again.
fn first_link_when_levelled(
    graph: &mut Graph,
    legs: &mut [Leg],
    hop: usize,
    window: &SearchWindow,
    settings: &Settings,
) -> Option<Link> {
    if legs[hop].unlevelled.is_none() {
        return first_link(graph, legs, hop, window, settings);
    }
    let reckoned = graph.poses[hop];
    let headings = if legs[hop].heading_deg.is_some() { 1 } else { LEVELLED_HEADINGS };
    let rough = (0..headings).find_map(|step| {
        legs[hop].level_at(&(reckoned * level_pose(Vector3::zeros(), TAU * f64::from(step) / f64::from(headings))));
        first_link(graph, legs, hop, window, settings)
    });
    graph.poses[hop] = rough.as_ref().map_or(reckoned, |link| graph.poses[link.earlier] * link.earlier_from_hop);
    legs[hop].level_at(&graph.poses[hop]);
    rough.map(|rough| link_to(graph, legs, hop, rough.earlier, None, settings).unwrap_or(rough))
}

/// Links a hop to the latest of the hops just before it that fits.
fn first_link(graph: &Graph, legs: &[Leg], hop: usize, window: &SearchWindow, settings: &Settings) -> Option<Link> {
    // A heading that is plainly wrong must not cost the link.
    let any_heading = SearchWindow { heading_sigma_rad: UNKNOWN_HEADING_SIGMA_RAD, ..*window };
    let mut windows = vec![*window, any_heading];
    windows.dedup();
    let link_within = |windows: &[SearchWindow]| {
        let mut latest = (0..hop).rev().take(settings.max_links);
        latest.find_map(|earlier| {
            windows.iter().find_map(|window| link_to(graph, legs, hop, earlier, Some(window), settings))
        })
    };
    let long_bounce = SearchWindow { sigma_m: LONG_BOUNCE_FACTOR * window.sigma_m, ..*window };
    link_within(&windows).or_else(|| link_within(settings.bounce_sigma_m.is_none().then_some(long_bounce).as_slice()))
}

/// Links a hop, which its link to `linked` has put in place, to the other earlier hops that it overlaps most.
fn loop_closures(
    graph: &Graph,
    legs: &[Leg],
    hop: usize,
    linked: usize,
    window: &SearchWindow,
    settings: &Settings,
) -> Vec<Link> {
    let overlap_with = |earlier: usize| {
        legs[hop].survey.overlap(&legs[earlier].survey, &graph.poses[earlier].inv_mul(&graph.poses[hop]))
    };
    let others = (0..hop).filter(|&earlier| earlier != linked);
    let mut ranked: Vec<_> = others.map(|earlier| (overlap_with(earlier), earlier)).collect();
    ranked.retain(|&(overlap, _)| overlap > MIN_OVERLAP);
    ranked.sort_by_number(|&(overlap, _)| -overlap);
    let mut candidates: Vec<usize> = ranked.into_iter().map(|(_, earlier)| earlier).collect();
    // The oldest closes the longest loop, so it is always tried.
    if let Some(oldest) = (0..candidates.len()).min_by_key(|&k| candidates[k]) {
        candidates[..=oldest].rotate_right(1);
    }
    candidates.truncate(settings.max_links - 1);
    let link = |earlier: usize, window: Option<&SearchWindow>| link_to(graph, legs, hop, earlier, window, settings);
    candidates.iter().par_filter_map(|&earlier| link(earlier, None).or_else(|| link(earlier, Some(window))))
}

/// Measures a hop against an earlier one, starting from their poses in the graph. With a `window` it searches first.
fn link_to(
    graph: &Graph,
    legs: &[Leg],
    hop: usize,
    earlier: usize,
    window: Option<&SearchWindow>,
    settings: &Settings,
) -> Option<Link> {
    let (source, target) = (&legs[hop].survey, &legs[earlier].survey);
    let mut guess = graph.poses[earlier].inv_mul(&graph.poses[hop]);
    if let Some(window) = window {
        guess = search::search(source, target, &guess, window, settings.use_images)?;
    }
    let (measurement, fit) = link::measure(source, target, &guess, settings.use_images)?;
    let information = measurement.information(&legs[hop].sigmas, &legs[earlier].sigmas)?;
    Some(Link { earlier, earlier_from_hop: measurement.target_from_source, information, fit })
}

#[cfg(test)]
mod tests;
