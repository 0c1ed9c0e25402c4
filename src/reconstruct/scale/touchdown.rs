//! Where a parabola meets the mapped ground.

use nalgebra::{Point3, Vector3};

use crate::geometry::neighbours::Neighbours;
use crate::motion::ballistics::Parabola;

/// The ground under touchdown must be mapped within this share of the hop's length.
const MAX_GAP_SHARE: f64 = 0.2;

/// When the falling centre of mass comes within `radius_m` of the ground below it; `None` if that ground is not mapped.
pub fn touchdown_time_s(parabola: &Parabola, ground_m: &[Point3<f64>], radius_m: f64) -> Option<f64> {
    let neighbours = Neighbours::new(ground_m)?;
    let apex_s = parabola.apex_time_s();
    let apex_m = parabola.position_m(apex_s);
    let (mut place, mut time_s) = (ground_m[neighbours.nearest(&parabola.position_m(2.0 * apex_s.max(0.0))).0], apex_s);
    for _ in 0..30 {
        let ground = neighbours.plane_at(&place, 40)?.facing(&Vector3::z());
        let over = parabola.position_m(time_s);
        // Steep sides of rocks are not extended outwards.
        let lift_m = if ground.normal.z > 0.7 {
            ground.height_of(&Point3::new(over.x, over.y, ground.point.z)) / ground.normal.z
        } else {
            0.0
        };
        let fall_m = apex_m.z - (ground.point.z - lift_m + radius_m);
        let meets_s = apex_s + (2.0 * fall_m.max(0.0) / parabola.gravity_mps2).sqrt();
        time_s = (time_s + meets_s) / 2.0;
        place = parabola.position_m(meets_s) - Vector3::z() * radius_m;
    }
    (neighbours.nearest(&place).1.sqrt() < MAX_GAP_SHARE * (place - parabola.launch_m).norm()).then_some(time_s)
}
