use hopmap_data::site::{Choice, Method, Situation};
use hopmap_motion::examples::flown_range_m;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, NO, Placement, UNSEEN, YES};
use hopmap_testing::hopper::situation;
use nalgebra::{Isometry3, Point2, Point3, Vector3};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use super::{Criteria, Settings, select};
use crate::moved::moved;

fn grid<T>(value_at: impl Fn(Point2<f64>) -> T) -> Grid<T> {
    let placement = Placement { left_m: -8.525, top_m: 8.525, cell_m: 0.05 };
    Grid { placement, cells: Raster::from_fn(341, 341, |x, y| value_at(placement.centre_of(x, y))) }
}

fn choose(situation: &Situation, height_m: f32, ground: impl Fn(Point2<f64>) -> u8) -> (Choice, Criteria) {
    select(Method::Normals, grid(ground), &grid(|_| height_m), None, situation, &Settings::default())
}

fn island(x: f64, y: f64, radius_m: f64) -> impl Fn(Point2<f64>) -> u8 {
    move |place| if (place - Point2::new(x, y)).norm() < radius_m { YES } else { NO }
}

#[test]
fn open_ground_gives_the_longest_hop_toward_the_goal() {
    for goal_m in [Point2::new(50.0, 0.0), Point2::new(-30.0, 20.0)] {
        let (choice, _) = choose(&Situation { goal_m, ..situation() }, 0.0, |_| YES);
        let site = choice.decision.site.unwrap();
        assert!(site.distance_m > 6.95 && site.distance_m <= 7.0 && site.off_goal_deg < 2.0, "{site:?}");
        assert_eq!([1.9, 2.1, 6.9, 7.1].map(|y| *choice.safe.at(&Point2::new(0.0, y)).unwrap()), [NO, YES, YES, NO]);
    }
}

#[test]
fn the_criteria_have_their_closed_forms() {
    let (choice, criteria) = choose(&situation(), 0.0, island(3.0, 4.0, 1.5));
    let at = |map: &Grid<f32>| *map.at(&Point2::new(3.0, 4.0)).unwrap();
    assert!((at(&criteria.direction) - 0.6).abs() < 1e-6);
    assert!((at(&criteria.distance) - (1.0 - (-1.8_f32).exp())).abs() < 1e-6);
    // The ellipse's long half axis is 0.49 m at the island's far side.
    assert!((at(&criteria.clearance_m) - 1.01).abs() < 0.05);
    let peak_m = criteria.clearance_m.cells.values.iter().copied().fold(0.0, f32::max);
    let product = at(&criteria.clearance_m) / peak_m * 0.6 * at(&criteria.distance) / (1.0 - (-3.0_f32).exp());
    assert!((at(&choice.score) - product.cbrt()).abs() < 1e-4);
}

#[test]
fn commands_land_on_their_sites_uphill_and_down() {
    for launch_angle_deg in [30.0, 45.0, 70.0] {
        for height_m in [-1.5, 0.7] {
            let mut situation = situation();
            situation.hopper.launch_angle_deg = launch_angle_deg;
            let site = choose(&situation, height_m, island(4.0, -3.0, 1.5)).0.decision.site.unwrap();
            let range_m = flown_range_m(site.speed_mps, site.launch_angle_deg.to_radians(), height_m.into(), 1.62);
            let (sin, cos) = site.heading_deg.to_radians().sin_cos();
            assert!((Point2::new(cos, sin) * range_m - site.place_m()).norm() < 1e-4);
            assert!((site.place_m() - Point2::new(4.0, -3.0)).norm() < 0.5 && site.z_m == f64::from(height_m));
        }
    }
}

#[test]
fn the_sigmas_match_the_scatter_of_flown_launches() {
    let site = choose(&situation(), 1.0, island(5.0, 0.0, 1.0)).0.decision.site.unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let (mut along, mut across) = (0.0, 0.0);
    for _ in 0..1000 {
        let [speed, angle, heading, x, y]: [f64; 5] = std::array::from_fn(|_| StandardNormal.sample(&mut rng));
        let range_m = flown_range_m(site.speed_mps + 0.03 * speed, (60.0 + angle).to_radians(), 1.0, 1.62);
        along += (range_m + 0.05 * x - site.distance_m).powi(2) / 1000.0;
        across += (range_m * heading.to_radians().sin() + 0.05 * y).powi(2) / 1000.0;
    }
    assert!((along.sqrt() / site.sigma_along_m - 1.0).abs() < 0.07);
    assert!((across.sqrt() / site.sigma_across_m - 1.0).abs() < 0.07);
}

#[test]
fn one_unseen_cell_rules_out_an_ellipse_that_points_at_the_launch() {
    let hole = Point2::new(4.5, 4.5);
    let (choice, _) = choose(&situation(), 0.0, |place| if (place - hole).norm() < 0.01 { UNSEEN } else { YES });
    let safe = |x, y| *choice.safe.at(&Point2::new(x, y)).unwrap();
    assert_eq!([safe(4.5, 4.5), safe(4.2, 4.2), safe(4.8, 4.8)], [UNSEEN, NO, NO]);
    assert_eq!([safe(4.2, 4.8), safe(4.8, 4.2), safe(4.1, 4.1)], [YES; 3]);
}

#[test]
fn each_way_of_having_no_site_has_its_reason() {
    let at_goal = Situation { goal_m: Point2::origin(), ..situation() };
    for ((choice, _), words) in [
        (choose(&situation(), 0.0, |place| if place.x < 0.0 { YES } else { UNSEEN }), "no ground was seen"),
        (choose(&situation(), 0.0, island(-4.0, 0.0, 2.0)), "none of the ground"),
        (choose(&situation(), 0.0, island(5.0, 0.0, 0.3)), "3-sigma"),
        (choose(&situation(), 9.0, |_| YES), "3-sigma"),
        (choose(&at_goal, 0.0, |_| YES), "the goal is so near"),
    ] {
        let json = serde_json::to_value(&choice.decision).unwrap();
        assert!(json["site"].is_null() && json["reason"].as_str().unwrap().contains(words), "{json}");
        assert_eq!((&json["method"], &json["launch_from_m"][2]), (&"normals".into(), &0.12.into()));
    }
}

#[test]
fn a_moved_choice_keeps_its_command_and_its_safe_cell() {
    let (choice, _) = choose(&situation(), 0.0, island(5.0, 0.0, 0.46));
    assert!(choice.safe.cells.values.iter().filter(|&&cell| cell == YES).count() < 25);
    let old = choice.decision.site.unwrap();
    for yaw_deg in [0.0, 0.3, -2.0, 47.0_f64] {
        let new_from_old = Isometry3::new(Vector3::new(0.313, -0.127, 0.05), Vector3::z() * yaw_deg.to_radians());
        let new = moved(&choice, &new_from_old, &situation().goal_m);
        let site = new.decision.site.unwrap();
        let expected_m = new_from_old * Point3::new(old.x_m, old.y_m, old.z_m);
        assert!((Point3::new(site.x_m, site.y_m, site.z_m) - expected_m).norm() < 1e-9);
        assert!((site.heading_deg - old.heading_deg - yaw_deg).abs() < 1e-9);
        assert_eq!((site.speed_mps, site.distance_m), (old.speed_mps, old.distance_m));
        assert_eq!(new.safe.at(&site.place_m()), Some(&YES));
        assert_eq!(new.score.at(&site.place_m()), choice.score.at(&old.place_m()));
    }
}

#[test]
fn a_bad_setting_is_named() {
    assert_eq!(Settings::default().check(), Ok(()));
    assert!(Settings { sigmas: f64::NAN, ..Settings::default() }.check().unwrap_err().starts_with("sigmas"));
}
