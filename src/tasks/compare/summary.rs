//! Means and paired differences over hops and missions.

use hopmap_base::interval::mean_and_margin;
use hopmap_data::site::Method;

use super::figures::{Estimate, QUANTITIES, Row, distinct};

/// For each value of the sweep and each quantity: every method's mean, and then every pair's difference.
pub fn summarise(rows: &[Row]) -> Vec<Estimate> {
    let methods = distinct(rows.iter().map(|row| row.method));
    let pairs =
        methods.iter().enumerate().flat_map(|(k, &method)| methods[..k].iter().map(move |&it| (method, Some(it))));
    let contrasts: Vec<(Method, Option<Method>)> = methods.iter().map(|&method| (method, None)).chain(pairs).collect();
    let mut all = Vec::new();
    for value in distinct(rows.iter().map(|row| &row.value)) {
        let of_method = |method: Method| rows.iter().filter(move |row| row.value == *value && row.method == method);
        for ((quantity, _, of), &(method, minus)) in
            QUANTITIES.iter().flat_map(|it| contrasts.iter().map(move |pair| (it, pair)))
        {
            let on_same_hop =
                |row: &Row, other| of_method(other).find(|it| it.mission == row.mission && it.hop == row.hop);
            let number = |row: &Row| Some(of(row)? - minus.map_or(Some(0.0), |other| of(on_same_hop(row, other)?))?);
            let numbers: Vec<_> = of_method(method).filter_map(|row| Some((&row.mission, number(row)?))).collect();
            let missions = distinct(numbers.iter().map(|(mission, _)| *mission));
            let of_mission = |mission| numbers.iter().filter(|it| it.0 == mission).map(|it| it.1).collect();
            // The hops of one mission share their ground, so they are resampled only if there is no other.
            let groups: Vec<Vec<f64>> = match missions.len() {
                1 => numbers.iter().map(|&(_, number)| vec![number]).collect(),
                _ => missions.iter().copied().map(of_mission).collect(),
            };
            all.extend(mean_and_margin(&groups).map(|(mean, margin)| Estimate {
                value: value.clone(),
                quantity: (*quantity).into(),
                method,
                minus,
                mean,
                low: margin.map(|margin| mean - margin),
                high: margin.map(|margin| mean + margin),
                hops: numbers.len(),
                missions: missions.len(),
            }));
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use hopmap_sim::random::{Purpose, Random};
    use serde_json::json;

    use super::*;

    /// Five missions of two to six hops. The methods differ by 3 on average, and by more in some missions than in others.
    #[test]
    fn the_intervals_cover_a_known_difference_at_their_stated_rate() {
        const TRIALS: u64 = 1000;
        let template: Row =
            serde_json::from_value(json!({ "hop": "", "method": "risk", "safe_m2": 0, "overlap_pct": {} })).unwrap();
        let is_covered = |&seed: &u64| {
            let (mut random, mut rows) = (Random::new(seed, Purpose::Noise, 0), Vec::new());
            for mission in 0..5 {
                let (ground, gap) = (10.0 * random.normal(), 3.0 + 2.0 * random.normal());
                for (hop, (method, gain)) in
                    (0..2 + mission).flat_map(|hop| [(hop, (Method::Protrusion, 0.0)), (hop, (Method::Normals, gap))])
                {
                    let (mission, safe_m2) = (Some(mission.to_string()), ground + gain + random.normal());
                    rows.push(Row { mission, hop: hop.to_string(), method, safe_m2, ..template.clone() });
                }
            }
            let difference = summarise(&rows).into_iter().find(|it| it.minus == Some(Method::Protrusion)).unwrap();
            (difference.low.unwrap()..difference.high.unwrap()).contains(&3.0)
        };
        let rate = (0..TRIALS).filter(is_covered).count() as f64 / TRIALS as f64;
        assert!((0.93..0.97).contains(&rate), "{rate}");
    }
}
