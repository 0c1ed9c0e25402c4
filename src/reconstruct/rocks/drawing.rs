//! A dome as one view records it, and how that image changes with the dome.

use hopmap_base::simd::{LANES, at_most, lanes, vectorised};

use super::dome::{Dome, Geometry, Light};
use super::shading::{Lighting, Shading};

/// The number of domes whose changes are found at once.
const DOMES: usize = 8;

/// A dome's image on ground of brightness 1, at each step from the scene to the sensor.
pub struct Drawing {
    pub sharp: Vec<f32>,
    pub blurred: Vec<f32>,
    pub levels: Vec<f32>,
}

pub fn draw(dome: &Dome, light: &Light, geometry: &Geometry) -> Drawing {
    let count = geometry.xs_m.len();
    let (mut sharp, mut blurred, mut levels) = (vec![0.0; count], vec![0.0; count], vec![0.0; count]);
    let lighting = Lighting::new(light, geometry);
    let shading = Shading::new(dome, &lighting, geometry);
    vectorised!({
        // The last run overlaps the one before it, so that no pixel is left to scalar code.
        for first in (0..count).step_by(LANES).map(|first| first.min(count.saturating_sub(LANES))) {
            let (xs_m, ys_m) = (run_of(&geometry.xs_m[first..]), run_of(&geometry.ys_m[first..]));
            let run = lighting.levels(
                dome.form,
                #[inline(always)]
                |k| (shading, [xs_m[k], ys_m[k]]),
            );
            match sharp[first..].first_chunk_mut() {
                Some(whole) => *whole = run,
                None => sharp.copy_from_slice(&run[..count]),
            }
        }
        blur_along(&sharp, &mut levels, 1, light.blur);
        blur_along(&levels, &mut blurred, geometry.width, light.blur);
        for (level, blurred) in levels.iter_mut().zip(&blurred) {
            *level = at_most(blurred + light.encoding * (blurred.sqrt() - blurred), geometry.white);
        }
    });
    Drawing { sharp, blurred, levels }
}

/// The first values, with the last repeated if they are too few for a vector.
#[inline(always)]
fn run_of(values: &[f32]) -> [f32; LANES] {
    values.first_chunk().copied().unwrap_or_else(|| lanes(|k| values[k.min(values.len() - 1)]))
}

/// For each pixel, how the blurred image changes if each of `others`, which differ little, replaces the drawn dome.
///
/// The domes take the lanes of a vector, twice over for two pixels. So the bare ground, which is most of a patch, costs
/// nothing.
pub fn changes(drawing: &Drawing, others: &[Dome; DOMES], light: &Light, geometry: &Geometry) -> Vec<[f32; DOMES]> {
    const RUN_PX: usize = 32;
    let lighting = Lighting::new(light, geometry);
    let shadings = Shading::side_by_side(&others.map(|dome| Shading::new(&dome, &lighting, geometry)));
    let width = geometry.width;
    let shares = [light.blur, 1.0 - 2.0 * light.blur, light.blur];
    // There is room for the blur before the first pixel and after the last.
    let mut changes = vec![[0.0; DOMES]; drawing.sharp.len() + 2 * width + 2];
    vectorised!({
        let mut differences = [[0.0; LANES]; RUN_PX / 2];
        // Shading is a long chain of roots and quotients. In a loop of its own, several pixels' chains overlap.
        for indices in off_ground(&drawing.sharp).chunks(RUN_PX) {
            for (difference, pair) in differences.iter_mut().zip(indices.chunks(2)) {
                let (xs_m, ys_m) = (spread(&geometry.xs_m, pair), spread(&geometry.ys_m, pair));
                let after = lighting.levels(
                    others[0].form,
                    #[inline(always)]
                    |k| (shadings.lane(k), [xs_m[k], ys_m[k]]),
                );
                let before = spread(&drawing.sharp, pair);
                *difference = lanes(|k| after[k] - before[k]);
            }
            for (difference, &index) in differences.as_flattened().as_chunks::<DOMES>().0.iter().zip(indices) {
                for (row, row_share) in shares.into_iter().enumerate() {
                    for (sums, share) in changes[index + row * width..][..3].iter_mut().zip(shares) {
                        *sums = lanes(|k| sums[k] + difference[k] * (row_share * share));
                    }
                }
            }
        }
    });
    changes.truncate(drawing.sharp.len() + width + 1);
    changes.drain(..width + 1);
    changes
}

/// The values of one or two pixels, each in half of the lanes.
#[inline(always)]
fn spread(values: &[f32], pair: &[usize]) -> [f32; LANES] {
    let (first, second) = (values[pair[0]], values[pair[pair.len() - 1]]);
    lanes(|k| if k < DOMES { first } else { second })
}

/// The indices of the pixels that the dome changes. They are listed without a branch, which could not be foretold.
#[inline(always)]
fn off_ground(levels: &[f32]) -> Vec<usize> {
    let (mut indices, mut count) = (vec![0; levels.len()], 0);
    for (index, &level) in levels.iter().enumerate() {
        indices[count] = index;
        count += usize::from(level != 1.0);
    }
    indices.truncate(count);
    indices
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
    use nalgebra::{Matrix2, Vector2, Vector3};

    use super::*;
    use crate::rocks::dome::Form;

    fn plain_light() -> Light {
        Light {
            is_lamp: false,
            sun_heading_rad: 0.0,
            sun_elevation_rad: 30_f32.to_radians(),
            ambient: 0.0,
            lunar_weight: 0.0,
            albedo: 1.0,
            encoding: 0.0,
            blur: 0.0,
        }
    }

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
        let levels = draw(&Dome::typical(form, 0.3), &plain_light(), &geometry).levels;
        move |x_m| levels[(300.0 + 100.0 * x_m).round() as usize]
    }

    #[test]
    fn a_hemisphere_follows_lamberts_law_and_its_shadow_ends_at_the_radius_over_the_suns_sine() {
        let at = profile(Form::Rock);
        assert!((at(0.0) - 1.0).abs() < 0.01 && (at(0.26) - 2.0).abs() < 0.01 && at(0.4) == 1.0);
        assert!(at(-0.2) == 0.0 && at(-0.58) == 0.0 && at(-0.62) == 1.0);
    }

    #[test]
    fn the_changes_of_eight_domes_at_once_are_those_between_their_own_drawings() {
        let place_m = |index: u16| f32::from(index) / 20.0 - 1.0;
        let geometry = Geometry {
            width: 40,
            xs_m: (0..1600).map(|index| place_m(index % 40)).collect(),
            ys_m: (0..1600).map(|index| place_m(index / 40)).collect(),
            ground_from_image: Matrix2::identity() / 20.0,
            slope: Vector2::new(0.1, -0.05),
            toward_camera: Vector3::new(0.6, 0.0, 0.8),
            white: f32::MAX,
        };
        let light = Light { sun_heading_rad: 2.0, ambient: 0.1, lunar_weight: 0.3, blur: 0.2, ..plain_light() };
        for dome in [Form::Rock, Form::Pit].map(|form| Dome::typical(form, 0.3)) {
            let others: [Dome; DOMES] = std::array::from_fn(|k| {
                let step = |bit: usize| if (k + 1) >> bit & 1 == 1 { 0.001 } else { 0.0 };
                let (radius_m, height_m) = (dome.radius_m + step(0), dome.height_m + step(1));
                Dome { radius_m, height_m, offset_m: Vector3::x() * step(2), albedo: 1.0 + 9.0 * step(3), ..dome }
            });
            let drawing = draw(&dome, &light, &geometry);
            let found = changes(&drawing, &others, &light, &geometry);
            for (k, other) in others.iter().enumerate() {
                let expected = draw(other, &light, &geometry).blurred;
                let pairs = || (0..1600).map(|i| (expected[i] - drawing.blurred[i], found[i][k]));
                let error: f32 = pairs().map(|(expected, found)| (expected - found).powi(2)).sum();
                assert!(error < 0.002 * pairs().map(|(expected, _)| expected.powi(2)).sum::<f32>(), "dome {k}");
            }
        }
    }

    #[test]
    fn a_pits_wall_is_bright_where_it_faces_the_sun() {
        let at = profile(Form::Pit);
        let facing = |tangent: f32| (30_f32.to_radians() + tangent.atan()).sin() / 0.5;
        assert!((at(-0.2) - facing(0.4)).abs() < 0.02 && (at(0.1) - facing(-0.2)).abs() < 0.02 && at(0.4) == 1.0);
    }
}
