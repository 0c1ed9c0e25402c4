//! The published selection: from a flat mask to the next launch.

use nalgebra::Vector2;
use serde::{Deserialize, Serialize};

use super::aim::{aimer, ground_point_m};
pub use super::criteria::Criteria;
use super::footprint::{Ellipse, Obstacles};
use super::reason::NoSite;
use crate::data::doubt::Code;
use crate::data::grid::{Grid, NO, UNSEEN, YES};
use crate::data::limits::{positive, within};
use crate::data::raster::Raster;
use crate::data::site::{Choice, Decision, Method, Site, Situation};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// For `risk`: the highest chance of a bad first contact that is safe.
    pub max_risk_pct: f64,
    /// What a certain bad first contact, and a certain bad place of rest, count for in hops of the longest length.
    pub risk_cost_hops: f64,
    pub bounce_cost_hops: f64,
    /// The number of next best sites to list.
    pub alternatives: usize,
    /// For the published methods: the size of the error ellipse that must hold only fit ground.
    pub sigmas: f64,
    /// The larger it is, the sooner a longer hop stops being better.
    pub distance_gain: f64,
    pub clearance_weight: f64,
    pub direction_weight: f64,
    pub distance_weight: f64,
    /// An expression of `hopmap topo`: safe sites near what it describes are preferred.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interest: Option<String>,
    /// Beside the three weights above; for `risk`, the detour that such a site is worth, in hops of the longest length.
    pub interest_weight: f64,
    /// The step of the expression's scale 1, in hops of the longest length.
    pub interest_step_hops: f64,
    /// Doubts that withhold no command, because the user knows their cause.
    pub accept_doubts: Vec<Code>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_risk_pct: 1.0,
            risk_cost_hops: 20.0,
            bounce_cost_hops: 0.5,
            alternatives: 4,
            sigmas: 3.0,
            distance_gain: 3.0,
            clearance_weight: 1.0,
            direction_weight: 1.0,
            distance_weight: 1.0,
            interest: None,
            interest_weight: 1.0,
            interest_step_hops: 0.03,
            accept_doubts: Vec::new(),
        }
    }
}

impl Settings {
    pub fn max_risk(&self) -> f64 {
        self.max_risk_pct / 100.0
    }

    pub fn check(&self) -> Result<(), String> {
        within("max_risk_pct", self.max_risk_pct, 0.01..=100.0)?;
        within("risk_cost_hops", self.risk_cost_hops, 0.0..=1e6)?;
        within("bounce_cost_hops", self.bounce_cost_hops, 0.0..=1e6)?;
        within("alternatives", self.alternatives, 0..=100)?;
        within("sigmas", self.sigmas, 0.1..=10.0)?;
        within("distance_gain", self.distance_gain, 0.01..=100.0)?;
        within("clearance_weight", self.clearance_weight, 0.0..=1000.0)?;
        within("direction_weight", self.direction_weight, 0.0..=1000.0)?;
        within("distance_weight", self.distance_weight, 0.0..=1000.0)?;
        within("interest_weight", self.interest_weight, 0.0..=1000.0)?;
        within("interest_step_hops", self.interest_step_hops, 0.001..=1.0)?;
        let sum = self.clearance_weight + self.direction_weight + self.distance_weight;
        positive("the sum of clearance_weight, direction_weight and distance_weight", sum)
    }
}

/// Places this share of the longest hop out of reach are tested too: a hazard there still limits the clearance.
const OVERREACH: f64 = 0.1;

/// Chooses the next hop from a method's flat mask and the heights on the same grid. `interest` runs from 0 to 1.
pub fn select(
    method: Method,
    ground: Grid<u8>,
    heights_m: &Grid<f32>,
    interest: Option<&Grid<f32>>,
    situation: &Situation,
    settings: &Settings,
) -> (Choice, Criteria) {
    let tested = test_ellipses(&ground, heights_m, situation, settings.sigmas);
    let criteria = Criteria::new(&tested, situation, settings);
    let mut score = criteria.score(interest, settings);
    let mut safe = ground.clone();
    for (index, cell) in safe.cells.values.iter_mut().enumerate() {
        if *cell == UNSEEN {
            score.cells.values[index] = f32::NAN;
        } else if criteria.clearance_m.cells.values[index] == 0.0 {
            *cell = NO;
        }
    }
    let site = NoSite::at_goal(situation)
        .and_then(|()| best_site(&score, heights_m, situation).ok_or_else(|| why_none(&ground, &criteria, settings)));
    let decision = Decision {
        sigmas: Some(settings.sigmas),
        reason: site.as_ref().err().map(NoSite::to_string),
        site: site.ok(),
        ..Decision::new(method, situation)
    };
    (Choice { decision, ground, safe, score, risk: None }, criteria)
}

/// Whether each pixel's own error ellipse holds only fit ground; [`UNSEEN`] where it is too near or far to matter.
fn test_ellipses(ground: &Grid<u8>, heights_m: &Grid<f32>, situation: &Situation, sigmas: f64) -> Grid<u8> {
    let (placement, hopper) = (ground.placement, &situation.hopper);
    let beyond_m = OVERREACH * hopper.max_hop_m;
    let distances_m = (hopper.min_hop_m - beyond_m).max(hopper.min_hop_m / 2.0)..=hopper.max_hop_m + beyond_m;
    let (obstacles, aim_at) = (Obstacles::new(&ground.cells), aimer(situation));
    let cells = Raster::par_from_fn(ground.cells.width, ground.cells.height, |x, y| {
        if !distances_m.contains(&(placement.centre_of(x, y) - situation.launch_m.xy()).norm()) {
            return UNSEEN;
        }
        let is_clear = ground.cells[(x, y)] == YES
            && aim_at(ground_point_m(heights_m, x, y)).is_some_and(|aim| {
                let ellipse = Ellipse {
                    direction: Vector2::new(aim.direction.x, -aim.direction.y),
                    along_px: sigmas * aim.sigma_along_m / placement.cell_m,
                    across_px: sigmas * aim.sigma_across_m / placement.cell_m,
                };
                obstacles.miss(&ellipse, (x, y))
            });
        if is_clear { YES } else { NO }
    });
    Grid { placement, cells }
}

fn best_site(score: &Grid<f32>, heights_m: &Grid<f32>, situation: &Situation) -> Option<Site> {
    let candidates = score.cells.values.iter().enumerate().filter(|&(_, &score)| score > 0.0);
    let (index, _) = candidates.max_by(|a, b| a.1.total_cmp(b.1))?;
    let aim = aimer(situation)(ground_point_m(heights_m, index % score.cells.width, index / score.cells.width))?;
    Some(aim.to_site(situation))
}

fn why_none(ground: &Grid<u8>, criteria: &Criteria, settings: &Settings) -> NoSite {
    let cells = || ground.cells.values.iter().zip(&criteria.direction.cells.values);
    let lies_ahead = |wanted: u8| cells().any(|(&cell, &direction)| cell == wanted && direction > 0.0);
    match (lies_ahead(YES), lies_ahead(NO)) {
        (true, _) => NoSite::NoRoom(settings.sigmas),
        (false, true) => NoSite::NothingFit,
        (false, false) => NoSite::NothingSeen,
    }
}
