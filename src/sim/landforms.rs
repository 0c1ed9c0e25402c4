//! The ground without its rocks: rolling relief, terraces, craters and walled bays.

use hopmap_raster::grid::{Grid, Placement};
use nalgebra::{Point2, Rotation2, Vector2};

use super::CELL_M;
use super::random::{Purpose, Random};
use super::scene::{Ground, Terrace};
use super::supplied::add_heights;

pub fn bare_ground(ground: &Ground, seed: u64) -> Grid<f32> {
    let mut heights = relief(ground, &mut Random::new(seed, Purpose::Relief, 0));
    ground.supplied.heights_m.iter().for_each(|supplied| add_heights(&mut heights, supplied));
    for (i, terrace) in ground.terraces.iter().enumerate() {
        add_terrace(&mut heights, terrace, &mut Random::new(seed, Purpose::Terraces, i));
    }
    let mut random = Random::new(seed, Purpose::Craters, 0);
    for _ in 0..count_over(ground, ground.craters_per_m2) {
        let centre_m = anywhere(ground, &mut random);
        let width_m = random.power_law(ground.crater_width_m, 2.0);
        add_crater(&mut heights, &centre_m, width_m / 2.0, width_m * random.between([0.04, 0.16]));
    }
    for i in 0..ground.dead_ends {
        add_dead_end(&mut heights, ground, i, &mut Random::new(seed, Purpose::DeadEnds, i));
    }
    heights
}

/// Three walls around a bay near the x axis. The bays share out the ground beyond the origin.
fn add_dead_end(heights: &mut Grid<f32>, ground: &Ground, index: usize, random: &mut Random) {
    const WALL_HALF_WIDTH_M: f64 = 0.6;
    const WALL_HEIGHT_M: f64 = 0.9;
    let share_m = ground.x_m[1] / (ground.dead_ends as f64 + 0.5);
    let half_m = Vector2::new(share_m * random.between([0.22, 0.3]), random.between([3.0, 6.0]));
    let centre_m = Point2::new(share_m * (index as f64 + 0.6), random.between([-4.0, 4.0]));
    let turn = Rotation2::new(random.between([-0.3, 0.3]));
    for (cell, from_centre_m) in heights.cells_around(&centre_m, half_m.norm() + WALL_HALF_WIDTH_M) {
        let at_m = turn * from_centre_m;
        let to_side_m = (at_m.y.abs() - half_m.y).hypot((at_m.x.abs() - half_m.x).max(0.0));
        let to_end_m = (at_m.x - half_m.x).hypot((at_m.y.abs() - half_m.y).max(0.0));
        heights.cells[cell] +=
            (WALL_HEIGHT_M * (1.0 - (to_side_m.min(to_end_m) / WALL_HALF_WIDTH_M).powi(2)).max(0.0)) as f32;
    }
}

pub fn count_over(ground: &Ground, per_m2: f64) -> usize {
    (per_m2 * (ground.x_m[1] - ground.x_m[0]) * (ground.y_m[1] - ground.y_m[0])).round() as usize
}

pub fn anywhere(ground: &Ground, random: &mut Random) -> Point2<f64> {
    Point2::new(random.between(ground.x_m), random.between(ground.y_m))
}

fn relief(ground: &Ground, random: &mut Random) -> Grid<f32> {
    let [left, right] = ground.x_m.map(|x| (x / CELL_M).round());
    let [bottom, top] = ground.y_m.map(|y| (y / CELL_M).round());
    let placement = Placement { left_m: left * CELL_M, top_m: top * CELL_M, cell_m: CELL_M };
    // Octaves from 4 cm to 10 m. Smoothing takes nearly half of each sigma, hence the factor.
    let sigmas: [f32; 9] = std::array::from_fn(|octave| {
        let rough_m = if (1..=3).contains(&octave) { ground.roughness_m } else { 0.0 };
        (1.6 * ground.relief_m * 0.42f64.powi(8 - octave as i32) + rough_m) as f32
    });
    Grid { placement, cells: random.fractal((right - left) as usize, (top - bottom) as usize, &sigmas) }
}

fn add_terrace(heights: &mut Grid<f32>, terrace: &Terrace, random: &mut Random) {
    // The edge winds by a few decimetres.
    let winding_m = random.fractal(heights.cells.width, heights.cells.height, &[0.0, 0.0, 0.0, 0.0, 0.05, 0.15, 0.4]);
    let (sin, cos) = terrace.heading_deg.to_radians().sin_cos();
    for row in 0..heights.cells.height {
        for (column, height) in heights.cells.row_mut(row).iter_mut().enumerate() {
            let place_m = heights.placement.centre_of(column, row);
            let past_m = place_m.x * cos + place_m.y * sin - terrace.distance_m + f64::from(winding_m[(column, row)]);
            let share = (past_m / terrace.width_m + 0.5).clamp(0.0, 1.0);
            *height += (terrace.rise_m * share * share * (3.0 - 2.0 * share)) as f32;
        }
    }
}

/// A bowl inside a worn rim.
pub fn add_crater(heights: &mut Grid<f32>, centre_m: &Point2<f64>, radius_m: f64, depth_m: f64) {
    const REACH: f64 = 1.9;
    for (cell, from_centre_m) in heights.cells_around(centre_m, REACH * radius_m) {
        let r2 = from_centre_m.norm_squared() / (radius_m * radius_m);
        let bowl = (1.0 - r2 / 1.2).max(0.0).powi(2);
        let mound = (1.0 - r2 / (REACH * REACH)).max(0.0).powi(3);
        heights.cells[cell] += (depth_m * (0.45 * mound - 1.3 * bowl)) as f32;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terrace_raises_the_ground_beyond_it() {
        let terraces = vec![Terrace { heading_deg: 90.0, distance_m: 3.0, rise_m: 0.8, width_m: 1.0 }];
        let (x_m, y_m) = ([-2.0, 2.0], [-2.0, 8.0]);
        let ground =
            Ground { x_m, y_m, relief_m: 0.0, roughness_m: 0.0, craters_per_m2: 0.0, terraces, ..Ground::default() };
        let heights = bare_ground(&ground, 1);
        assert_eq!([0.0, 6.0].map(|y| heights.at(&Point2::new(1.0, y)).copied()), [Some(0.0), Some(0.8)]);
    }
}
