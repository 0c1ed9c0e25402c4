//! Which ground the sun reaches.

use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::Vector3;

/// How far each cell lies above the shadow of the ground toward the sun; negative in shadow.
/// Unlike a mask, this interpolates to edges that are sharper than the cells.
pub fn sun_clearance_m(heights: &Grid<f32>, sun: &Vector3<f64>) -> Raster<f32> {
    let (width, height) = (heights.cells.width, heights.cells.height);
    // The sweep runs away from the sun, one line of cells at a time, along the axis nearer to its direction.
    let by_columns = sun.x.abs() > sun.y.abs();
    let (lines, length, along, across) =
        if by_columns { (width, height, sun.x, -sun.y) } else { (height, width, -sun.y, sun.x) };
    let drift = (across / along.abs()) as f32;
    let fall_m = (heights.placement.cell_m * sun.z / along.abs()).min(1.0) as f32;

    let mut clearance_m = Raster::filled(width, height, 0.0);
    let mut shadow_tops_m = Raster::filled(length, 1, -1e6);
    for step in 0..lines {
        let line = if along > 0.0 { lines - 1 - step } else { step };
        shadow_tops_m = Raster::from_fn(length, 1, |i, _| {
            let cell = if by_columns { (line, i) } else { (i, line) };
            let shadow_m = shadow_tops_m.sample(i as f32 + drift, 0.0) - fall_m;
            clearance_m[cell] = (heights.cells[cell] - shadow_m).min(1.0);
            shadow_m.max(heights.cells[cell])
        });
    }
    clearance_m
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::height_field::tests::sampled;
    use crate::scene::Sun;

    #[test]
    fn a_pillar_casts_a_shadow_of_its_height_over_the_tangent_of_the_elevation() {
        let heights = sampled(|x, y| if x.hypot(y) < 1.0 { 1.0 } else { 0.0 });
        for heading_deg in [0.0, 60.0, 160.0, 225.0, 290.0] {
            let sun = Sun { heading_deg, elevation_deg: 30.0, turn_deg: 0.0 }.direction();
            let clearance = Grid { placement: heights.placement, cells: sun_clearance_m(&heights, &sun) };
            let lit = |behind_m: f64| *clearance.at(&(sun.xy().normalize() * -behind_m).into()).unwrap() > 0.0;
            let tip_m = 1.0 + 3f64.sqrt();
            assert!(lit(-1.5) && lit(0.0) && !lit(1.2) && !lit(tip_m - 0.15) && lit(tip_m + 0.06), "{heading_deg}");
        }
    }
}
