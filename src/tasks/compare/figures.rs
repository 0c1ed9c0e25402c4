//! The contents of `compare.json`.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::data::site::Method;

#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub format_version: u32,
    /// The setting that was varied.
    pub sweep: Option<String>,
    pub rows: Vec<Row>,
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
}
