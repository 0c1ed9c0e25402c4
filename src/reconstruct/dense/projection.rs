//! The camera's projection for a whole line of a tile at once.

use hopmap_base::simd::at_least;
use hopmap_geometry::camera::{Camera, Lens};

use super::tile::{Line, WIDTH};

/// The vectorised form of `Camera::project`. Partners are chosen where the lens model holds, so it has no checks.
#[inline(always)]
pub fn project(camera: &Camera, [x, y, z]: &[Line; 3], xs: &mut Line, ys: &mut Line) {
    let (fx, fy) = (camera.fx as f32, camera.fy as f32);
    let (cx, cy) = (camera.cx as f32, camera.cy as f32);
    let mut set = |i: usize, x: f32, y: f32| (xs[i], ys[i]) = (fx * x + cx, fy * y + cy);
    let perspective = |i: usize| {
        let w = 1.0 / at_least(z[i], 1e-3);
        (x[i] * w, y[i] * w)
    };
    match camera.lens {
        Lens::Pinhole => {
            for i in 0..WIDTH {
                let (x, y) = perspective(i);
                set(i, x, y);
            }
        }
        Lens::OpenCv(k) => {
            let [k1, k2, p1, p2, k3] = k.map(|value| value as f32);
            for i in 0..WIDTH {
                let (x, y) = perspective(i);
                let r2 = x * x + y * y;
                let gain = (1.0 + 2.0 * p1 * y + 2.0 * p2 * x) + r2 * (k1 + r2 * (k2 + r2 * k3));
                set(i, x * gain + p2 * r2, y * gain + p1 * r2);
            }
        }
        Lens::Fisheye(k) => {
            let [k1, k2, k3, k4] = k.map(|value| value as f32);
            for i in 0..WIDTH {
                let offset2 = x[i] * x[i] + y[i] * y[i];
                let per_offset = angle_per_offset(offset2, z[i]);
                let a2 = per_offset * per_offset * offset2;
                let gain = per_offset * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))));
                set(i, x[i] * gain, y[i] * gain);
            }
        }
    }
}

/// Returns `atan2(offset, z) / offset` from the squared offset. The angle is halved twice, after which the series of
/// the arctangent is short.
#[inline(always)]
fn angle_per_offset(offset2: f32, z: f32) -> f32 {
    let half = z + (offset2 + z * z).sqrt();
    let per_quarter = 1.0 / at_least(half + (offset2 + half * half).sqrt(), 1e-6);
    let t2 = offset2 * per_quarter * per_quarter;
    4.0 * per_quarter
        * (1.0 - t2 * (1.0 / 3.0 - t2 * (1.0 / 5.0 - t2 * (1.0 / 7.0 - t2 * (1.0 / 9.0 - t2 * (1.0 / 12.5))))))
}
