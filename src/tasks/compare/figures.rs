//! The contents of `compare.json`.

use std::collections::BTreeMap;

use hopmap_data::site::Method;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub format_version: u32,
    /// The setting that was varied.
    pub sweep: Option<String>,
    pub rows: Vec<Row>,
    /// Whether the rows were tried on the true ground.
    #[serde(skip)]
    pub has_truth: bool,
}

/// One method after one hop. Without a site, what describes the site is absent.
#[derive(Clone, Debug, Serialize)]
pub struct Row {
    /// The value of the setting that was varied.
    pub value: Option<String>,
    pub hop: String,
    pub method: Method,
    pub safe_m2: f64,
    /// The intersection over union of this method's safe mask with each method's.
    pub overlap_pct: BTreeMap<Method, Option<f64>>,
    pub distance_m: Option<f64>,
    pub off_goal_deg: Option<f64>,
    pub height_gain_m: Option<f64>,
    /// Both risks are by the model of the `risk` method, whichever method chose the site.
    pub risk_pct: Option<f64>,
    pub bounce_risk_pct: Option<f64>,
    pub reason: Option<String>,
    /// On the true ground: the risk of the site's command, and the mean risk of the aim points that are marked safe.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub true_risk_pct: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub true_safe_risk_pct: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub bands: Vec<Band>,
}

/// A sample of the aim points whose claimed risk lies between two edges, with their mean risks.
#[derive(Clone, Debug, Serialize)]
pub struct Band {
    pub under_pct: f64,
    /// Whether all their launches came down on seen ground.
    pub is_all_seen: bool,
    pub aim_points: usize,
    pub claimed_pct: f64,
    pub true_pct: f64,
}
