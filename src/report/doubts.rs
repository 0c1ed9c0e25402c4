//! What in a run calls for doubt, in words.

use super::text;
use crate::data::doubt::Doubt;
use crate::data::summary::{HopSummary, Summary};

/// The latest choices' own warnings, then each hop's doubts from the last hop back.
pub fn doubts(summary: &Summary) -> Vec<String> {
    let mut lines = Vec::new();
    if !summary.is_metric {
        lines.push(text::ARBITRARY_SCALE.to_owned());
    }
    if let Some(last) = summary.hops.last() {
        let mut already_listed: Vec<String> = last.doubts.iter().map(Doubt::to_string).collect();
        for warning in last.landing.iter().flat_map(|decision| &decision.warnings) {
            if !already_listed.contains(warning) {
                already_listed.push(warning.clone());
                lines.push(format!("This choice: {warning}."));
            }
        }
    }
    lines.extend(summary.hops.iter().rev().flat_map(hop_doubts));
    lines
}

fn hop_doubts(hop: &HopSummary) -> impl Iterator<Item = String> {
    let unfinished = (hop.points.is_none() || hop.failure.is_some()).then(|| text::outcome(hop));
    let all = unfinished.into_iter().chain(hop.doubts.iter().map(Doubt::to_string));
    all.map(|line| format!("{}: {line}.", hop.name))
}
