//! The ground as a wheeled rover would meet it, from a dense surface or from sparse features.

use std::collections::BTreeMap;

use hopmap_data::cloud::Cloud;
use hopmap_data::rover::Rover;
use hopmap_geometry::neighbours::Neighbours;
use hopmap_geometry::plane::Plane;
use hopmap_landing::hazards::{self, Limits};
use hopmap_raster::Raster;
use hopmap_raster::gaps::{self, GAP_SPACINGS};
use hopmap_raster::grid::{Grid, Placement};
use hopmap_raster::morphology::dilated;
use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use crate::data::{Going, GoingMap};

/// A lone feature above the ground is taken for a false match; this many near each other are an obstacle.
const CLUSTER: usize = 3;
/// The ground under a feature is a plane through the lowest features of this many squares around it.
const FLOORS: usize = 9;

/// Where a map lies.
#[derive(Clone, Copy)]
pub struct Window {
    pub placement: Placement,
    pub size: (usize, usize),
}

impl Window {
    pub fn filled<T: Clone>(&self, value: T) -> Grid<T> {
        Grid { placement: self.placement, cells: Raster::filled(self.size.0, self.size.1, value) }
    }
}

/// Rocks and slopes are judged as for a hopper, at the rover's size. Heights with sigmas are taken to come from stereo.
pub fn of_surface(cloud: &Cloud, spacing_m: f64, window: Window, rover: &Rover) -> GoingMap {
    let limits = Limits {
        spacing_m: 0.0,
        radius_m: rover.track_m / 2.0,
        max_rock_m: rover.max_step_m,
        max_slope_deg: rover.max_slope_deg,
        gap_m: (2.0 * rover.max_step_m).max(GAP_SPACINGS * spacing_m),
        is_stereo: cloud.height_sigmas.is_some(),
        // A rover sees small rocks as it drives up to them.
        rock_abundance_pct: None,
    };
    let (hazards, tangents) = hazards::on_grid(cloud, window.placement, window.size, &limits);
    let steepest = rover.max_slope_deg.to_radians().tan().max(1e-6) as f32;
    let going = |x: usize, y: usize| {
        let chance = hazards.chances.cells[(x, y)];
        (!chance.is_nan()).then(|| Going { chance, slope: tangents[(x, y)] / steepest })
    };
    Grid { placement: window.placement, cells: Raster::from_fn(window.size.0, window.size.1, going) }
}

/// As Paudel and Kubota do: clusters of features above the rover's step are obstacles, and the others only show where
/// the ground was seen. A feature on ground that is too steep counts as above.
pub fn of_features(cloud: &Cloud, spacing_m: f64, window: Window, rover: &Rover) -> GoingMap {
    let (mut is_sampled, mut is_obstacle) = (window.filled(false), window.filled(0u8));
    for point in &cloud.points {
        is_sampled.cell_of(&point.xy()).into_iter().for_each(|cell| is_sampled.cells[cell] = true);
    }
    let (high, cell_m) = (too_high(cloud, spacing_m, rover), window.placement.cell_m);
    let (neighbours, reach_m) = (Neighbours::new(&high), rover.track_m.max(2.0 * spacing_m));
    for point in &high {
        let near = neighbours.iter().flat_map(|all| all.nearest_few(point, CLUSTER));
        let cluster: Vec<_> = near.filter(|other| (other - point).norm() <= reach_m).collect();
        // The rock goes on between its features.
        for other in cluster.iter().filter(|_| cluster.len() == CLUSTER) {
            let steps = ((other - point).norm() / cell_m) as u32 + 1;
            let between = (0..=steps).map(|step| point.lerp(other, f64::from(step) / f64::from(steps)).xy());
            between.filter_map(|place_m| is_sampled.cell_of(&place_m)).for_each(|cell| is_obstacle.cells[cell] = 1);
        }
    }
    let blocked = dilated(&is_obstacle.cells, rover.track_m / 2.0 / cell_m + 0.5);
    let is_seen = gaps::covered(&is_sampled.cells, (GAP_SPACINGS * spacing_m / cell_m).min(64.0));
    let going = |x: usize, y: usize| {
        (blocked[(x, y)] > 0 || is_seen[(x, y)]).then(|| Going { chance: blocked[(x, y)].into(), slope: 0.0 })
    };
    Grid { placement: window.placement, cells: Raster::from_fn(window.size.0, window.size.1, going) }
}

fn too_high(cloud: &Cloud, spacing_m: f64, rover: &Rover) -> Vec<Point3<f64>> {
    let (side_m, mut lowest) = ((2.5 * rover.track_m).max(3.0 * spacing_m), BTreeMap::<[i64; 2], Point3<f64>>::new());
    for point in &cloud.points {
        let floor = lowest.entry(point.xy().map(|at| (at / side_m).floor() as i64).into()).or_insert(*point);
        *floor = if point.z < floor.z { *point } else { *floor };
    }
    let floors: Vec<_> = lowest.into_values().collect();
    let Some(neighbours) = Neighbours::new(&floors) else { return Vec::new() };
    let is_high = |point: &&Point3<f64>| {
        let near: Vec<_> = neighbours.nearest_few(point, FLOORS).collect();
        let level = near.iter().min_by(|a, b| a.z.total_cmp(&b.z)).map(|&point| Plane { point, normal: Vector3::z() });
        // A square may hold nothing but rock, so the plane is fitted again without what stands out.
        let fit = |points: &mut dyn Iterator<Item = Point3<f64>>| Plane::fit(points).map(|it| it.facing(&Vector3::z()));
        let ground = fit(&mut near.iter().copied()).map(|first| {
            fit(&mut near.iter().copied().filter(|floor| first.height_of(floor) < rover.max_step_m / 2.0))
                .unwrap_or(first)
        });
        ground.or(level).is_some_and(|ground| {
            ground.height_of(point) > rover.max_step_m || ground.normal.z < rover.max_slope_deg.to_radians().cos()
        })
    };
    cloud.points.par_iter().filter(is_high).copied().collect()
}

#[cfg(test)]
mod tests {
    use hopmap_testing::ground::sampled;
    use nalgebra::Point2;

    use super::*;

    const WINDOW: Window = Window { placement: Placement { left_m: -6.0, top_m: 6.0, cell_m: 0.05 }, size: (240, 240) };

    /// A ramp of 11° with a rock of 0.3 m, a pebble of 0.08 m and a hole.
    fn ground(x: f64, y: f64) -> f64 {
        let bump = |at: f64, radius: f64, height: f64| if (x - at).hypot(y) < radius { height } else { 0.0 };
        0.2 * x + bump(-2.0, 0.28, 0.3) + bump(2.0, 0.28, 0.08) + if x.hypot(y - 3.0) < 1.0 { f64::NAN } else { 0.0 }
    }

    fn verdicts(map: &GoingMap, places: [(f64, f64); 5]) -> [Option<bool>; 5] {
        places.map(|(x, y)| map.at(&Point2::new(x, y)).unwrap().map(|going| going.chance > 0.5))
    }

    #[test]
    fn a_surface_and_its_features_both_block_the_rock_and_the_ground_beside_it_only() {
        let (rover, mut features) = (Rover::default(), sampled(5.0, [0.2, 0.2], ground));
        features.points.push(Point3::new(0.0, -3.0, 1.0));
        let dense = of_surface(&sampled(5.0, [0.03, 0.03], ground), 0.03, WINDOW, &rover);
        for map in [&dense, &of_features(&features, 0.2, WINDOW, &rover)] {
            let found = verdicts(map, [(-2.0, 0.0), (-2.0, 0.26), (2.0, 0.0), (0.0, -3.0), (0.0, 3.0)]);
            assert_eq!(found, [Some(true), Some(true), Some(false), Some(false), None]);
        }
        assert!((dense.at(&Point2::origin()).unwrap().unwrap().slope - 0.2 / 25f32.to_radians().tan()).abs() < 0.02);
        let timid = Rover { max_slope_deg: 8.0, ..rover };
        assert_eq!(verdicts(&of_features(&features, 0.2, WINDOW, &timid), [(0.0, -1.0); 5])[0], Some(true));
    }
}
