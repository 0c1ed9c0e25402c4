//! The methods side by side, as a table.

use hopmap_data::site::Method;
use hopmap_report::table::{Cell, Table};

use super::figures::{Comparison, Row};

pub fn comparison_table(comparison: &Comparison) -> Table {
    let overlaps = Method::ALL.map(|method| format!("overlap_{}_pct", method.name()));
    let names =
        ["hop", "method", "safe_m2", "distance_m", "off_goal_deg", "height_gain_m", "risk_pct", "bounce_risk_pct"];
    let cells = |row: &Row| {
        let own = [
            Cell::text(&row.hop),
            Cell::text(row.method.name()),
            Cell::Number(Some(row.safe_m2), 2),
            Cell::Number(row.distance_m, 2),
            Cell::Number(row.off_goal_deg, 1),
            Cell::Number(row.height_gain_m, 2),
            Cell::Number(row.risk_pct, 2),
            Cell::Number(row.bounce_risk_pct, 1),
        ];
        let overlaps = Method::ALL.map(|method| Cell::Number(row.overlap_pct.get(&method).copied().flatten(), 0));
        let true_risks = [row.true_risk_pct, row.true_safe_risk_pct].map(|risk_pct| Cell::Number(risk_pct, 2));
        let true_risks = true_risks.into_iter().filter(|_| comparison.has_truth);
        row.value.iter().map(Cell::text).chain(own).chain(true_risks).chain(overlaps).collect()
    };
    let true_names = ["true_risk_pct", "true_safe_risk_pct"].into_iter().filter(|_| comparison.has_truth);
    let names = names.into_iter().chain(true_names);
    Table {
        header: comparison.sweep.iter().cloned().chain(names.map(String::from)).chain(overlaps).collect(),
        rows: comparison.rows.iter().map(cells).collect(),
    }
}
