use std::convert::Infallible;

use hopmap_data::surface::SurfaceMap;
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_geometry::pose::MovingPose;
use nalgebra::{Isometry3, Point2, Point3, Vector2, Vector3};

use super::*;

const CLOUD_COLOUR: [u8; 4] = [1, 2, 3, 255];

/// Stripes that are finer than the cells of the map.
fn albedo(place_m: &Point2<f64>) -> f64 {
    100.0 + 25.0 * (70.0 * place_m.x).sin() + 25.0 * (50.0 * place_m.y + 10.0 * place_m.x).sin()
}

/// A map of 4 m a side.
fn map_of(height_m: impl Fn(Point2<f64>) -> f32) -> SurfaceMap {
    let placement = Placement { left_m: -2.0, top_m: 2.0, cell_m: 0.05 };
    let heights_m = Grid { placement, cells: Raster::from_fn(80, 80, |x, y| height_m(placement.centre_of(x, y))) };
    let colour = Grid { placement, cells: heights_m.cells.map(|it| if it.is_nan() { [0; 4] } else { CLOUD_COLOUR }) };
    SurfaceMap { colour, slope_deg: heights_m.clone(), height_sigma_m: heights_m.clone(), resolved_m: None, heights_m }
}

/// Paints a map from views of the plane z = 0. `seen` gives the level at which a view shows a place.
fn painted(
    map: &SurfaceMap,
    location: Option<Location>,
    centres_m: &[[f64; 3]],
    seen: impl Fn(usize, &Point2<f64>) -> f64 + Sync,
) -> Orthoimage {
    let camera = Camera::centred(Lens::OpenCv([-0.05, 0.0, 0.0, 0.0, 0.0]), 400, 400, 260.0);
    let pose = |centre_m: &[f64; 3]| {
        MovingPose::still(Isometry3::face_towards(&Point3::from(*centre_m), &Point3::origin(), &Vector3::y()))
    };
    let views: Vec<_> = centres_m.iter().map(|at| View { camera: &camera, pose: pose(at), usable: None }).collect();
    let render = |view: usize| {
        Ok::<_, Infallible>(Raster::from_fn(400, 400, |x, y| {
            let (origin, direction) = views[view].pose.ray(&camera, &Vector2::new(x as f64, y as f64)).unwrap();
            [seen(view, &(origin - direction * origin.z / direction.z).xy()).round() as u8; 3]
        }))
    };
    let Tiled { placement, size, tiles } =
        orthoimage(&map.heights_m, &map.colour, location, &views, 1_000_000, render, |tile| tile).unwrap();
    let mut cells = Raster::filled(size.0, size.1, [9; 4]);
    tiles::corners(size).zip(tiles).for_each(|(corner, tile)| cells.paste(&tile, corner));
    Grid { placement, cells }
}

/// The least and the greatest ratio of the painted level to the true one.
fn ratios(ortho: &Orthoimage, truth: impl Fn(Point2<f64>) -> Option<f64>) -> (f64, f64) {
    let ratio = |(cell, _): ((usize, usize), _)| {
        Some(f64::from(ortho.cells[cell][0]) / truth(ortho.placement.centre_of(cell.0, cell.1))?)
    };
    let all = ortho.cells_around(&Point2::origin(), 1.5).filter_map(ratio);
    all.fold((f64::MAX, f64::MIN), |(least, greatest), ratio| (least.min(ratio), greatest.max(ratio)))
}

const ABOVE_M: [[f64; 3]; 3] = [[-1.0, 0.0, 3.0], [1.0, 0.3, 3.0], [0.0, -1.0, 3.2]];

#[test]
fn detail_finer_than_a_cell_comes_out_in_its_place_whatever_the_exposures() {
    let map = map_of(|at| if (at - Point2::new(1.8, 1.8)).norm() < 0.1 { f32::NAN } else { 0.0 });
    let ortho = painted(&map, None, &ABOVE_M, |view, at| albedo(at) * [0.625, 1.6, 1.0][view]);
    assert_eq!((ortho.cells.width, ortho.placement.cell_m), (320, 0.0125));
    let (least, greatest) = ratios(&ortho, |at| Some(albedo(&at)));
    assert!(least > 0.88 && greatest < 1.14, "{least} to {greatest}");
    assert_eq!(ortho.at(&Point2::new(1.8, 1.8)), Some(&[0; 4]));
}

#[test]
fn tiles_that_are_done_after_different_batches_fit_together() {
    // The views pass from east to west, so the eastern tiles are done first.
    let centres_m: Vec<_> = (0..25).map(|k| [2.4 - 0.2 * f64::from(k), 0.1, 2.6]).collect();
    let ortho = painted(&map_of(|_| 0.0), None, &centres_m, |_, at| albedo(at));
    assert!(ortho.cells.width > tiles::TILE_PX);
    let (least, greatest) = ratios(&ortho, |at| Some(albedo(&at)));
    assert!(least > 0.88 && greatest < 1.14, "{least} to {greatest}");
}

#[test]
fn the_hoppers_shadow_is_left_out() {
    let is_shadow = |view, at: &Point2<f64>| view == 0 && (at - Point2::new(-1.2, 0.3)).norm() < 0.15;
    let ortho =
        painted(&map_of(|_| 0.0), None, &ABOVE_M, |view, at| if is_shadow(view, at) { 9.0 } else { albedo(at) });
    assert!(ratios(&ortho, |at| Some(albedo(&at))).0 > 0.88);
}

#[test]
fn ground_behind_a_wall_comes_from_the_poorer_view_that_sees_it() {
    let map = map_of(|at| if (-0.2..0.0).contains(&at.x) { 0.5 } else { 0.0 });
    let is_behind = |at: &Point2<f64>| (0.0..0.35).contains(&at.x);
    let seen = |view, at: &Point2<f64>| if view == 0 && is_behind(at) { 250.0 } else { 100.0 };
    let ortho = painted(&map, None, &[[-2.0, 0.0, 2.5], [2.0, 0.0, 5.0]], seen);
    let (least, greatest) = ratios(&ortho, |at| (0.05..0.3).contains(&at.x).then_some(100.0));
    assert!(least > 0.9 && greatest < 1.15, "{least} to {greatest}");
}

#[test]
fn a_stereographic_map_of_a_small_body_gets_the_same_ground() {
    let location =
        Location { body_radius_m: 30.0, latitude_deg: 10.0, longitude_deg: 0.0, azimuth_deg: 30.0, height_m: 0.0 };
    let in_site_m = |at: Point2<f64>| {
        let angle_rad = 2.0 * (at.coords.norm() / 60.0).atan();
        let along_m = nalgebra::Rotation2::new(-60_f64.to_radians()) * at.coords.normalize() * 30.0 * angle_rad.tan();
        along_m.push(0.0).into()
    };
    let map = map_of(|at| location.to_map(&in_site_m(at)).0.z as f32);
    let ortho = painted(&map, Some(location), &ABOVE_M, |_, at| albedo(at));
    let (least, greatest) = ratios(&ortho, |at| Some(albedo(&in_site_m(at).xy())));
    assert!(least > 0.88 && greatest < 1.14, "{least} to {greatest}");
}

#[test]
fn without_views_the_clouds_colours_stay() {
    let map = map_of(|_| 0.0);
    assert!(painted(&map, None, &[], |_, _| 0.0) == map.colour);
}
