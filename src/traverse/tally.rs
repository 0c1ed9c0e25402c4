//! Counting how journeys ended, with intervals.

use hopmap_data::site::{Forecast, Method};

use super::study::{Ending, Journey, Prediction, Share, Tally};

const Z_95: f64 = 1.96;

pub fn tally(method: Method, all: &[Journey]) -> Tally {
    let journeys: Vec<&Journey> = all.iter().filter(|journey| journey.method == method).collect();
    let ended = |ending: Ending| journeys.iter().filter(move |journey| journey.ending == ending);
    let share = |ending| wilson(ended(ending).count(), journeys.len());
    let hops: Vec<f64> = ended(Ending::Arrived).map(|journey| journey.hops.len() as f64).collect();
    let (count, mean) = (hops.len() as f64, hops.iter().sum::<f64>() / hops.len() as f64);
    let variance = hops.iter().map(|hops| (hops - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let chosen = || journeys.iter().flat_map(|journey| &journey.hops).filter(|hop| hop.command.is_some());
    let forecasts: Vec<Forecast> = chosen().filter_map(|hop| hop.command?.forecast).collect();
    let predicted =
        |chance: fn(&Forecast) -> f64| (!forecasts.is_empty()).then(|| predict(forecasts.iter().map(chance)));
    Tally {
        method,
        seeds: journeys.len(),
        arrivals: share(Ending::Arrived),
        crashes: share(Ending::Crashed),
        dead_ends: share(Ending::DeadEnd),
        out_of_hops: share(Ending::OutOfHops),
        mean_hops: (count > 0.0).then_some(mean),
        mean_hops_margin: (count > 1.0).then(|| Z_95 * (variance / count).sqrt()),
        rests_on_hazards: chosen().filter(|hop| hop.rests_on_hazard).count(),
        predicted_crashes: predicted(Forecast::expected),
        predicted_rests_on_hazards: predicted(|forecast| forecast.bounce_risk),
    }
}

fn wilson(count: usize, trials: usize) -> Share {
    let (hits, trials, square) = (count as f64, trials as f64, Z_95 * Z_95);
    let margin = Z_95 * (hits * (trials - hits) / trials + square / 4.0).sqrt();
    let bound_pct = |margin: f64| (100.0 * (hits + square / 2.0 + margin) / (trials + square)).clamp(0.0, 100.0);
    Share { count, interval_pct: [bound_pct(-margin), bound_pct(margin)] }
}

/// From the exact distribution of the number of independent events that happen.
fn predict(chances: impl Iterator<Item = f64>) -> Prediction {
    let (mut of_count, mut expected) = (vec![1.0], 0.0);
    for chance in chances {
        expected += chance;
        of_count.push(0.0);
        for count in (0..of_count.len()).rev() {
            let fewer = count.checked_sub(1).map_or(0.0, |fewer| of_count[fewer]);
            of_count[count] += chance * (fewer - of_count[count]);
        }
    }
    let quantile = |share: f64| {
        let totals = of_count.iter().scan(0.0, |total, chance| {
            *total += chance;
            Some(*total)
        });
        totals.take_while(|&total| total < share).count()
    };
    Prediction { expected, interval: [quantile(0.025), quantile(0.975)] }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_tables() {
        let rounded = |count| wilson(count, 100).interval_pct.map(|pct| (pct * 10.0).round() / 10.0);
        assert_eq!([rounded(0), rounded(90)], [[0.0, 3.7], [82.6, 94.5]]);
        assert_eq!(predict([0.5; 100].into_iter()), Prediction { expected: 50.0, interval: [40, 60] });
        assert_eq!(predict([1.0, 0.0, 0.01].into_iter()).interval, [1, 1]);
    }
}
