//! Aligning a square patch to an image, whatever the gain and offset between them (inverse compositional Lucas-Kanade).

use nalgebra::{Matrix2, Matrix2x3, SMatrix, SVector, Vector2};

use crate::raster::texture::{Samples, Texture};
use crate::simd::{dot, lanes, vectorised};

/// 8 x 8 samples that can only shift: for searching.
pub type SearchPatch = Patch<64, 2>;
/// 12 x 12 samples that can shift and deform: for measuring.
pub type AffinePatch = Patch<144, 6>;
pub const AFFINE_RADIUS_PX: f32 = 5.5;

/// Holds the deformation near its prediction where the patch says little about it.
const STIFFNESS: f32 = 0.02;
/// All but fixes the deformation.
const PEBBLE_STIFFNESS: f32 = 10.0;
const MAX_SIDE: usize = 12;
const MAX_STEPS: usize = 12;
/// Patches with less contrast, in grey levels, are blank.
const MIN_DEVIATION: f32 = 0.3;

/// Takes a patch's offsets to an image's pixels.
#[derive(Clone, Copy, Debug)]
pub struct Warp {
    pub centre: Vector2<f32>,
    pub linear: Matrix2<f32>,
    /// Of x², xy and y². Alignment leaves these as they are.
    pub quadratic: Matrix2x3<f32>,
}

impl Warp {
    pub fn affine(centre: Vector2<f32>, linear: Matrix2<f32>) -> Self {
        Self { centre, linear, quadratic: Matrix2x3::zeros() }
    }

    pub fn upright(centre: Vector2<f32>) -> Self {
        Self::affine(centre, Matrix2::identity())
    }

    /// The least and the greatest stretch.
    pub fn stretches(&self) -> (f32, f32) {
        let (squares, area) = (self.linear.norm_squared(), self.linear.determinant());
        let (sum, gap) = ((squares + 2.0 * area).max(0.0).sqrt(), (squares - 2.0 * area).max(0.0).sqrt());
        ((sum - gap) / 2.0, (sum + gap) / 2.0)
    }
}

pub struct Alignment {
    pub warp: Warp,
    pub correlation: f32,
    /// Of the centre, in the image's pixels.
    pub sigma_px: f32,
}

/// `N` samples and `P` parameters.
pub struct Patch<const N: usize, const P: usize> {
    /// Zero mean and unit length.
    values: [f32; N],
    /// How the values change with each parameter, less what gain and offset explain.
    slopes: [[f32; N]; P],
    stiffness: f32,
    covariance: SMatrix<f32, P, P>,
    /// The deviation of the grey levels over their root mean square.
    pub contrast: f32,
    /// The mean fourth power of the gradient over its squared mean square: 2 for an even texture, and more the fewer
    /// pixels hold the detail.
    pub concentration: f32,
    /// Of the grey levels less their mean.
    length: f32,
}

impl<const N: usize, const P: usize> Patch<N, P> {
    const OFFSETS: [[f32; N]; 2] = {
        let (side, mut offsets, mut i) = (N.isqrt(), [[0.0; N]; 2], 0);
        while i < N {
            offsets[0][i] = (i % side) as f32 - (side - 1) as f32 / 2.0;
            offsets[1][i] = (i / side) as f32 - (side - 1) as f32 / 2.0;
            i += 1;
        }
        offsets
    };

    /// An upright square around `centre`; `None` where the image is blank.
    pub fn cut(image: &Texture, centre: Vector2<f32>) -> Option<Self> {
        Self::cut_from_bland(image, centre, 0.0)
    }

    /// `blandness` runs from 0, for a pattern that lies on the ground, to 1 for lone pebbles. A pebble stands up, so it
    /// does not foreshorten as the ground does, and a deformation that fits it would carry the patch's centre away.
    pub fn cut_from_bland(image: &Texture, centre: Vector2<f32>, blandness: f32) -> Option<Self> {
        let side = const { N.isqrt() };
        let corner = centre.add_scalar(Self::OFFSETS[0][0]);
        vectorised!({
            // Gradients are differences between the samples half a pixel to either side.
            let here = image.window::<MAX_SIDE>(corner);
            let left = image.window::<MAX_SIDE>(corner - Vector2::x() / 2.0);
            let above = image.window::<{ MAX_SIDE + 1 }>(corner - Vector2::y() / 2.0);
            let (mut levels, mut gradients) = ([0.0; N], [[0.0; N]; 2]);
            for y in 0..side {
                for x in 0..side {
                    levels[y * side + x] = here[y][x];
                    gradients[0][y * side + x] = left[y][x + 1] - left[y][x];
                    gradients[1][y * side + x] = above[y + 1][x] - above[y][x];
                }
            }
            let (mut values, length) = Self::centred(levels)?;
            let (contrast, gain) = (length / dot(&levels, &levels).sqrt(), length.recip());
            values.iter_mut().for_each(|value| *value *= gain);
            gradients.as_flattened_mut().iter_mut().for_each(|value| *value *= gain);
            let mut slopes = [[0.0; N]; P];
            for (k, slope) in slopes.iter_mut().enumerate() {
                let gradient = &gradients[k % 2];
                let raw = if k < 2 { *gradient } else { lanes(|i| gradient[i] * Self::OFFSETS[k / 2 - 1][i]) };
                let (mean, gain) = (dot(&raw, &[1.0 / N as f32; N]), dot(&raw, &values));
                *slope = lanes(|i| raw[i] - mean - gain * values[i]);
            }
            if blandness > 0.0 {
                Self::ignore_shading(&mut slopes, &values);
            }
            let stiffness = STIFFNESS + PEBBLE_STIFFNESS * blandness.powi(4);
            let concentration = Self::concentration(&gradients);
            let mut normal = SMatrix::<f32, P, P>::zeros();
            for r in 0..P {
                for c in 0..=r {
                    normal[(r, c)] = dot(&slopes[r], &slopes[c]) + if r == c && r >= 2 { stiffness } else { 0.0 };
                }
            }
            Some(Self {
                contrast,
                concentration,
                length,
                values,
                slopes,
                stiffness,
                covariance: normal.cholesky()?.inverse(),
            })
        })
    }

    #[inline(always)]
    fn concentration([across, down]: &[[f32; N]; 2]) -> f32 {
        let energies: [f32; N] = lanes(|i| across[i] * across[i] + down[i] * down[i]);
        N as f32 * dot(&energies, &energies) / dot(&energies, &[1.0; N]).powi(2)
    }

    /// Makes the slopes blind to brightness that rises across the patch. Vignetting adds such a ramp, which would
    /// draw every dark pebble toward the image's rim.
    #[inline(always)]
    fn ignore_shading(slopes: &mut [[f32; N]; P], values: &[f32; N]) {
        let without = |from: [f32; N], part: &[f32; N]| -> [f32; N] {
            let share = dot(&from, part) / dot(part, part).max(1e-12);
            lanes(|i| from[i] - share * part[i])
        };
        let [xs, ys] = &Self::OFFSETS;
        let detail = without(without(*values, xs), ys);
        for slope in slopes {
            *slope = without(without(without(*slope, xs), ys), &detail);
        }
    }

    /// `None` if the patch does not settle to within `tolerance` of its own pixels.
    pub fn align(&self, image: &Texture, mut warp: Warp, tolerance: f32) -> Option<Alignment> {
        vectorised!({
            let (mut total, mut samples) = (SVector::<f32, P>::zeros(), Samples::new());
            for _ in 0..MAX_STEPS {
                Self::sample(&mut samples, image, &warp);
                let (seen, length) = Self::centred(lanes(|i| samples.level(i)))?;
                let correlation = dot(&seen, &self.values) / length;
                let mut pull = SVector::<f32, P>::zeros();
                for k in 0..P {
                    let restoring = if k >= 2 { self.stiffness * total[k] } else { 0.0 };
                    pull[k] = -dot(&seen, &self.slopes[k]) / (length * correlation.max(0.6)) - restoring;
                }
                let step = self.covariance * pull;
                let shift = Vector2::new(step[0], step[1]);
                total += step;
                warp.centre += warp.linear * shift;
                if P > 2 {
                    warp.linear += warp.linear * Matrix2::from_column_slice(&step.as_slice()[2..]);
                }
                if shift.norm() < tolerance {
                    return Some(Alignment { warp, correlation, sigma_px: self.sigma_px(&warp, correlation) });
                }
            }
            None
        })
    }

    /// The error of position that noise of this many grey levels causes.
    pub fn noise_px(&self, noise: f32) -> f32 {
        noise / self.length * (2.0 * (self.covariance[(0, 0)] + self.covariance[(1, 1)])).sqrt()
    }

    fn sigma_px(&self, warp: &Warp, correlation: f32) -> f32 {
        // Blur and interpolation leave about one independent sample in four.
        let variance = (1.0 - correlation * correlation).max(1e-4) * 4.0 / N as f32;
        let spread = warp.linear * self.covariance.fixed_view::<2, 2>(0, 0) * warp.linear.transpose();
        (variance * spread.trace() / 2.0).sqrt()
    }

    #[inline(always)]
    fn sample(samples: &mut Samples<N>, image: &Texture, warp: &Warp) {
        let [xs, ys] = &Self::OFFSETS;
        let (centre, [by_x, by_y], [xx, xy, yy]) = (warp.centre, warp.linear.data.0, warp.quadratic.data.0);
        let along = |axis: usize, x: f32, y: f32| {
            centre[axis] + x * (by_x[axis] + xx[axis] * x + xy[axis] * y) + y * (by_y[axis] + yy[axis] * y)
        };
        samples.take_clamped(image, |i| (along(0, xs[i], ys[i]), along(1, xs[i], ys[i])));
    }

    #[inline(always)]
    fn centred(values: [f32; N]) -> Option<([f32; N], f32)> {
        let mean = dot(&values, &[1.0 / N as f32; N]);
        let values = lanes(|i| values[i] - mean);
        let length = dot(&values, &values).sqrt();
        (length > MIN_DEVIATION * (N as f32).sqrt()).then_some((values, length))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raster::Raster;
    use crate::reconstruct::frames::test_pattern::pattern;

    #[test]
    fn finds_a_deformed_patch_under_another_exposure() {
        let (linear, shift) = (Matrix2::new(1.08, 0.05, -0.04, 0.95), Vector2::new(-2.3, 3.1));
        let image = |value: &dyn Fn(Vector2<f32>) -> f32| {
            Texture::new(&Raster::from_fn(64, 64, |x, y| value(Vector2::new(x as f32, y as f32))))
        };
        let before = image(&|at| 200.0 * pattern(at));
        let after = image(&|at| 30.0 + 90.0 * pattern(linear.try_inverse().unwrap() * (at - shift)));
        let centre = Vector2::new(30.0, 31.0);
        let expected = linear * centre + shift;
        let patch = AffinePatch::cut(&before, centre).unwrap();
        let found = patch.align(&after, Warp::upright(expected + Vector2::new(0.9, -0.7)), 0.005).unwrap();
        assert!((found.warp.centre - expected).norm() < 0.03 && found.correlation > 0.99);
        assert!(AffinePatch::cut(&image(&|_| 50.0), centre).is_none());
    }
}
