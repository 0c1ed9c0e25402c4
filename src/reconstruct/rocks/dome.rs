//! The shapes that are sought: half an ellipsoid that stands on a plane, and a paraboloid that is sunk into one. How
//! they are lit and seen is here too.

use nalgebra::{Matrix2, Vector2, Vector3};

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
    /// Whether the light comes from a lamp beside the camera. The sun's two angles then mean nothing.
    pub is_lamp: bool,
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
    pub fn toward_sun(&self) -> Option<Vector3<f64>> {
        let [(rise, run), (y, x)] = [self.sun_elevation_rad, self.sun_heading_rad].map(f32::sin_cos);
        (!self.is_lamp).then(|| Vector3::new(run * x, run * y, rise).cast())
    }

    /// The direction to the sun or the lamp, from ground that has the camera in this direction.
    pub fn toward_source(&self, toward_camera: &Vector3<f64>) -> Vector3<f64> {
        self.toward_sun().unwrap_or(*toward_camera)
    }
}

/// The pixels of one view, row by row. There are at least three rows of three.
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
