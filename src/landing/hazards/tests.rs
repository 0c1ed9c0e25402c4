use hopmap_data::rocks::{Pit, Rock, RockSurvey, Source};
use hopmap_raster::grid::Grid;
use hopmap_testing::ground::sampled;
use hopmap_testing::hopper::situation;
use nalgebra::{Point3, Similarity3};

use super::*;

/// A poorer view resolves less, as at a grazing angle.
fn by_stereo(cloud: Cloud, sigma_m: f32) -> Cloud {
    let [height_sigmas, resolved_lengths] = [sigma_m, 16.0 * sigma_m].map(|length_m| Some(vec![length_m; cloud.len()]));
    Cloud { height_sigmas, resolved_lengths, ..cloud }
}

fn chances(sigma_m: f32, height_m: impl Fn(f64, f64) -> f64) -> impl Fn(f64, f64) -> f32 {
    let cloud = by_stereo(sampled(1.5, [0.02, 0.02], height_m), sigma_m);
    let map = within_reach(&cloud, &Provenance::default(), &situation(), &Settings::default());
    move |x, y| *map.chances.at(&Point2::new(x, y)).unwrap()
}

/// Twice as wide as high.
fn rock(height_m: f64) -> impl Fn(f64, f64) -> f64 {
    move |x, y| (height_m * height_m - x * x - y * y).max(0.0).sqrt()
}

#[test]
fn a_pebble_is_harmless_and_a_rock_is_a_hazard_within_the_hoppers_radius() {
    assert!(chances(0.002, rock(0.05))(0.0, 0.0) < 0.001);
    let at = chances(0.002, rock(0.15));
    assert!(at(0.0, 0.0) > 0.99 && at(0.2, 0.0) > 0.99 && at(0.35, 0.0) < 0.001);
}

#[test]
fn the_same_pebble_is_a_risk_on_an_uncertain_surface() {
    let by_sigma = [0.002, 0.01, 0.02, 0.04].map(|sigma_m| chances(sigma_m, rock(0.05))(0.0, 0.0));
    assert!(by_sigma[0] < 0.001 && by_sigma.is_sorted_by(|less, more| 2.0 * less < *more), "{by_sigma:?}");
    assert!((0.01..0.2).contains(&by_sigma[3]), "{by_sigma:?}");
}

#[test]
fn slopes_are_judged_against_the_limit() {
    let [gentle, limit, steep] =
        [15.0, 20.0, 25.0_f64].map(|deg| chances(0.002, |x, y| (0.6 * x + 0.8 * y) * deg.to_radians().tan())(0.0, 0.0));
    assert!(gentle < 0.001 && (limit - 0.5).abs() < 0.1 && steep > 0.999, "{gentle} {limit} {steep}");
}

#[test]
fn sparse_points_on_an_even_slope_make_no_steps() {
    let cloud = sampled(2.0, [0.053, 0.067], |x, y| 0.2 * x + 0.15 * y);
    let map = within_reach(&cloud, &Provenance::default(), &situation(), &Settings::default());
    for (cell, place_m) in map.chances.cells_around(&Point2::origin(), 1.0) {
        assert!((f64::from(map.heights_m.cells[cell]) - 0.2 * place_m.x - 0.15 * place_m.y).abs() < 0.002);
        assert!(map.chances.cells[cell] < 0.001, "{}", map.chances.cells[cell]);
    }
}

#[test]
fn a_gap_that_could_hide_a_rock_is_unknown_and_so_is_its_rim() {
    let holed = |radius_m: f64| chances(0.002, move |x, y| if x.hypot(y) < radius_m { f64::NAN } else { 0.0 });
    assert!(holed(0.06)(0.0, 0.0) < 0.001);
    let at = holed(0.16);
    assert!(at(0.0, 0.0).is_nan() && at(0.2, 0.0).is_nan() && at(0.4, 0.0) < 0.001 && at(2.0, 0.0).is_nan());
}

#[test]
fn an_empty_cloud_leaves_all_unknown() {
    let map = within_horizon(&Cloud::default(), &situation(), &Settings::default());
    assert!(map.chances.cells.values.iter().all(|chance| chance.is_nan()));
}

/// Level ground with these rocks and pits in its catalogue, which would have shown any rock over `smallest_m`.
fn surveyed(rocks: Vec<Rock>, pits: Vec<Pit>, smallest_m: f32) -> Provenance {
    let placement = Placement { left_m: -9.0, top_m: 9.0, cell_m: 18.0 };
    let smallest_m = Grid { placement, cells: Raster::filled(1, 1, smallest_m) };
    let mut provenance = Provenance::default();
    provenance.catalogue.add(RockSurvey { toward_sun: None, rocks, pits, smallest_m }, &Similarity3::identity());
    provenance
}

fn listed(x_m: f64, y_m: f64, height_m: f64) -> Rock {
    let foot_m = Point3::new(x_m, y_m, 0.0);
    Rock { foot_m, height_m, height_sigma_m: 0.15 * height_m, width_m: 2.0 * height_m, source: Source::Frames }
}

fn chance_at(cloud: &Cloud, provenance: &Provenance, x_m: f64) -> f32 {
    *within_reach(cloud, provenance, &situation(), &Settings::default()).chances.at(&Point2::new(x_m, 0.0)).unwrap()
}

#[test]
fn a_rock_or_a_pit_that_stereo_lost_is_suspect_by_the_catalogue() {
    let cloud = by_stereo(sampled(2.0, [0.02, 0.02], rock(0.04)), 0.015);
    let pit = Pit { centre_m: Point3::new(1.0, 0.0, 0.0), radius_m: 0.3, depth_m: 0.24 };
    let at = |provenance: Provenance| [0.0, 1.18].map(|x_m| chance_at(&cloud, &provenance, x_m));
    let [on_rock, on_wall] = at(surveyed(vec![listed(0.0, 0.0, 0.16)], vec![pit], 0.05));
    let [on_pebble, on_level] = at(surveyed(vec![listed(0.0, 0.0, 0.04)], Vec::new(), 0.05));
    assert!(
        on_rock > 0.02 && on_wall > 10.0 * on_level && on_pebble < 1.5 * on_level && on_level < 0.001,
        "{on_rock} {on_wall} {on_pebble} {on_level}"
    );
}

#[test]
fn a_dark_rock_that_leaves_only_a_gap_is_a_hazard_by_the_catalogue() {
    let cloud = by_stereo(sampled(2.0, [0.02, 0.02], |x, y| if x.hypot(y) < 0.095 { f64::NAN } else { 0.0 }), 0.005);
    let [with, without] = [vec![listed(0.0, 0.0, 0.16)], Vec::new()]
        .map(|rocks| chance_at(&cloud, &surveyed(rocks, Vec::new(), 0.05), 0.0));
    assert!(with > 0.5 && without < 0.01, "{with} {without}");
}

#[test]
fn slabs_and_dark_patches_that_a_sharp_cloud_shows_level_are_no_hazards() {
    let cloud = by_stereo(sampled(3.0, [0.02, 0.02], |x, y| rock(0.09)(x - 2.0, y)), 0.006);
    let slabs = (0..40).map(|k| listed(0.6 * f64::from(k % 5) - 2.4, 0.6 * f64::from(k / 5) - 2.4, 0.14));
    let pit = Pit { centre_m: Point3::new(1.0, 0.0, 0.0), radius_m: 0.5, depth_m: 0.18 };
    let provenance = surveyed(slabs.chain([listed(2.0, 0.0, 0.14)]).collect(), vec![pit], 0.05);
    let [slab, wall, rock] = [0.0, 1.35, 2.0].map(|x_m| chance_at(&cloud, &provenance, x_m));
    assert!(slab < 0.01 && wall < 0.01 && rock > 0.5, "{slab} {wall} {rock}");
}

#[test]
fn ground_that_was_seen_edge_on_may_hold_a_brink_and_that_may_begin_before_it() {
    let mut cloud = by_stereo(sampled(2.0, [0.02, 0.02], |x, _| -0.1 * x), 0.005);
    let resolved_m = |point: &Point3<f64>| if (1.0..1.5).contains(&point.x) { 0.8 } else { 0.08 };
    cloud.resolved_lengths = Some(cloud.points.iter().map(resolved_m).collect());
    let [sharp, before, edge_on] = [0.4, 0.94, 1.25].map(|x_m| chance_at(&cloud, &Provenance::default(), x_m));
    assert!(sharp < 5e-4 && before > 0.01 && edge_on > 0.05, "{sharp} {before} {edge_on}");
}

#[test]
fn rocks_that_could_hide_between_the_points_count_by_those_seen_nearby() {
    let in_gap = |height_m: f64, provenance: &Provenance| {
        let field = |x: f64, y: f64| rock(height_m)(x.abs() - 1.0, y.rem_euclid(0.8) - 0.4);
        let cloud = sampled(3.0, [0.02, 0.02], |x, y| if x.abs() < 0.09 { f64::NAN } else { field(x, y) });
        chance_at(&cloud, provenance, 0.0)
    };
    let [bare, rocky] = [0.0, 0.15].map(|height_m| in_gap(height_m, &Provenance::default()));
    let searched = in_gap(0.15, &surveyed(Vec::new(), Vec::new(), 0.05));
    assert!(rocky > 0.003 && rocky > 10.0 * bare.max(searched) && searched < 5e-4, "{bare} {rocky} {searched}");
}

#[test]
fn the_same_bump_is_a_taller_rock_in_a_cloud_that_states_no_resolved_lengths() {
    let sharp = by_stereo(sampled(1.5, [0.02, 0.02], rock(0.07)), 0.005);
    let blurred = Cloud { resolved_lengths: None, ..sharp.clone() };
    let [sharp, blurred] = [sharp, blurred].map(|cloud| chance_at(&cloud, &Provenance::default(), 0.0));
    assert!(blurred > 3.0 * sharp, "{sharp} {blurred}");
}

#[test]
fn a_coarse_model_has_the_risk_of_the_stated_abundance() {
    let cloud = sampled(50.0, [5.0, 5.0], |_, _| 0.0);
    let chance = |rock_abundance_pct: f64| {
        let limits = Limits {
            radius_m: 0.3,
            max_rock_m: 0.3,
            max_slope_deg: 20.0,
            gap_m: 20.0,
            spacing_m: 5.0,
            is_stereo: false,
            rock_abundance_pct: Some(rock_abundance_pct),
        };
        on_grid(&cloud, Placement { left_m: -50.0, top_m: 50.0, cell_m: 5.0 }, (20, 20), &limits).0.chances.cells
            [(10, 10)]
    };
    // At 10% Golombek and Rapp give 0.027 rocks over 0.6 m wide on a square metre, and each bars 1.13 of them.
    assert!((chance(10.0) - 0.03).abs() < 0.003 && chance(0.0) < 1e-4, "{}", chance(10.0));
}

#[test]
fn a_narrow_pit_and_a_low_step_are_hazards_where_the_slope_would_pass() {
    let mut bold = situation();
    bold.hopper.max_slope_deg = 45.0;
    let chance = |height_m: &dyn Fn(f64, f64) -> f64| {
        let map =
            within_reach(&sampled(1.5, [0.02, 0.02], height_m), &Provenance::default(), &bold, &Settings::default());
        *map.chances.at(&Point2::new(0.1, 0.0)).unwrap()
    };
    for (drop_m, is_hazard) in [(0.05, false), (0.16, true)] {
        let pit = chance(&|x, y| if x.hypot(y) < 0.12 { -drop_m } else { 0.0 });
        let step = chance(&|x, _| if x < 0.0 { -drop_m } else { 0.0 });
        assert!([pit, step].iter().all(|&chance| if is_hazard { chance > 0.9 } else { chance < 0.02 }), "{pit} {step}");
    }
}

#[test]
fn a_hazard_spreads_by_the_error_of_its_hops_alignment() {
    let cloud = sampled(3.0, [0.02, 0.02], rock(0.2));
    let drifting = |drift_m: f64| Provenance { drifts_m: vec![(cloud.len(), drift_m)], ..Provenance::default() };
    let [aligned, adrift] = [0.01, 0.2].map(|drift_m| chance_at(&cloud, &drifting(drift_m), 0.5));
    assert!(aligned < 0.001 && (0.05..0.3).contains(&adrift), "{aligned} {adrift}");
}

#[test]
fn the_flat_top_of_a_wide_boulder_is_a_hazard_and_that_of_a_gentle_hill_is_not() {
    let boulder = chances(0.002, |x, y| if x.hypot(y) < 0.7 { 0.6 } else { 0.0 });
    let hill = chances(0.002, |x, y| -0.3 * x.hypot(y).max(0.3));
    assert!(boulder(0.0, 0.0) > 0.99 && hill(0.0, 0.0) < 0.01, "{} {}", boulder(0.0, 0.0), hill(0.0, 0.0));
}
