//! What the comparison's plots show.

use hopmap_data::site::Method;
use hopmap_formats::Outcome;
use hopmap_report::plots::{Panel, Series, plot};

use super::figures::{Comparison, CurvePoint, Estimate, QUANTITIES, distinct};

/// The methods' marks stand this far apart, as a share of the step between a sweep's values.
const STAGGER: f64 = 0.08;

/// Each method's means with their intervals. With a sweep they run over its first setting, with a line for each value of the others.
pub fn summary_plot(comparison: &Comparison) -> Outcome<Vec<u8>> {
    let methods = comparison.methods();
    let parts = |estimate: &Estimate| {
        let value = estimate.value.as_deref().unwrap_or(estimate.method.name());
        let (first, others) = value.split_once(',').unwrap_or((value, ""));
        (first.to_owned(), others.to_owned())
    };
    let means = || comparison.summary.iter().filter(|it| it.minus.is_none());
    let (categories, lines) =
        (distinct(means().map(|it| parts(it).0)), distinct(means().map(|it| (it.method, parts(it).1))));
    let (first_key, other_keys) =
        comparison.sweep.as_deref().map_or(("", ""), |keys| keys.split_once(',').unwrap_or((keys, "")));
    let panel = |(quantity, y_label, _): &(&str, &str, _)| {
        let line = |(method, label): &(Method, String)| {
            let rank = methods.iter().position(|it| it == method).filter(|_| comparison.sweep.is_some());
            let shift = rank.map_or(0.0, |rank| STAGGER * (rank as f64 - (methods.len() - 1) as f64 / 2.0));
            let own = means().filter(|it| it.quantity == *quantity && it.method == *method && parts(it).1 == *label);
            let point = |it: &Estimate| {
                let x = categories.iter().position(|category| *category == parts(it).0)?;
                Some((x as f64 + shift, it.mean, it.high.map(|high| high - it.mean)))
            };
            Series { method: *method, label: label.clone(), points: own.filter_map(point).collect() }
        };
        let series: Vec<Series> = lines.iter().map(line).collect();
        let (x_label, y_label, categories) = (first_key.into(), (*y_label).into(), categories.clone());
        series.iter().any(|it| !it.points.is_empty()).then_some(Panel { x_label, y_label, categories, series })
    };
    let [hops, missions] =
        [|it: &Estimate| it.hops, |it: &Estimate| it.missions].map(|of| means().map(of).max().unwrap_or(0));
    let labels = if other_keys.is_empty() { String::new() } else { format!(" The lines' labels are {other_keys}.") };
    let note = format!("Means with 95% intervals. Hops: {hops}. Missions: {missions}.{labels}");
    plot(&Vec::from_iter(QUANTITIES.iter().filter_map(panel)), &methods, &note)
}

/// Missed hazards against lost good ground, as the means over all hops.
pub fn curve_plot(comparison: &Comparison) -> Outcome<Vec<u8>> {
    let (methods, points) = (comparison.methods(), &comparison.curves);
    let line = |&method: &Method| {
        let mean = |factor: f64, of: fn(&CurvePoint) -> f64| {
            let own = Vec::from_iter(points.iter().filter(|it| it.method == method && it.factor == factor).map(of));
            own.iter().sum::<f64>() / own.len() as f64
        };
        let factors = distinct(points.iter().filter(|it| it.method == method).map(|it| it.factor));
        let point = |factor| (mean(factor, |it| it.lost_good_pct), mean(factor, |it| it.missed_hazards_pct), None);
        Series { method, label: String::new(), points: factors.into_iter().map(point).collect() }
    };
    let [.., (_, y_label, _), (_, x_label, _)] = QUANTITIES;
    let panel = Panel {
        x_label: x_label.into(),
        y_label: y_label.into(),
        categories: Vec::new(),
        series: methods.iter().map(line).collect(),
    };
    plot(&[panel], &methods, "Along each line, the limits of slope and rock grow stricter to the right.")
}
