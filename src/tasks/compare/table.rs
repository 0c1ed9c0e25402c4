//! The methods side by side, as a table.

use hopmap_data::site::Method;
use hopmap_report::table::{Cell, Table};

use super::figures::{Comparison, Estimate, Row};

pub fn comparison_table(comparison: &Comparison) -> Table {
    let (methods, has_truth) = (comparison.methods(), comparison.has_truth);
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
        let if_true =
            |pcts: [Option<f64>; 2]| pcts.map(|pct| Cell::Number(pct, 2)).into_iter().filter(move |_| has_truth);
        let overlaps = methods.iter().map(|method| Cell::Number(row.overlap_pct.get(method).copied().flatten(), 0));
        let leading = row.mission.iter().map(Cell::text).chain(parts(&row.value).map(Cell::text)).chain(own);
        let released = leading.chain(if_true([row.true_risk_pct, row.true_safe_risk_pct])).chain(overlaps);
        released
            .chain([Cell::Number(row.flat_m2, 2)])
            .chain(if_true([row.missed_hazards_pct, row.lost_good_pct]))
            .collect()
    };
    let if_true = |names: [&'static str; 2]| names.into_iter().filter(move |_| has_truth);
    let mission = comparison.rows.first().and_then(|row| row.mission.as_ref()).map(|_| "mission");
    let leading = mission
        .into_iter()
        .chain(parts(&comparison.sweep))
        .chain(names)
        .chain(if_true(["true_risk_pct", "true_safe_risk_pct"]));
    let overlaps = methods.iter().map(|method| format!("overlap_{}_pct", method.name()));
    let added = ["flat_m2"].into_iter().chain(if_true(["missed_hazards_pct", "lost_good_pct"]));
    Table {
        header: leading.map(String::from).chain(overlaps).chain(added.map(String::from)).collect(),
        rows: comparison.rows.iter().map(cells).collect(),
    }
}

pub fn summary_table(comparison: &Comparison) -> Table {
    let cells = |it: &Estimate| {
        let words = [it.quantity.as_str(), it.method.name(), it.minus.map_or("", Method::name)];
        let numbers = [Some(it.mean), it.low, it.high].map(|number| Cell::Number(number, 3));
        parts(&it.value)
            .chain(words)
            .map(Cell::text)
            .chain(numbers)
            .chain([it.hops, it.missions].map(Cell::count))
            .collect()
    };
    let names = ["quantity", "method", "minus", "mean", "low", "high", "hops", "missions"];
    Table {
        header: parts(&comparison.sweep).chain(names).map(String::from).collect(),
        rows: comparison.summary.iter().map(cells).collect(),
    }
}

/// A sweep's keys or values, each of which has a column.
fn parts(list: &Option<String>) -> impl Iterator<Item = &str> {
    list.iter().flat_map(|list| list.split(','))
}
