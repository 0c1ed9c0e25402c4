use hopmap_base::stats::normal_cdf;
use hopmap_data::hopper::Hopper;
use hopmap_motion::examples::{asteroid, flown_range_m};
use hopmap_raster::grid::Placement;
use hopmap_testing::hopper::situation;

use super::*;

type Place = Point2<f64>;

/// From the height and the chance of a hazard at each place.
fn map_around(centre_m: Place, half_m: f64, cell_m: f64, ground: &impl Fn(Place) -> (f64, f32)) -> HazardMap {
    let placement = Placement { left_m: centre_m.x - half_m, top_m: centre_m.y + half_m, cell_m };
    let side = (2.0 * half_m / cell_m).round() as usize;
    let cells = Raster::from_fn(side, side, |x, y| ground(placement.centre_of(x, y)));
    HazardMap {
        heights_m: Grid { placement, cells: cells.map(|cell| cell.0 as f32) },
        chances: Grid { placement, cells: cells.map(|cell| cell.1) },
    }
}

fn choose_with(
    now: &Situation,
    settings: &Settings,
    visited_m: &[Place],
    ground: impl Fn(Place) -> (f64, f32),
) -> Choice {
    let [near, wide] =
        [(8.4, 0.05), (35.0, 0.25)].map(|(half, cell)| map_around(now.launch_m.xy(), half, cell, &ground));
    select(&Knowledge { near: &near, wide: &wide, visited_m, interest: None, bounce: None }, now, settings)
}

fn choose(ground: impl Fn(Place) -> (f64, f32)) -> Choice {
    choose_with(&situation(), &Settings::default(), &[], ground)
}

fn risk_at(choice: &Choice, x: f64, y: f64) -> f32 {
    *choice.risk.as_ref().unwrap().at(&Point2::new(x, y)).unwrap()
}

#[test]
fn open_ground_gives_the_longest_hop_distinct_alternatives_and_a_straight_plan() {
    let Decision { site, alternatives, plan_m, .. } = choose(|_| (0.0, 0.0)).decision;
    let site = site.unwrap();
    assert!(site.x_m > 6.9 && site.forecast.unwrap().risk == 0.0, "{site:?}");
    assert!(
        alternatives.len() == 4 && alternatives.iter().all(|other| (other.place_m() - site.place_m()).norm() >= 0.7)
    );
    assert!(plan_m.len() >= 5 && plan_m.iter().all(|place_m| place_m.y.abs() < 1.5), "{plan_m:?}");
}

#[test]
fn the_risk_beside_an_edge_is_the_tail_of_the_normal_distribution() {
    let choice = choose(|place| (0.0, f32::from(place.x > 6.0 || place.y > 5.0)));
    let situation = situation();
    let aim = |x, y| aimer(&situation)(nalgebra::Point3::new(x, y, 0.0)).unwrap();
    for (x, y, sigmas) in [(5.725, 0.025, 0.275 / aim(5.725, 0.0).sigmas.along_m), (5.975, 0.025, 0.17)] {
        let expected = normal_cdf(-sigmas as f32);
        assert!((risk_at(&choice, x, y) / expected - 1.0).abs() < 0.2, "{} for {expected}", risk_at(&choice, x, y));
    }
}

#[test]
fn an_aim_point_on_a_rock_that_is_probably_harmless_has_a_low_risk_but_is_not_safe() {
    let rock_m = Point2::new(5.025, 0.025);
    for (chance, safe) in [(0.0095, YES), (0.0105, NO)] {
        let choice = choose(|place| (0.0, if (place - rock_m).norm() < 0.12 { chance } else { 0.0 }));
        assert!(risk_at(&choice, rock_m.x, rock_m.y) < 0.01);
        assert_eq!([rock_m, Point2::new(5.0, 1.0)].map(|place| *choice.safe.at(&place).unwrap()), [safe, YES]);
    }
    let is_on_rock = |place: Place| [place.x, place.y].iter().all(|at_m| at_m.rem_euclid(0.15) < 0.05);
    let reason = choose(|place| (0.0, if is_on_rock(place) { 0.03 } else { 0.0 })).decision.reason;
    assert_eq!(reason, Some(NoSite::OnlySuspectGround.to_string()));
}

#[test]
fn a_site_just_short_of_a_hazard_has_a_risk_above_zero_and_under_the_limit() {
    // The band can be crossed by the hop after this one, so the best site lies as near to it as is safe.
    let site = choose(|place| (0.0, f32::from((6.0..7.5).contains(&place.x)))).decision.site.unwrap();
    let risk = site.forecast.unwrap().risk;
    assert!((5.0..6.0).contains(&site.x_m) && risk > 0.0 && risk < 0.01, "{site:?}");
}

#[test]
fn the_map_of_risks_agrees_with_flown_launches_on_slopes() {
    for slope in [-0.3, 0.0, 0.3] {
        let ground = |place: Place| (slope * place.x, f32::from((place - Point2::new(5.0, 1.0)).norm() > 0.35));
        let (choice, map, situation) = (choose(ground), map_around(Place::origin(), 8.4, 0.05, &ground), situation());
        let site = aimer(&situation)(nalgebra::Point3::new(5.025, 1.025, slope * 5.025)).unwrap().to_site(&situation);
        let (mapped, flown) = (f64::from(risk_at(&choice, 5.025, 1.025)), forecast(&site, &map, &situation).risk);
        assert!((mapped / flown - 1.0).abs() < 0.25, "{mapped} and {flown} on {slope}");
    }
}

#[test]
fn on_a_turning_body_the_command_leads_its_site_and_the_map_of_risks_agrees_with_flown_launches() {
    let hopper = Hopper { speed_sigma_mps: 2.5e-4, ..situation().hopper };
    let situation = Situation { dynamics: asteroid(-70.0, 20000.0), hopper, ..situation() };
    let ground = |place: Place| (0.1 * place.x, f32::from((place - Point2::new(5.0, 1.0)).norm() > 0.35));
    let choice = choose_with(&situation, &Settings::default(), &[], ground);
    let map = map_around(Place::origin(), 8.4, 0.05, &ground);
    let site = aimer(&situation)(nalgebra::Point3::new(5.025, 1.025, 0.5025)).unwrap().to_site(&situation);
    assert!((site.heading_deg - site.y_m.atan2(site.x_m).to_degrees()).abs() > 4.0);
    assert!(Flights::new(&map, &situation).arrives(&site));
    let (mapped, flown) = (f64::from(risk_at(&choice, 5.025, 1.025)), forecast(&site, &map, &situation).risk);
    assert!((mapped / flown - 1.0).abs() < 0.25 && flown < 0.2, "{mapped} and {flown}");
}

#[test]
fn unknown_ground_is_never_safe() {
    let choice = choose(|place| (0.0, if place.x > 4.0 { f32::NAN } else { 0.0 }));
    assert!(choice.decision.site.unwrap().x_m < 3.8);
    assert_eq!([3.0, 3.9, 5.0].map(|x| *choice.safe.at(&Point2::new(x, 0.0)).unwrap()), [YES, NO, UNSEEN]);
    assert_eq!(risk_at(&choice, 5.0, 0.0), 1.0);
    let careless = Settings { max_risk_pct: 100.0, ..Settings::default() };
    let blind = choose_with(&situation(), &careless, &[], |_| (0.0, f32::NAN));
    assert!(blind.decision.site.is_none() && !blind.safe.cells.values.contains(&YES));
}

#[test]
fn a_wall_under_the_arc_rules_out_the_flat_ground_behind_it() {
    let walled = |height_m: f64| {
        choose(
            move |place| {
                if (3.0..3.3).contains(&place.x) && place.y.abs() < 1.0 { (height_m, 1.0) } else { (0.0, 0.0) }
            },
        )
    };
    let (low, high, behind) = (walled(1.0), walled(3.5), Point2::new(6.0, 0.0));
    assert_eq!(
        [low.safe.at(&behind), high.safe.at(&behind), high.ground.at(&behind)],
        [Some(&YES), Some(&NO), Some(&YES)]
    );
    assert!(risk_at(&high, 6.0, 0.0) > 0.99 && high.decision.site.unwrap().y_m.abs() > 2.0);
}

#[test]
fn a_boulder_beside_the_launch_turns_the_hop_aside() {
    // The exact arc just clears it, but not with an error of position.
    let choice =
        choose(|place| if (0.5..0.75).contains(&place.x) && place.y.abs() < 0.3 { (0.78, 1.0) } else { (0.0, 0.0) });
    let site = choice.decision.site.unwrap();
    assert!(site.off_goal_deg > 10.0 && site.forecast.unwrap().risk <= 0.01, "{site:?}");
}

#[test]
fn commands_land_on_their_targets_uphill_and_down() {
    for launch_angle_deg in [30.0, 45.0, 70.0] {
        for slope in [-0.25, 0.2] {
            let mut now = Situation { goal_m: Point2::new(40.0, -20.0), ..situation() };
            now.hopper.launch_angle_deg = launch_angle_deg;
            let choice = choose_with(&now, &Settings::default(), &[], |place| (slope * place.x, 0.0));
            let site = choice.decision.site.unwrap();
            let range_m = flown_range_m(site.speed_mps, launch_angle_deg.to_radians(), slope * site.x_m, 1.62);
            let (sin, cos) = site.heading_deg.to_radians().sin_cos();
            assert!((Point2::new(cos, sin) * range_m - site.place_m()).norm() < 1e-3 && site.x_m > 4.0, "{site:?}");
        }
    }
}

#[test]
fn a_hazard_where_the_hopper_would_stop_is_reported_apart_and_avoided() {
    let mut now = situation();
    now.hopper.friction = 0.3;
    let ground = |place: Place| (0.0, f32::from(place.x > 7.6 && place.x < 9.5 && place.y.abs() < 1.0));
    let [heedless, careful] = [0.0, 1.0].map(|bounce_cost_hops| {
        let settings = Settings { bounce_cost_hops, max_rest_risk_pct: 100.0, ..Settings::default() };
        choose_with(&now, &settings, &[], ground).decision.site.unwrap()
    });
    let scatter_share = heedless.sigma_along_m / heedless.distance_m;
    let [heedless, careful] = [heedless, careful].map(|site| site.forecast.unwrap());
    // The bounces lengthen the hop and its scatter alike, so some launches stop short of the hazard.
    let expected = normal_cdf(((heedless.rest_m.x - 7.6) / (scatter_share * heedless.rest_m.x)) as f32);
    assert!(heedless.risk < 0.001 && heedless.rest_m.x > 7.6, "{heedless:?}");
    assert!(heedless.bounce_risk > 0.5 && (heedless.bounce_risk - f64::from(expected)).abs() < 0.1, "{heedless:?}");
    assert!(careful.bounce_risk < 0.1, "{careful:?}");
}

/// The launch points of a hopper that lands exactly, up to the first beyond x = 25 m.
fn walk(ground: impl Fn(Place) -> (f64, f32) + Copy) -> Vec<Place> {
    let (mut now, mut visited_m) = (situation(), Vec::new());
    while now.launch_m.x < 25.0 {
        assert!(visited_m.len() < 16, "{visited_m:?}");
        let site = choose_with(&now, &Settings::default(), &visited_m, ground).decision.site.unwrap();
        visited_m.push(now.launch_m.xy());
        now.launch_m = site.place_m().coords.push(0.12).into();
    }
    visited_m
}

#[test]
fn it_leaves_a_dead_end_whether_its_sides_are_hazards_or_stay_unseen() {
    // A pocket that opens away from the goal, with sides wider than a hop.
    let is_side = |place: Place| {
        (-3.0..14.0).contains(&place.x) && place.y.abs() < 12.0 && (place.x > 5.0 || place.y.abs() > 3.0)
    };
    let around_hazards = walk(|place| (0.0, f32::from(is_side(place))));
    assert!(around_hazards[1].x < -2.0 && around_hazards.len() <= 8, "{around_hazards:?}");
    let around_unseen = walk(|place| (0.0, if is_side(place) { f32::NAN } else { 0.0 }));
    assert!(around_unseen.iter().any(|place| place.y.abs() > 12.0));
}

#[test]
fn the_reason_gives_the_least_risk() {
    let reason = choose(|_| (0.0, 0.05)).decision.reason.unwrap();
    assert!(reason.contains("limit of 1%") && reason.contains("5.0%"), "{reason}");
}

#[test]
fn a_site_is_refused_for_its_place_of_rest() {
    let island =
        |place: Place| (0.0, f32::from((place - Point2::new(5.0, 0.0)).norm() > 0.65 && place.coords.norm() > 1.9));
    let mut lively = situation();
    (lively.hopper.restitution, lively.hopper.friction) = (0.6, 0.1);
    let decide = |max_rest_risk_pct| {
        choose_with(&lively, &Settings { max_rest_risk_pct, ..Settings::default() }, &[], island).decision
    };
    assert!(decide(25.0).reason.unwrap().contains("risk at rest"));
    assert!(decide(100.0).site.is_some());
}

#[test]
fn an_unknown_bounce_moves_the_site_from_a_far_pocket_to_open_ground() {
    let is_fit = |place: Place| place.x < 4.5 || (place - Point2::new(6.8, 0.0)).norm() < 0.6;
    let [near, wide] = [(8.4, 0.05), (35.0, 0.25)].map(|(half, cell)| {
        map_around(Point2::origin(), half, cell, &|at| (0.0, f32::from(at.x < 8.4 && !is_fit(at))))
    });
    let site_after = |bounce| {
        let known = Knowledge { near: &near, wide: &wide, visited_m: &[], interest: None, bounce };
        select(&known, &situation(), &Settings::default()).decision.site.unwrap()
    };
    let known = site_after(None);
    let forecast = known.forecast.unwrap();
    assert!(known.x_m > 6.5 && forecast.expected_risk == Some(forecast.risk), "{known:?}");

    // A bounce of exactly 0.5 m ahead only moves the edge, so the risk is the normal tail beyond that.
    let ahead = Bounce { heading_rad: 0.0, turn_sigma_rad: 0.0, typical_m: 0.5, log_sigma: 0.0, measured: 9 };
    let wide_of_mark = Bounce { turn_sigma_rad: 1.0, log_sigma: 0.4, ..ahead };
    let open = site_after(Some(&wide_of_mark));
    assert!(open.x_m < 4.0 && open.forecast.unwrap().expected() < 0.01, "{open:?}");
    let now = situation();
    let near_edge = aimer(&now)(Point3::new(3.9, 0.0, 0.0)).unwrap().to_site(&now);
    let expected = Flights::new(&near, &now).after(Some(&ahead)).forecast(&near_edge).expected();
    let tail = normal_cdf((-0.1 / near_edge.sigma_along_m) as f32);
    assert!((expected - f64::from(tail)).abs() < 0.015, "{expected} for {tail}");
}

#[test]
fn no_command_and_no_planned_hop_breaks_the_limit_on_speed() {
    let mut slow = situation();
    slow.hopper.max_speed_mps = Some(2.8);
    let Decision { site, later_hops, .. } = choose_with(&slow, &Settings::default(), &[], |_| (0.0, 0.0)).decision;
    assert!(site.unwrap().speed_mps > 2.75 && later_hops.len() >= 5);
    assert!(site.iter().chain(&later_hops).all(|hop| hop.speed_mps <= 2.8));
}
