//! The image of half an ellipsoid that stands on a plane, with its shadow, and of a paraboloid that is sunk into one.
//!
//! In units of its axes the rock is a unit hemisphere. A pixel's ray meets the ground at a point, and shows the rock if
//! the way from there to the camera passes within 1 of the centre. The way to the sun decides the shadow likewise.

use std::convert::identity;

use nalgebra::{Matrix2, Vector2, Vector3};

use crate::simd::{at_least, at_most, rough_inverse_root, vectorised};

/// The sun counts as at least this high over the ground's plane, and the cosine of a view as at least this.
pub const LEAST_SUN_CLIMB: f32 = 0.05;
const LEAST_FACING: f32 = 0.1;
/// An edge goes from ground to rock within the inverse of this many pixels, before the blur.
const EDGE_SHARPNESS: f32 = 0.8;

/// A typical pit's depth over its radius.
const PIT_ASPECT: f32 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Rock,
    Pit,
}

impl Form {
    /// The typical height or depth over the radius.
    pub fn aspect(self) -> f32 {
        if self == Self::Rock { 1.0 } else { PIT_ASPECT }
    }
}

/// A pit is a dome that points down, and its height is its depth.
#[derive(Clone, Copy, Debug)]
pub struct Dome {
    pub form: Form,
    /// From the spot on the base.
    pub offset_m: Vector3<f32>,
    pub radius_m: f32,
    pub height_m: f32,
    /// The relative stretch of the footprint along x, and along the diagonal.
    pub stretch: Vector2<f32>,
    /// Its albedo over that of the typical rock.
    pub albedo: f32,
}

impl Dome {
    pub fn typical(form: Form, radius_m: f64) -> Self {
        let (radius_m, offset_m, stretch) = (radius_m as f32, Vector3::zeros(), Vector2::zeros());
        Self { form, offset_m, radius_m, height_m: form.aspect() * radius_m, stretch, albedo: 1.0 }
    }

    /// The height of the typical dome that would hold this one.
    pub fn size_m(&self) -> f64 {
        self.height_m.max(self.form.aspect() * self.radius_m).into()
    }
}

/// How one hop's ground is lit and recorded.
#[derive(Clone, Copy, Debug)]
pub struct Light {
    pub sun_heading_rad: f32,
    pub sun_elevation_rad: f32,
    /// The brightness of shadow, as a share of the lit ground's.
    pub ambient: f32,
    /// The weight of Lommel and Seeliger's law against Lambert's.
    pub lunar_weight: f32,
    /// The albedo of the typical rock over that of the ground.
    pub albedo: f32,
    /// From 0, for a linear sensor, to 1, for one that stores the square root.
    pub encoding: f32,
    /// The share of a pixel that goes to each neighbour along an axis.
    pub blur: f32,
}

impl Light {
    pub fn toward_sun(&self) -> Vector3<f32> {
        let (rise, run) = self.sun_elevation_rad.sin_cos();
        Vector3::new(run * self.sun_heading_rad.cos(), run * self.sun_heading_rad.sin(), rise)
    }

    #[inline(always)]
    fn reflectance(&self, incidence: f32, facing: f32) -> f32 {
        incidence * (1.0 - self.lunar_weight + 2.0 * self.lunar_weight / (incidence + facing))
    }
}

/// The pixels of one view, row by row.
pub struct Geometry {
    pub width: usize,
    /// Where each pixel's ray meets the ground's plane, from the spot.
    pub xs_m: Vec<f32>,
    pub ys_m: Vec<f32>,
    pub ground_from_image: Matrix2<f32>,
    pub slope: Vector2<f32>,
    pub toward_camera: Vector3<f32>,
    /// The sensor clips at this many times the ground's brightness.
    pub white: f32,
}

/// Draws the dome into `levels`, one for each pixel, on ground of brightness 1. `spare` is as long.
pub fn draw(dome: &Dome, light: &Light, geometry: &Geometry, levels: &mut [f32], spare: &mut [f32]) {
    let Geometry { slope, toward_camera: eye, white, width, .. } = *geometry;
    let (sun, light) = (light.toward_sun(), *light);
    let climb = |direction: &Vector3<f32>| (direction.z - slope.dot(&direction.xy())).max(LEAST_SUN_CLIMB);
    let [along, across] = dome.stretch.into();
    let disc_from_ground = Matrix2::new(1.0 + along, across, across, 1.0 - along) / dome.radius_m;
    let in_dome = |way: &Vector3<f32>| (disc_from_ground * way.xy()).push(climb(way) / dome.height_m).normalize();
    let (ray, sun_ray) = (in_dome(&eye), in_dome(&sun));
    let disc_from_image = disc_from_ground * geometry.ground_from_image;
    let centre_m = dome.offset_m.xy() - eye.xy() * (dome.offset_m.z / climb(&eye));
    let upright = slope.push(1.0).norm().recip();
    let ground = light.reflectance(climb(&sun) * upright, (climb(&eye) * upright).max(LEAST_FACING));
    let albedo = if dome.form == Form::Rock { light.albedo * dome.albedo } else { dome.albedo };
    let gain = (1.0 - light.ambient) * albedo / ground;
    let ([[a, b], [_, c]], per_height) = (<[[f32; 2]; 2]>::from(disc_from_ground), dome.height_m.recip());
    let [[right_x, right_y], [down_x, down_y]] = <[[f32; 2]; 2]>::from(disc_from_image);
    let ([ray_x, ray_y, ray_z], [sun_ray_x, sun_ray_y, sun_ray_z]) = (<[f32; 3]>::from(ray), <[f32; 3]>::from(sun_ray));
    let ([sun_x, sun_y, sun_z], [eye_x, eye_y, eye_z]) = (<[f32; 3]>::from(sun), <[f32; 3]>::from(eye));
    let ([centre_x, centre_y], [slope_x, slope_y]) = (<[f32; 2]>::from(centre_m), <[f32; 2]>::from(slope));

    let pixels =
        geometry.xs_m.iter().zip(&geometry.ys_m).map(|(x_m, y_m)| {
            (a * (x_m - centre_x) + b * (y_m - centre_y), b * (x_m - centre_x) + c * (y_m - centre_y))
        });

    vectorised!({
        // The share of a pixel whose way, from the ground along this direction, passes through the unit hemisphere.
        let cover = identity(
            #[inline(always)]
            |x: f32, y: f32, way_x: f32, way_y: f32| {
                let back = at_most(x * way_x + y * way_y, 0.0);
                let (near_x, near_y) = (x - back * way_x, y - back * way_y);
                let miss = at_least(x * x + y * y - back * back, 1e-6);
                let (right, down) = (near_x * right_x + near_y * right_y, near_x * down_x + near_y * down_y);
                let inside_px = (miss.sqrt() - miss) * rough_inverse_root(right * right + down * down + 1e-12);
                at_most(at_least(0.5 + EDGE_SHARPNESS * inside_px, 0.0), 1.0)
            },
        );
        // The direct light on a surface with this normal in the dome's axes.
        let direct = identity(
            #[inline(always)]
            |x: f32, y: f32, z: f32| {
                let up = z * per_height;
                let (east, north) = (a * x + b * y - slope_x * up, b * x + c * y - slope_y * up);
                let unit = rough_inverse_root(east * east + north * north + up * up);
                let incidence = at_least((east * sun_x + north * sun_y + up * sun_z) * unit, 0.0);
                gain * light
                    .reflectance(incidence, at_least((east * eye_x + north * eye_y + up * eye_z) * unit, LEAST_FACING))
            },
        );
        if dome.form == Form::Rock {
            for (level, (x, y)) in levels.iter_mut().zip(pixels) {
                let along = x * ray_x + y * ray_y;
                let depth = at_least(1.0 - x * x - y * y + along * along, 0.1);
                let run = depth * rough_inverse_root(depth) - along;
                let rock = light.ambient + direct(x + run * ray_x, y + run * ray_y, at_least(run * ray_z, 0.0));
                let behind = 1.0 - (1.0 - light.ambient) * cover(x, y, sun_ray_x, sun_ray_y);
                *level = behind + cover(x, y, ray_x, ray_y) * (rock - behind);
            }
        } else {
            // The bowl is z = x² + y² - 1. A point of it is lit if the way to the sun leaves it above the rim.
            let [level_ray, level_sun] = [ray_z, sun_ray_z].map(|up| at_least(1.0 - up * up, 1e-3));
            for (level, (x, y)) in levels.iter_mut().zip(pixels) {
                let half = x * ray_x + y * ray_y - ray_z / 2.0;
                let run = (half + (half * half + level_ray * at_least(1.0 - x * x - y * y, 0.0)).sqrt()) / level_ray;
                let (on_x, on_y) = (x - run * ray_x, y - run * ray_y);
                let exit =
                    (sun_ray_z - 2.0 * (on_x * sun_ray_x + on_y * sun_ray_y)) / level_sun * sun_ray_z - run * ray_z;
                let lit = at_most(at_least(0.5 + 4.0 * exit, 0.0), 1.0);
                let wall = light.ambient + lit * direct(-2.0 * on_x, -2.0 * on_y, 1.0);
                *level = 1.0 + cover(x, y, 0.0, 0.0) * (wall - 1.0);
            }
        }
        blur_along(levels, spare, 1, light.blur);
        blur_along(spare, levels, width, light.blur);
        for level in levels.iter_mut() {
            *level = at_most(*level + light.encoding * (level.sqrt() - *level), white);
        }
    });
}

/// A row's ends mix with those of its neighbours, which does no harm since they show ground.
#[inline(always)]
fn blur_along(sharp: &[f32], blurred: &mut [f32], stride: usize, share: f32) {
    blurred.copy_from_slice(sharp);
    let neighbours = sharp.iter().zip(&sharp[2 * stride..]);
    for (level, (before, after)) in blurred[stride..].iter_mut().zip(neighbours) {
        *level += share * (before + after - 2.0 * *level);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A row of pixels of a centimetre along x through the dome's centre, seen from above under a sun from +x at 30°.
    fn profile(form: Form) -> impl Fn(f32) -> f32 {
        let xs_m: Vec<f32> = (0..600_u16).map(|index| f32::from(index % 200) / 100.0 - 1.0).collect();
        let geometry = Geometry {
            width: 200,
            ys_m: vec![0.0; xs_m.len()],
            xs_m,
            ground_from_image: Matrix2::identity() * 0.01,
            slope: Vector2::zeros(),
            toward_camera: Vector3::z(),
            white: f32::MAX,
        };
        let sun_elevation_rad = 30_f32.to_radians();
        let light = Light {
            sun_heading_rad: 0.0,
            sun_elevation_rad,
            ambient: 0.0,
            lunar_weight: 0.0,
            albedo: 1.0,
            encoding: 0.0,
            blur: 0.0,
        };
        let mut levels = vec![0.0; 600];
        draw(&Dome::typical(form, 0.3), &light, &geometry, &mut levels, &mut [0.0; 600]);
        move |x_m| levels[(300.0 + 100.0 * x_m).round() as usize]
    }

    #[test]
    fn a_hemisphere_follows_lamberts_law_and_its_shadow_ends_at_the_radius_over_the_suns_sine() {
        let at = profile(Form::Rock);
        assert!((at(0.0) - 1.0).abs() < 0.01 && (at(0.26) - 2.0).abs() < 0.01 && at(0.4) == 1.0);
        assert!(at(-0.2) == 0.0 && at(-0.58) == 0.0 && at(-0.62) == 1.0);
    }

    #[test]
    fn a_pits_wall_is_bright_where_it_faces_the_sun() {
        let at = profile(Form::Pit);
        let facing = |tangent: f32| (30_f32.to_radians() + tangent.atan()).sin() / 0.5;
        assert!((at(-0.2) - facing(0.4)).abs() < 0.02 && (at(0.1) - facing(-0.2)).abs() < 0.02 && at(0.4) == 1.0);
    }
}
