use super::*;
use crate::data::site::tests::situation;
use crate::data::test_ground::sampled;

fn chances(sigma_m: f32, height_m: impl Fn(f64, f64) -> f64) -> impl Fn(f64, f64) -> f32 {
    let mut cloud = sampled(1.5, [0.02, 0.02], height_m);
    cloud.height_sigmas = Some(vec![sigma_m; cloud.len()]);
    let map = within_reach(&cloud, &situation(), &Settings::default());
    move |x, y| *map.chances.at(&Point2::new(x, y)).unwrap()
}

/// Twice as wide as high.
fn rock(height_m: f64) -> impl Fn(f64, f64) -> f64 {
    move |x, y| (height_m * height_m - x * x - y * y).max(0.0).sqrt()
}

#[test]
fn a_pebble_is_harmless_and_a_rock_is_a_hazard_within_the_hoppers_radius() {
    assert!(chances(0.002, rock(0.05))(0.0, 0.0) < 0.02);
    let at = chances(0.002, rock(0.15));
    assert!(at(0.0, 0.0) > 0.99 && at(0.2, 0.0) > 0.99 && at(0.35, 0.0) < 0.001);
}

#[test]
fn the_same_pebble_is_a_risk_on_an_uncertain_surface() {
    let [sure, doubtful] = [0.002, 0.02].map(|sigma_m| chances(sigma_m, rock(0.05))(0.0, 0.0));
    assert!(sure < 0.02 && (0.1..0.95).contains(&doubtful), "{doubtful}");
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
    let map = within_reach(&cloud, &situation(), &Settings::default());
    for (cell, place_m) in map.chances.cells_around(&Point2::origin(), 1.0) {
        assert!((f64::from(map.heights_m.cells[cell]) - 0.2 * place_m.x - 0.15 * place_m.y).abs() < 0.002);
        assert!(map.chances.cells[cell] < 0.001);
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
