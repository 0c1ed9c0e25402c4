//! The risk to expect of any aim point where the launch point is not known, quickly.
//!
//! A command that starts a step beside the touchdown lands about the same step beside its site. So that risk is the mean
//! of the ordinary one over those steps. [Flights](super::flights) then confirm it for the best sites.

use hopmap_data::site::Situation;
use hopmap_data::surface::HazardMap;
use hopmap_raster::filter::gaussian_blur;
use hopmap_raster::grid::Grid;
use nalgebra::{Point2, Point3, Vector2};

use crate::scatter::LaunchScatter;

/// So many places of rest are tried.
const RESTS: usize = 256;

pub struct Bounced {
    /// The chance of a hazard, blurred by the launch scatter.
    risks: Grid<f32>,
    launch_m: Point2<f64>,
    /// For each place of rest: the level step to it, and how much further a hop carries from its height.
    steps_m: Vec<(Vector2<f64>, f64)>,
}

impl Bounced {
    /// `None` without places of rest.
    pub fn new(map: &HazardMap, situation: &Situation, rests_m: &[Point3<f64>]) -> Option<Self> {
        let Situation { hopper, launch_m, .. } = situation;
        let step_m = |rest_m: &Point3<f64>| {
            ((rest_m - launch_m).xy(), (rest_m.z - launch_m.z) / hopper.launch_angle_deg.to_radians().tan())
        };
        let steps_m = Some(rests_m.iter().take(RESTS).map(step_m).collect::<Vec<_>>()).filter(|all| !all.is_empty())?;
        let Grid { placement, cells } = &map.chances;
        let scatter_px = LaunchScatter::of(hopper).rough_m(hopper.max_hop_m) / placement.cell_m;
        // The minimum turns NaN, unknown ground, into certain failure.
        let cells = gaussian_blur(&cells.map(|chance| chance.min(1.0)), scatter_px.clamp(0.3, 30.0) as f32);
        Some(Self { risks: Grid { placement: *placement, cells }, launch_m: launch_m.xy(), steps_m })
    }

    pub fn risk_at(&self, place_m: &Point2<f64>) -> f32 {
        let ahead = (place_m - self.launch_m).try_normalize(0.0).unwrap_or_default();
        let risk = |(step_m, further_m): &(Vector2<f64>, f64)| {
            self.risks.at(&(place_m + step_m + ahead * *further_m)).copied().unwrap_or(1.0)
        };
        self.steps_m.iter().map(risk).sum::<f32>() / self.steps_m.len() as f32
    }
}
