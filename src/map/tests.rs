use hopmap_testing::ground::sampled;
use nalgebra::{Point2, Point3};

use super::*;

fn merged(clouds: &[&Cloud], settings: &Settings) -> (Cloud, SurfaceMap) {
    let mut builder = MapBuilder::new(settings, settings.cell_m.unwrap_or(0.04));
    clouds.iter().for_each(|cloud| builder.add(cloud));
    (builder.thinned(usize::MAX), builder.into_surface().unwrap())
}

#[test]
fn a_ramp_has_its_heights_and_slope_and_keeps_its_hole() {
    let ramp = |x: f64, y: f64| if (x - 1.0).hypot(y - 1.0) < 0.2 { f64::NAN } else { 0.3 * x - 0.4 * y };
    let (_, map) = merged(&[&sampled(2.0, [0.01, 0.01], ramp)], &Settings::default());
    let (seen, hole) = (Point2::new(-1.02, 0.5), Point2::new(1.0, 1.0));
    assert!((map.heights_m.at(&seen).unwrap() + 0.506).abs() < 1e-3);
    let expected_deg = 0.5_f32.atan().to_degrees();
    for place in [seen, Point2::new(1.99, -1.99)] {
        assert!((map.slope_deg.at(&place).unwrap() - expected_deg).abs() < 0.1);
    }
    assert!(map.heights_m.at(&hole).unwrap().is_nan() && map.slope_deg.at(&hole).unwrap().is_nan());
    assert_eq!((map.colour.at(&seen).unwrap()[3], map.colour.at(&hole).unwrap()[3]), (255, 0));
    assert!(map.height_sigma_m.at(&seen).unwrap().is_nan());
}

#[test]
fn cells_between_samples_are_interpolated() {
    let (_, map) = merged(&[&sampled(2.0, [0.12, 0.03], |x, _| 0.2 * x)], &Settings::default());
    for x in (-45..45).map(|cell| f64::from(cell) * 0.04 + 0.02) {
        assert!((f64::from(*map.heights_m.at(&Point2::new(x, 0.3)).unwrap()) - 0.2 * x).abs() < 0.015);
    }
}

#[test]
fn the_more_exact_hop_wins_in_either_order() {
    let hop = |half_side_m, height_m: f64, sigma_m, grey| {
        let cloud = sampled(half_side_m, [0.02, 0.02], |_, _| height_m);
        Cloud { height_sigmas: Some(vec![sigma_m; cloud.len()]), colours: Some(vec![[grey; 3]; cloud.len()]), ..cloud }
    };
    let (near, far) = (hop(1.0, 0.01, 0.004, 200), hop(2.0, 0.07, 0.05, 100));
    for clouds in [[&near, &far], [&far, &near]] {
        let (cloud, map) = merged(&clouds, &Settings::default());
        assert_eq!(cloud.len(), 100 * 100);
        for (place, height_m, sigma_m, grey) in [(0.5, 0.01, 0.004, 199), (1.7, 0.07, 0.05, 100)] {
            let place = Point2::new(place, 0.0);
            assert!((map.heights_m.at(&place).unwrap() - height_m).abs() < 1e-3);
            // The share of the points' variance that a cell's mean keeps is 0.64.
            assert!((map.height_sigma_m.at(&place).unwrap() - 0.8 * sigma_m).abs() < 1e-3);
            assert_eq!(map.colour.at(&place).unwrap()[0], grey);
        }
    }
}

#[test]
fn strays_change_neither_the_extent_nor_the_heights() {
    let clean = sampled(2.0, [0.02, 0.02], |_, _| 0.0);
    let strays = [[9e5, 0.0, 0.0], [0.0, -300.0, 0.0], [0.5, 0.5, 3.0], [1e30, 0.0, 0.0], [0.0, f64::NAN, 0.0]];
    let strays = Cloud { points: strays.map(Point3::from).to_vec(), ..Cloud::default() };
    let heights = |clouds: &[&Cloud]| merged(clouds, &Settings::default()).1.heights_m;
    assert_eq!(heights(&[&clean, &strays]), heights(&[&clean]));
}

#[test]
fn any_scale_stays_within_the_limits() {
    for scale in [1e-4, 1e4] {
        let cloud = sampled(scale, [scale / 50.0; 2], |x, _| 0.1 * x);
        let (_, map) = merged(
            &[&cloud],
            &Settings { cell_m: Some(Settings::default().cell_for(&cloud, false)), ..Settings::default() },
        );
        assert!((80..130).contains(&map.heights_m.cells.width));
        let (cloud, map) = merged(&[&cloud], &Settings { max_points: 3000, max_cells: 2000, ..Settings::default() });
        assert!(cloud.len() <= 3000 && map.heights_m.cells.values.len() <= 2000);
    }
    assert!(MapBuilder::new(&Settings::default(), 0.04).into_surface().is_none());
}

#[test]
fn gaps_are_filled_across_the_seams_of_bands() {
    let settings = Settings { cell_m: Some(0.004), ..Settings::default() };
    let (_, map) =
        merged(&[&sampled(2.2, [0.012, 0.012], |x, y| if y.abs() < 0.1 { 0.2 * x } else { f64::NAN })], &settings);
    assert!(map.heights_m.cells.width > 1050);
    for x in (-520..520).map(|cell| f64::from(cell) * 0.004 + 0.002) {
        assert!((f64::from(*map.heights_m.at(&Point2::new(x, 0.0)).unwrap()) - 0.2 * x).abs() < 0.0015, "at {x}");
    }
}
