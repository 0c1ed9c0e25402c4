//! Rays against a closed form and against small steps.

use hopmap_raster::grid::Placement;

use super::*;
use crate::random::{Purpose, Random};

/// 16 m square, around the origin.
pub fn sampled(height_m: impl Fn(f64, f64) -> f64) -> Grid<f32> {
    let placement = Placement { left_m: -8.0, top_m: 8.0, cell_m: 0.04 };
    let at = |column, row| height_m(placement.centre_of(column, row).x, placement.centre_of(column, row).y) as f32;
    Grid { placement, cells: Raster::from_fn(400, 400, at) }
}

#[test]
fn rays_meet_a_saddle_where_the_closed_form_says() {
    let field = HeightField::new(sampled(|x, y| 0.1 * x * y));
    let range_m = |direction| field.cast(&Ray { origin_m: Point3::new(0.0, 0.0, 2.0), direction }, 0.0);
    // 2 - t = 0.1 t^2
    let hit = range_m(Vector3::new(1.0, 1.0, -1.0)).unwrap();
    assert!((hit.range_m - (45f64.sqrt() - 5.0)).abs() < 1e-6);
    assert!((hit.normal - Vector3::new(-0.1 * hit.range_m, -0.1 * hit.range_m, 1.0)).norm() < 1e-5);
    assert!((range_m(-Vector3::z()).unwrap().range_m - 2.0).abs() < 1e-6);
    assert!(range_m(Vector3::z()).is_none() && range_m(Vector3::x()).is_none());
}

#[test]
fn no_ray_or_beam_skips_rough_ground() {
    let mut random = Random::new(3, Purpose::Relief, 0);
    let cells = random.fractal(400, 400, &[0.03, 0.03, 0.05, 0.1, 0.1]);
    let field = HeightField::new(Grid { cells, ..sampled(|_, _| 0.0) });
    let gap_m = |point: Point3<f64>| field.height_m(&point.xy()).map(|ground_m| point.z - ground_m);
    for _ in 0..300 {
        let ray = Ray { origin_m: Point3::new(0.3, -0.2, 0.6), direction: random.direction() };
        let beam = [Vector3::x(), Vector3::y(), Vector3::z(), Vector3::repeat(-1.0)]
            .map(|side| Ray { direction: ray.direction + side * 0.01, ..ray });
        let hit = field.cast(&ray, field.clear_range_m(&beam, 0.0));
        let end_m = hit.map_or(12.0, |hit| hit.range_m);
        assert!(hit.is_none() || gap_m(ray.at(end_m)).unwrap().abs() < 1e-6);
        assert!((0..2000).filter_map(|i| gap_m(ray.at(end_m * f64::from(i) / 2000.0))).all(|gap| gap > 0.0));
    }
}
