//! Closed-loop journeys, as tables and words.

use hopmap_report::table::{Cell, Table};

use super::study::{Ending, Journey, Prediction, Share, Tally};

pub fn ending_name(ending: Ending) -> &'static str {
    match ending {
        Ending::Arrived => "arrived",
        Ending::Crashed => "crashed",
        Ending::DeadEnd => "dead_end",
        Ending::OutOfHops => "out_of_hops",
    }
}

pub fn outcome(journey: &Journey) -> String {
    let (ending, hops) = (ending_name(journey.ending).replace('_', " "), journey.hops.len());
    format!("{}: {ending}, {hops} hop{}", journey.method.name(), if hops == 1 { "" } else { "s" })
}

/// A row for each journey.
pub fn journey_table(journeys: &[Journey]) -> Table {
    let cells = |journey: &Journey| {
        let forecasts = journey.hops.iter().filter_map(|hop| hop.command?.forecast);
        vec![
            Cell::text(journey.seed),
            Cell::text(journey.method.name()),
            Cell::text(ending_name(journey.ending)),
            Cell::count(journey.hops.len()),
            Cell::Number(forecasts.map(|forecast| 100.0 * forecast.expected()).reduce(|a, b| a + b), 3),
            Cell::text(journey.cause.as_deref().unwrap_or_default()),
        ]
    };
    let header = ["seed", "method", "ending", "hops", "summed_risk_pct", "cause"];
    Table { header: header.map(String::from).into(), rows: journeys.iter().map(cells).collect() }
}

/// A row for each method, with 95% intervals in brackets.
pub fn tally_table(tallies: &[Tally]) -> Table {
    let share =
        |Share { count, interval_pct: [low, high] }: Share| Cell::text(format!("{count} ({low:.0}-{high:.0}%)"));
    let predicted =
        |Prediction { expected, interval: [low, high] }: Prediction| format!("{expected:.1} ({low}-{high})");
    let cells = |tally: &Tally| {
        let margin = tally.mean_hops_margin.map(|margin| format!(" ± {margin:.1}")).unwrap_or_default();
        vec![
            Cell::text(tally.method.name()),
            Cell::count(tally.seeds),
            share(tally.arrivals),
            share(tally.crashes),
            share(tally.dead_ends),
            share(tally.out_of_hops),
            Cell::text(tally.mean_hops.map_or("-".into(), |mean| format!("{mean:.1}{margin}"))),
            Cell::text(tally.predicted_crashes.map_or("-".into(), predicted)),
        ]
    };
    let header =
        ["method", "seeds", "arrivals", "crashes", "dead ends", "out of hops", "hops to arrive", "predicted crashes"];
    Table { header: header.map(String::from).into(), rows: tallies.iter().map(cells).collect() }
}
