//! The true ground around a mission, and which of it the camera saw.

use hopmap_base::parallel::InParallel;
use hopmap_data::surface::Orthoimage;
use hopmap_geometry::camera::Camera;
use hopmap_geometry::pose::MovingPose;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, NO, Placement, YES};
use nalgebra::{Point2, Point3, Vector2};

use super::height_field::Ray;
use super::lamp::Lamp;
use super::scene::Scene;
use super::script::Hop;
use super::world::World;

const FRAMES_TO_BE_SEEN: usize = 5;
/// Lines of sight start this far above the ground, so that they do not meet it at once.
const LIFT_M: f64 = 0.002;

/// The very heights that are rendered, within `margin_m` of the box around all hops.
pub fn elevation(world: &World, hops: &[Hop], margin_m: f64) -> Grid<f32> {
    around_hops(&world.ground.heights.placement, &world.ground.heights.cells, hops, margin_m)
}

/// The same cells without their rocks.
pub fn bare_elevation(world: &World, hops: &[Hop], margin_m: f64) -> Option<Grid<f32>> {
    Some(around_hops(&world.ground.heights.placement, world.rocks.as_ref()?.bare_m.as_ref()?, hops, margin_m))
}

fn around_hops(placement: &Placement, cells: &Raster<f32>, hops: &[Hop], margin_m: f64) -> Grid<f32> {
    let ends_m = hops.iter().flat_map(|hop| [hop.flight.trajectory.launch_m, hop.flight.touchdown_m()]);
    let origin = placement.pixel_of(&Point2::origin());
    let (low, high) = ends_m
        .map(|end_m| placement.pixel_of(&end_m.xy()))
        .fold((origin, origin), |(low, high), end| (low.inf(&end), high.sup(&end)));
    let margin = Vector2::repeat(margin_m / placement.cell_m);
    let (first, end) = ((low - margin).map(|at| at as usize), (high + margin).map(|at| at as usize + 1));
    let (width, height) = (end.x.min(cells.width) - first.x, end.y.min(cells.height) - first.y);
    let left_m = placement.left_m + first.x as f64 * placement.cell_m;
    let top_m = placement.top_m - first.y as f64 * placement.cell_m;
    Grid {
        placement: Placement { left_m, top_m, ..*placement },
        cells: Raster::from_fn(width, height, |x, y| cells[(first.x + x, first.y + y)]),
    }
}

/// The whole ground from above, in its light.
pub fn orthoimage(world: &World) -> Orthoimage {
    let Grid { placement, cells } = &world.ground.heights;
    let colour = |x, y| {
        let grey = (255.0 * world.surface.cell_brightness((x, y))) as u8;
        [grey, grey, grey, u8::MAX]
    };
    Grid { placement: *placement, cells: Raster::from_fn(cells.width, cells.height, colour) }
}

/// The cells of `elevation` that are lit, and in sight in five frames of a hop, or in all but one of
/// fewer frames.
pub fn seen(world: &World, elevation: &Grid<f32>, scene: &Scene, hop: &Hop) -> Grid<u8> {
    let cameras: Vec<_> =
        scene.all_cameras().map(|(_, optics)| (optics.camera(), hop.flight.seen_by(optics))).collect();
    let poses: Vec<_> = hop
        .shots
        .iter()
        .filter(|shot| (0.0..hop.flight.duration_s).contains(&shot.time_s))
        .map(|shot| (&cameras[shot.camera].0, cameras[shot.camera].1.pose(shot.time_s)))
        .collect();
    let needed = FRAMES_TO_BE_SEEN.min(poses.len().saturating_sub(1)).max(1);
    let mut cells = elevation.cells.map(|_| NO);
    cells.values.chunks_mut(cells.width).enumerate().par_for_each(|(row, marks)| {
        for (column, mark) in marks.iter_mut().enumerate() {
            let place_m = elevation.placement.centre_of(column, row);
            let point_m = Point3::new(place_m.x, place_m.y, f64::from(elevation.cells[(column, row)]) + LIFT_M);
            let sunlit =
                world.ground.heights.cell_of(&place_m).is_some_and(|cell| world.surface.sun_clearance_m[cell] > 0.0);
            let mut sightings = poses.iter().filter(|(camera, pose)| in_sight(world, camera, pose, &point_m));
            if sunlit && sightings.nth(needed - 1).is_some() {
                *mark = YES;
            }
        }
    });
    Grid { placement: elevation.placement, cells }
}

fn in_sight(world: &World, camera: &Camera, pose: &MovingPose, point_m: &Point3<f64>) -> bool {
    let to_camera = Ray { origin_m: *point_m, direction: pose.centre() - point_m };
    let is_lit_by = |lamp: Lamp| {
        to_camera.direction.norm() <= lamp.reach_m
            && lamp.beam_at(point_m, &pose.world_from_camera, &world.ground).irradiance > 0.0
    };
    pose.project(camera, point_m).is_some_and(|pixel| camera.contains(&pixel, 0.0))
        && world.lamp.is_none_or(is_lit_by)
        && world.ground.cast(&to_camera, 0.0).is_none_or(|hit| hit.range_m > 1.0)
}

#[cfg(test)]
mod tests {
    use hopmap_motion::Launch;

    use super::*;
    use crate::scene::tests::small_scene;
    use crate::world::tests::plain_world;

    #[test]
    fn ground_behind_a_wall_or_behind_the_camera_is_not_seen() {
        let world = plain_world(|x, y| if (5.0..5.2).contains(&x) && y > 0.0 { 3.0 } else { -0.12 }, |_, _| 1.0);
        let (scene, from_m) = (small_scene(), Point3::origin());
        let launch = Launch { from_m, heading_rad: 0.0, elevation_rad: 1.0, speed_mps: 2.5 };
        let hops = [Hop::fly(&scene, &world, &launch, 0).unwrap()];
        let elevation = elevation(&world, &hops, 4.0);
        assert_eq!([4.98, 5.02].map(|x| elevation.at(&Point2::new(x, 1.0)).copied()), [Some(-0.12), Some(3.0)]);
        let seen = seen(&world, &elevation, &scene, &hops[0]);
        let marks = [(6.0, -1.0), (6.0, 1.0), (-2.0, 0.0)].map(|(x, y)| *seen.at(&Point2::new(x, y)).unwrap());
        assert_eq!(marks, [YES, NO, NO]);
    }
}
