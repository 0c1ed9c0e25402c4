use hopmap_testing::ground::sampled;
use hopmap_testing::hopper::situation;
use nalgebra::{Point2, Point3};

use super::*;

fn mask_of(cloud: &Cloud, is_flat: impl Fn(&Point3<f64>) -> bool) -> Grid<u8> {
    let flags: Vec<bool> = cloud.points.iter().map(is_flat).collect();
    Projector::new(cloud, &situation(), &Settings::default()).flat_mask(&flags)
}

/// The cells whose centres lie in a region.
fn cells_in<T: Copy>(grid: &Grid<T>, region: impl Fn(Point2<f64>) -> bool) -> Vec<T> {
    let pixels = (0..grid.cells.height).flat_map(|y| (0..grid.cells.width).map(move |x| (x, y)));
    let cells: Vec<T> =
        pixels.filter(|&(x, y)| region(grid.placement.centre_of(x, y))).map(|at| grid.cells[at]).collect();
    assert!(!cells.is_empty());
    cells
}

#[test]
fn sparse_black_ground_is_filled_from_coarser_levels_up_to_its_edge() {
    let mut cloud = sampled(2.0, [0.1, 0.03], |x, y| 5.0 + 0.2 * x - 0.1 * y);
    cloud.colours =
        Some(cloud.points.iter().map(|point| if point.y > 0.0 { [0; 3] } else { [200, 100, 50] }).collect());
    let image = Projector::new(&cloud, &situation(), &Settings::default()).image();
    let inside = |place: Point2<f64>| place.coords.amax() < 1.85;
    let levels = cells_in(&image.level, inside);
    assert!([0, 1, 2].iter().all(|level| levels.contains(level)) && !levels.contains(&UNSEEN));
    assert_eq!(image.colour.at(&Point2::new(1.0, 1.0)), Some(&[0, 0, 0, 255]));
    assert_eq!(image.colour.at(&Point2::new(1.0, -1.0)), Some(&[200, 100, 50, 255]));
    assert_eq!(image.colour.at(&Point2::new(3.0, 1.0)), Some(&[0; 4]));
    assert!((image.heights_m.at(&Point2::new(1.5, -1.0)).unwrap() - 5.4).abs() < 0.02);
    let mask = mask_of(&cloud, |_| true);
    assert!(cells_in(&mask, inside).iter().all(|&cell| cell == YES));
    assert!(cells_in(&mask, |place| place.coords.amax() > 2.01).iter().all(|&cell| cell == UNSEEN));
}

#[test]
fn a_pebbles_shadow_is_filled_but_a_hole_that_could_hide_a_rock_is_not() {
    for (radius_m, expected) in [(0.06, YES), (0.14, UNSEEN)] {
        let cloud = sampled(1.0, [0.02, 0.02], |x, y| if x.hypot(y) < radius_m { f64::NAN } else { 0.0 });
        let hole = cells_in(&mask_of(&cloud, |_| true), |place| place.coords.norm() < radius_m - 0.03);
        assert!(hole.iter().all(|&cell| cell == expected));
    }
}

#[test]
fn a_narrow_strip_behind_a_crest_is_not_flat() {
    for (drop_m, expected) in [(0.0, YES), (0.2, UNSEEN)] {
        let cloud = sampled(1.0, [0.02, 0.02], |x, y| match x + 0.4 * y {
            ..-0.07 => drop_m,
            0.07.. => 0.0,
            _ => f64::NAN,
        });
        let in_strip = |place: Point2<f64>| (place.x + 0.4 * place.y).abs() < 0.05 && place.y.abs() < 0.8;
        assert!(cells_in(&mask_of(&cloud, |_| true), in_strip).iter().all(|&cell| cell == expected));
    }
}

#[test]
fn a_stray_unfit_point_is_outvoted_but_a_rock_is_not() {
    let cloud = sampled(1.0, [0.1, 0.03], |_, _| 0.0);
    let stray = cloud.points[cloud.len() / 2 + 30];
    assert!(!mask_of(&cloud, |point| *point != stray).cells.values.contains(&NO));
    let mask = mask_of(&cloud, |point| point.coords.norm() > 0.1);
    assert_eq!(mask.at(&Point2::origin()), Some(&NO));
}

#[test]
fn points_that_are_far_or_not_numbers_leave_nothing_seen() {
    let points = vec![Point3::new(1e30, 0.0, 0.0), Point3::new(f64::NAN, 0.0, 0.0), Point3::new(0.0, 0.0, f64::NAN)];
    let mask = mask_of(&Cloud { points, ..Cloud::default() }, |_| true);
    assert!(mask.cells.values.iter().all(|&cell| cell == UNSEEN));
}
