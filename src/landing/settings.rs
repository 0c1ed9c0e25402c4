//! The `[select]` table of a pipeline, which all three methods share.

use hopmap_data::doubt::Code;
use hopmap_data::limits::{positive, within};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// For `risk`: the highest chance of a bad first contact that is safe.
    pub max_risk_pct: f64,
    /// The highest chance of a bad first contact or a bad place of rest that a site may have.
    pub max_rest_risk_pct: f64,
    /// The detour that is as costly as a certain bad first contact, in hops of the longest length.
    pub risk_cost_hops: f64,
    /// The detour that is as costly as a certain bad place of rest, in the same unit.
    pub bounce_cost_hops: f64,
    /// What a site whose expected risk is over the limit must gain on one that is within it, in the same unit.
    pub over_limit_cost_hops: f64,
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
    /// For the published methods, a fourth weight beside those above. For `risk`, the detour that the most interesting
    /// site justifies, in hops of the longest length.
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
            max_rest_risk_pct: 25.0,
            risk_cost_hops: 20.0,
            bounce_cost_hops: 0.5,
            over_limit_cost_hops: 0.15,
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

    /// A limit for the first contact that is the higher one holds for the rest too.
    pub fn max_rest_risk(&self) -> f64 {
        self.max_rest_risk_pct.max(self.max_risk_pct) / 100.0
    }

    pub fn check(&self) -> Result<(), String> {
        within("max_risk_pct", self.max_risk_pct, 0.01..=100.0)?;
        within("max_rest_risk_pct", self.max_rest_risk_pct, 0.01..=100.0)?;
        within("risk_cost_hops", self.risk_cost_hops, 0.0..=1e6)?;
        within("bounce_cost_hops", self.bounce_cost_hops, 0.0..=1e6)?;
        within("over_limit_cost_hops", self.over_limit_cost_hops, 0.0..=1e6)?;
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
