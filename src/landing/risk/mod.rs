//! The `risk` method: of the hops that are unlikely to fail, the one that leaves the shortest way to the goal.

mod commands;
mod flights;
mod outlook;
#[cfg(test)]
mod tests;

use nalgebra::Point2;

use self::commands::{Verdict, judge_aims};
use self::flights::Flights;
use self::outlook::Outlook;
use super::Settings;
use super::aim::{aimer, ground_point_m};
use super::reason::NoSite;
use crate::data::site::{Choice, Decision, Forecast, Method, Site, Situation};
use crate::data::surface::HazardMap;
use crate::raster::Raster;
use crate::raster::grid::{Grid, NO, UNSEEN, YES};

/// What is known of the ground when a hop is chosen.
pub struct Knowledge<'a> {
    /// Within reach, and up to the horizon.
    pub near: &'a HazardMap,
    pub wide: &'a HazardMap,
    /// The places of earlier launches.
    pub visited_m: &'a [Point2<f64>],
    /// From 0 to 1.
    pub interest: Option<&'a Grid<f32>>,
}

/// Two sites are distinct if they lie this share of the longest hop apart.
const DISTINCT_HOPS: f64 = 0.1;
/// This many sites more than are listed are flown, since the bounce may change their order.
const SPARE_SITES: usize = 6;
/// After this many sites that failed in flight the cause is not local, such as a boulder next to the launch. The search
/// then moves on in wide steps, and ends at the first site that holds.
const MANY_FAILURES: usize = 100;

/// An aim point under the limit. Its cost is in lengths of the longest hop.
struct Candidate {
    cell: (usize, usize),
    cost: f32,
}

pub fn select(known: &Knowledge, situation: &Situation, settings: &Settings) -> Choice {
    let map = known.near;
    let (verdicts, outlook) =
        rayon::join(|| judge_aims(map, situation), || Outlook::new(known.wide, known.visited_m, situation));
    let candidates = candidates(&verdicts, known, &outlook, situation, settings);
    let mut choice = rasters(map, &verdicts, &candidates, situation, settings);
    let (cell_m, rock_m) = (map.chances.placement.cell_m, situation.hopper.max_rock_m);
    choice.decision.warnings.extend(
        (cell_m > rock_m)
            .then(|| format!("the hazard map's cells are {cell_m:.2} m wide, so rocks of {rock_m} m may be missed")),
    );
    let mut sites = best_sites(&candidates, map, situation, settings, &mut choice).into_iter();
    match NoSite::at_goal(situation).and_then(|()| sites.next().ok_or_else(|| why_none(&verdicts, settings))) {
        Ok(site) => {
            choice.decision.site = Some(site);
            choice.decision.alternatives = sites.take(settings.alternatives).collect();
            choice.decision.plan_m = outlook.plan_from(&site.place_m());
        }
        Err(reason) => choice.decision.reason = Some(reason.to_string()),
    }
    choice
}

/// What would come of any method's site.
pub fn forecast(site: &Site, map: &HazardMap, situation: &Situation) -> Forecast {
    Flights::new(map, situation).forecast(site)
}

/// The cheapest first.
fn candidates(
    verdicts: &[Verdict],
    known: &Knowledge,
    outlook: &Outlook,
    situation: &Situation,
    settings: &Settings,
) -> Vec<Candidate> {
    let map = known.near;
    let is_safe = |verdict: &&Verdict| {
        let is_fit = map.chances.cells[verdict.command.cell] <= HazardMap::LIKELY;
        is_fit && verdict.arrives && f64::from(verdict.risk) <= settings.max_risk()
    };
    let candidate = |verdict: &Verdict| {
        let cell = verdict.command.cell;
        let place_m = map.chances.placement.centre_of(cell.0, cell.1);
        let worth =
            known.interest.and_then(|grid| grid.at(&place_m)).map_or(0.0, |it| settings.interest_weight as f32 * it);
        Candidate {
            cell,
            cost: outlook.cost_from(&place_m, situation) + settings.risk_cost_hops as f32 * verdict.risk - worth,
        }
    };
    let mut candidates: Vec<Candidate> = verdicts.iter().filter(is_safe).map(candidate).collect();
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    candidates
}

/// A choice that has no site yet.
fn rasters(
    map: &HazardMap,
    verdicts: &[Verdict],
    candidates: &[Candidate],
    situation: &Situation,
    settings: &Settings,
) -> Choice {
    let (Grid { placement, cells: chances }, hopper) = (&map.chances, &situation.hopper);
    let grid = |cells| Grid { placement: *placement, cells };
    let mask = |value_of: fn(f32) -> u8| Grid {
        placement: *placement,
        cells: chances.map(|&chance| if chance.is_nan() { UNSEEN } else { value_of(chance) }),
    };
    let mut risk = grid(Raster::from_fn(chances.width, chances.height, |x, y| {
        let distance_m = (placement.centre_of(x, y) - situation.launch_m.xy()).norm();
        if (hopper.min_hop_m..=hopper.max_hop_m).contains(&distance_m) { 1.0 } else { f32::NAN }
    }));
    verdicts.iter().for_each(|verdict| risk.cells[verdict.command.cell] = verdict.risk);
    let (mut safe, mut score) = (mask(|_| NO), grid(chances.map(|chance| chance * 0.0)));
    for Candidate { cell, cost } in candidates {
        (safe.cells[*cell], score.cells[*cell]) = (YES, (1.0 + cost - candidates[0].cost).recip());
    }
    Choice {
        decision: Decision { max_risk: Some(settings.max_risk()), ..Decision::new(Method::Risk, situation) },
        ground: mask(|chance| if chance > HazardMap::LIKELY { NO } else { YES }),
        safe,
        score,
        risk: Some(risk),
    }
}

/// Flies the cheapest distinct candidates, and corrects the rasters by what their flights show. The best is first.
fn best_sites(
    candidates: &[Candidate],
    map: &HazardMap,
    situation: &Situation,
    settings: &Settings,
    choice: &mut Choice,
) -> Vec<Site> {
    let (flights, aim_at) = (Flights::new(map, situation), aimer(situation));
    let (mut kept, mut failed_m): (Vec<(f64, Site)>, Vec<Point2<f64>>) = (Vec::new(), Vec::new());
    let (distinct_m, cell_m) = (DISTINCT_HOPS * situation.hopper.max_hop_m, map.chances.placement.cell_m);
    for &Candidate { cell, cost } in candidates {
        let ground_m = ground_point_m(&map.heights_m, cell.0, cell.1);
        let doubt_m = if failed_m.len() < MANY_FAILURES { 2.0 * cell_m } else { distinct_m };
        if failed_m.iter().any(|place_m| (place_m - ground_m.xy()).norm() < doubt_m) {
            rule_out(choice, cell);
            continue;
        }
        let is_new = kept.iter().all(|(_, site)| (site.place_m() - ground_m.xy()).norm() >= distinct_m);
        let (true, Some(risks)) = (is_new, &mut choice.risk) else { continue };
        let Some(site) = aim_at(ground_m).map(|aim| aim.to_site(situation)) else { continue };
        let (flown, mapped) = (flights.forecast(&site), f64::from(risks.cells[cell]));
        let forecast = Forecast { risk: flown.risk.max(mapped), ..flown };
        risks.cells[cell] = forecast.risk as f32;
        if forecast.risk <= settings.max_risk() && flights.arrives(&site) {
            let more =
                settings.risk_cost_hops * (forecast.risk - mapped) + settings.bounce_cost_hops * forecast.bounce_risk;
            kept.push((f64::from(cost) + more, Site { forecast: Some(forecast), ..site }));
        } else {
            rule_out(choice, cell);
            failed_m.push(site.place_m());
        }
        if kept.len() > settings.alternatives + SPARE_SITES || (failed_m.len() >= MANY_FAILURES && !kept.is_empty()) {
            break;
        }
    }
    kept.sort_by(|a, b| a.0.total_cmp(&b.0));
    kept.into_iter().map(|(_, site)| site).collect()
}

fn rule_out(choice: &mut Choice, cell: (usize, usize)) {
    (choice.safe.cells[cell], choice.score.cells[cell]) = (NO, 0.0);
}

fn why_none(verdicts: &[Verdict], settings: &Settings) -> NoSite {
    let least = verdicts.iter().filter(|verdict| verdict.arrives).map(|verdict| verdict.risk).reduce(f32::min);
    match least.map(|least| 100.0 * f64::from(least)) {
        None => NoSite::NothingInReach,
        Some(least_pct) if least_pct > settings.max_risk_pct => {
            NoSite::TooRisky { limit_pct: settings.max_risk_pct, least_pct }
        }
        Some(_) => NoSite::Obstructed,
    }
}
