//! Where a tile's points lie in other views.

use std::ops::Range;

use nalgebra::{Matrix3, Vector3};

use super::rig::{Rig, View};
use super::tile::{AREA, Field, HEIGHT, Line, MARGIN, Tile, WIDTH, line, line_mut};
use crate::geometry::camera::{Camera, Lens};
use crate::raster::Raster;
use crate::raster::texture::{Samples, Texture};
use crate::simd::{at_least, at_most, exp, vectorised};

/// The way in which a point moves with its range changes so slowly that this many rows share it.
const ROWS_PER_RATE: usize = 4;

/// The rays of a tile's pixels, each from its own row's pose. One value serves tile after tile.
pub struct Rays<'a> {
    pub rig: &'a Rig<'a>,
    view: &'a View<'a>,
    /// In the axes of the view at its frame's time.
    pub directions: [Field; 3],
    pub delays_s: [f32; HEIGHT],
    pub inverse_ranges: Field,
}

impl<'a> Rays<'a> {
    pub fn new(rig: &'a Rig, view: &'a View) -> Self {
        Self { rig, view, directions: [[0.0; AREA]; 3], delays_s: [0.0; HEIGHT], inverse_ranges: [0.0; AREA] }
    }

    pub fn move_to(&mut self, tile: &Tile, surface: &Raster<f32>) {
        let (rig, [x, y, z]) = (self.rig, &mut self.directions);
        let (spin_radps, step) = (self.view.pose.spin_radps.cast().into(), rig.step);
        self.delays_s =
            std::array::from_fn(|row| rig.camera.row_delay_s((tile.rows.start + row) as f64 - MARGIN as f64) as f32);
        vectorised!({
            tile.read(&rig.bearings, x, |bearing| bearing.x);
            tile.read(&rig.bearings, y, |bearing| bearing.y);
            tile.read(&rig.bearings, z, |bearing| bearing.z);
            for (row, &delay_s) in self.delays_s.iter().enumerate().filter(|(_, delay_s)| **delay_s != 0.0) {
                let (x, y, z) = (line_mut(x, row), line_mut(y, row), line_mut(z, row));
                for i in 0..WIDTH {
                    let swept = cross(spin_radps, [x[i], y[i], z[i]]);
                    (x[i], y[i], z[i]) =
                        (x[i] + swept[0] * delay_s, y[i] + swept[1] * delay_s, z[i] + swept[2] * delay_s);
                }
            }
            tile.read(surface, &mut self.inverse_ranges, |&nearness| nearness);
            self.inverse_ranges.iter_mut().for_each(|value| *value = exp(*value * step));
        });
    }
}

#[inline(always)]
fn cross([a, b, c]: [f32; 3], [x, y, z]: [f32; 3]) -> [f32; 3] {
    [b * z - c * y, c * x - a * z, a * y - b * x]
}

/// What to find besides the pixels.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Rates,
    RangeRatios,
}

/// A tile's points as another view sees them. One value serves view after view.
pub struct Transfer {
    pub pixels: [Field; 2],
    /// How far a pixel moves for each unit that the inverse range's factor grows by.
    pub rates: [Field; 2],
    /// The range in the other view over the range in the reference.
    pub range_ratios: Field,
}

impl Transfer {
    pub fn new() -> Self {
        Self { pixels: [[0.0; AREA]; 2], rates: [[0.0; AREA]; 2], range_ratios: [0.0; AREA] }
    }

    /// For the `part` of the field, with all inverse ranges multiplied by `factor`.
    pub fn aim(&mut self, rays: &Rays, other: &View, factor: f32, part: Range<usize>, wanted: Wanted) {
        let (motion, camera, probe) = (Motion::new(rays, other), &rays.rig.camera, rays.rig.step);
        let (rows, [xs, ys]) = (part.start / WIDTH..part.end / WIDTH, &mut self.pixels);
        let per_row_s = (camera.readout_s / camera.height as f64) as f32;
        let (last, middle) = (camera.height as f32, (camera.height as f32 - 1.0) / 2.0);
        let (mut points, mut ways, mut early_s) = ([[0.0; WIDTH]; 3], [[0.0; WIDTH]; 2], [0.0; WIDTH]);
        vectorised!({
            // The row that a point lands on says when the other view saw it, and the rows before foretell that row.
            // The first has none before it, so it is done twice.
            for (pass, row) in rows.clone().take(usize::from(per_row_s != 0.0)).chain(rows.clone()).enumerate() {
                let inverse_ranges = line(&rays.inverse_ranges, row);
                let shift = motion.points(rays, row, factor, &mut points);
                if per_row_s != 0.0 && pass > 0 {
                    let [latest, earlier] = [1, 2].map(|back| line(ys, row.saturating_sub(back).max(rows.start)));
                    for i in 0..WIDTH {
                        early_s[i] = (middle - at_most(at_least(2.0 * latest[i] - earlier[i], 0.0), last)) * per_row_s;
                    }
                    motion.roll(&mut points, &early_s, inverse_ranges, factor);
                }
                let (xs, ys) = (line_mut(xs, row), line_mut(ys, row));
                project(camera, &points, xs, ys);
                let [x, y, z] = &mut points;
                if wanted == Wanted::RangeRatios {
                    for (i, ratio) in line_mut(&mut self.range_ratios, row).iter_mut().enumerate() {
                        *ratio = (x[i] * x[i] + y[i] * y[i] + z[i] * z[i]).sqrt();
                    }
                    continue;
                }
                if (row - rows.start).is_multiple_of(ROWS_PER_RATE) {
                    for (axis, points) in points.iter_mut().enumerate() {
                        for i in 0..WIDTH {
                            points[i] += (shift[axis] + motion.theirs[axis] * early_s[i]) * probe * inverse_ranges[i];
                        }
                    }
                    let [across, down] = &mut ways;
                    project(camera, &points, across, down);
                    for i in 0..WIDTH {
                        let gain = 1.0 / (probe * inverse_ranges[i]);
                        (across[i], down[i]) = ((across[i] - xs[i]) * gain, (down[i] - ys[i]) * gain);
                    }
                }
                for (rates, ways) in self.rates.iter_mut().zip(&ways) {
                    for (i, rate) in line_mut(rates, row).iter_mut().enumerate() {
                        *rate = ways[i] * inverse_ranges[i];
                    }
                }
            }
        });
    }

    /// Samples one row, with the factor grown by `more`.
    #[inline(always)]
    pub fn look(&self, image: &Texture, row: usize, more: f32, samples: &mut Samples<WIDTH>) {
        let (xs, ys) = (line(&self.pixels[0], row), line(&self.pixels[1], row));
        let (x_rates, y_rates) = (line(&self.rates[0], row), line(&self.rates[1], row));
        samples.take(image, |i| (xs[i] + more * x_rates[i], ys[i] + more * y_rates[i]));
    }
}

/// Of the reference, in another view's axes.
struct Motion {
    turn: Matrix3<f32>,
    shift: Vector3<f32>,
    /// The two views' velocities, and the other's spin.
    ours: Vector3<f32>,
    theirs: [f32; 3],
    spin_radps: [f32; 3],
}

impl Motion {
    fn new(rays: &Rays, other: &View) -> Self {
        let (pose, ours) = (&other.pose, &rays.view.pose);
        let other_from_view = pose.world_from_camera.inv_mul(&ours.world_from_camera);
        let local = |velocity: &Vector3<f64>| pose.world_from_camera.inverse_transform_vector(velocity).cast::<f32>();
        Self {
            turn: other_from_view.rotation.to_rotation_matrix().into_inner().cast(),
            shift: other_from_view.translation.vector.cast(),
            ours: local(&ours.velocity),
            theirs: local(&pose.velocity).into(),
            spin_radps: pose.spin_radps.cast().into(),
        }
    }

    /// A row's points, each divided by its range in the reference. Returns the place that the row was seen from.
    #[inline(always)]
    fn points(&self, rays: &Rays, row: usize, factor: f32, points: &mut [Line; 3]) -> [f32; 3] {
        let (shift, [x, y, z]) = (self.shift + self.ours * rays.delays_s[row], &rays.directions);
        let (x, y, z, inverse_ranges) = (line(x, row), line(y, row), line(z, row), line(&rays.inverse_ranges, row));
        for (k, points) in points.iter_mut().enumerate() {
            let (by_x, by_y, by_z, shift) =
                (self.turn[(k, 0)], self.turn[(k, 1)], self.turn[(k, 2)], shift[k] * factor);
            for i in 0..WIDTH {
                points[i] = (by_x * x[i] + by_y * y[i]) + (by_z * z[i] + shift * inverse_ranges[i]);
            }
        }
        shift.into()
    }

    /// Into the axes of the other view's own rows.
    #[inline(always)]
    fn roll(&self, [x, y, z]: &mut [Line; 3], early_s: &Line, inverse_ranges: &Line, factor: f32) {
        let (spin_radps, [a, b, c]) = (self.spin_radps, self.theirs.map(|speed| speed * factor));
        for i in 0..WIDTH {
            let swept = cross(spin_radps, [x[i], y[i], z[i]]);
            x[i] += (swept[0] + a * inverse_ranges[i]) * early_s[i];
            y[i] += (swept[1] + b * inverse_ranges[i]) * early_s[i];
            z[i] += (swept[2] + c * inverse_ranges[i]) * early_s[i];
        }
    }
}

/// The vector twin of `Camera::project`. Partners are chosen where the lens model holds, so it has no checks.
#[inline(always)]
fn project(camera: &Camera, [x, y, z]: &[Line; 3], xs: &mut Line, ys: &mut Line) {
    let (fx, fy, cx, cy) = (camera.fx as f32, camera.fy as f32, camera.cx as f32, camera.cy as f32);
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

/// `atan2(offset, z) / offset`: the angle is halved twice, after which the series of the arctangent is short.
#[inline(always)]
fn angle_per_offset(offset2: f32, z: f32) -> f32 {
    let half = z + (offset2 + z * z).sqrt();
    let per_quarter = 1.0 / at_least(half + (offset2 + half * half).sqrt(), 1e-6);
    let t2 = offset2 * per_quarter * per_quarter;
    4.0 * per_quarter
        * (1.0 - t2 * (1.0 / 3.0 - t2 * (1.0 / 5.0 - t2 * (1.0 / 7.0 - t2 * (1.0 / 9.0 - t2 * (1.0 / 12.5))))))
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;

    use super::*;
    use crate::data::frame::Frame;
    use crate::data::model::tests::synthetic_hop;
    use crate::geometry::camera::tests::every_lens;
    use crate::reconstruct::frames::footage::Footage;

    #[test]
    fn the_vector_projection_and_its_rates_agree_with_the_scalar_one_under_a_rolling_shutter() {
        let footage = Footage::new(vec![Frame { grey: Raster::filled(64, 64, 0.5), colour: None }], None);
        for camera in every_lens().map(|camera| Camera { readout_s: 0.025, ..camera }) {
            let model = synthetic_hop(camera.clone(), 0.0, 0.0).model;
            let views =
                [4, 2].map(|frame| View { frame, pose: model.poses[frame].unwrap(), picture: &footage.pictures[0] });
            let rig = Rig::new(&camera, &views, 0);
            let tile = Tile { columns: 560..616, rows: 380..412 };
            let (mut rays, mut transfer) = (Rays::new(&rig, &views[0]), Transfer::new());
            rays.move_to(&tile, &Raster::filled(640, 480, -6f32.ln() / rig.step));
            transfer.aim(&rays, &views[1], 1.0, 0..AREA, Wanted::Rates);
            for ((x, y), i) in tile.pixels() {
                let (origin, way) = views[0].pose.ray(&camera, &Vector2::new(x as f64, y as f64)).unwrap();
                let exact = |factor: f64| views[1].pose.project(&camera, &(origin + way * 6.0 / factor)).unwrap();
                let [pixel, rate] =
                    [&transfer.pixels, &transfer.rates].map(|[x, y]| Vector2::new(x[i], y[i]).cast::<f64>());
                assert!((exact(1.0) - pixel).norm() < 0.03, "{:?}", camera.lens);
                assert!(((exact(1.01) - exact(1.0)) * 100.0 - rate).norm() < 0.03 * rate.norm(), "{:?}", camera.lens);
            }
        }
    }
}
