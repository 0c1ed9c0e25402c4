//! The truth of an expression at every pixel, from an image's brightness or from measured heights.

use hopmap_base::parallel;
use hopmap_base::stats::median;
use hopmap_raster::Raster;
use hopmap_raster::filter::gaussian_blur;
use hopmap_raster::morphology::dilated;
use hopmap_raster::shading::rise_per_pixel;

use super::expression::Expression;
use super::forms::{Form, Template};
use super::matching::match_templates;
use super::normals::{against_chance, conformity_of};
use super::shading::{BrightnessTable, Light};

/// The smoothing's sigma, in steps of a block.
const SMOOTHING_STEPS: f32 = 0.4;
/// Smoothed values need this share of their weight on ground that was seen.
const MIN_SEEN_SHARE: f32 = 0.7;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The distance between the 3 x 3 samples of a block, at scale 1.
    pub step_px: f64,
    /// Ground up to this slope counts as level.
    pub flat_deg: f64,
}

impl Settings {
    pub const USUAL_STEP_PX: f64 = 5.0;
    pub const USUAL_FLAT_DEG: f64 = 4.0;
    /// What albedo and noise do to a brightness, as a share of it.
    pub const USUAL_TOLERANCE: f64 = 0.08;

    fn flat_tangent(&self) -> f32 {
        self.flat_deg.to_radians().tan() as f32
    }
}

/// An image or an elevation model in which to look for forms.
pub struct Terrain<'a> {
    /// Brightnesses or heights, with NaN where nothing was seen.
    values: &'a Raster<f32>,
    kind: Kind,
    settings: Settings,
}

enum Kind {
    Brightness { table: BrightnessTable, level: f32 },
    Heights { cell_m: f32 },
}

/// Level ground is taken to be as bright as the median of what is not black. That stands in for albedo and exposure.
pub fn level_brightness(image: &Raster<f32>) -> Option<f32> {
    let lit_sample = image.values.iter().step_by(7).filter(|&&value| value > 0.0);
    median(lit_sample.map(|&value| value.into())).map(|level| level as f32)
}

impl<'a> Terrain<'a> {
    /// `level` is the brightness of level ground.
    pub fn of_image(values: &'a Raster<f32>, light: &Light, level: f32, tolerance: f64, settings: Settings) -> Self {
        let table = BrightnessTable::new(light, settings.flat_tangent(), tolerance as f32);
        Self { values, kind: Kind::Brightness { table, level }, settings }
    }

    pub fn of_heights(values: &'a Raster<f32>, cell_m: f64, settings: Settings) -> Self {
        Self { values, kind: Kind::Heights { cell_m: cell_m as f32 }, settings }
    }

    /// The expression's truth at each pixel, from 0 to 1. It is NaN where a block leaves the image or meets ground
    /// that was not seen.
    pub fn truth(&self, expression: &Expression) -> Raster<f32> {
        self.evaluate(expression, self.settings.step_px)
    }

    /// In fuzzy logic, `and` is the minimum, `or` the maximum and `not` the complement.
    fn evaluate(&self, expression: &Expression, step_px: f64) -> Raster<f32> {
        let truth_of = |inner| self.evaluate(inner, step_px);
        let min_keeping_nan = |a: f32, b: f32| if a.is_nan() || a < b { a } else { b };
        match expression {
            Expression::Form(form, direction) => {
                self.truth_of_form(*form, *direction, (step_px.round() as usize).max(1))
            }
            Expression::And(operands) => self.combined(operands, step_px, min_keeping_nan),
            Expression::Or(operands) => self.combined(operands, step_px, f32::max),
            Expression::Not(inner) => truth_of(inner).map(|truth| 1.0 - truth),
            Expression::Power(inner, power) => truth_of(inner).map(|truth| truth.powf(*power as f32)),
            Expression::Scaled(inner, factor) => self.evaluate(inner, step_px * factor),
            Expression::Offset(inner, [east, north]) => {
                let offset_px = [*east, -north].map(|steps| (steps * step_px).round() as isize);
                shifted(&truth_of(inner), offset_px)
            }
            Expression::Near(inner, steps) => maximum_within(&truth_of(inner), steps * step_px),
        }
    }

    fn combined(&self, operands: &[Expression], step_px: f64, combine: fn(f32, f32) -> f32) -> Raster<f32> {
        let combine_rasters = |mut first: Raster<f32>, next: Raster<f32>| {
            first.values.iter_mut().zip(next.values).for_each(|(ours, theirs)| *ours = combine(*ours, theirs));
            first
        };
        let truths = operands.iter().map(|operand| self.evaluate(operand, step_px));
        truths.reduce(combine_rasters).unwrap_or_else(|| self.values.map(|_| f32::NAN))
    }

    fn truth_of_form(&self, form: Form, direction: Option<usize>, step_px: usize) -> Raster<f32> {
        let values = self.values;
        if 2 * step_px >= values.width.min(values.height) {
            return values.map(|_| f32::NAN);
        }
        let sigma_px = SMOOTHING_STEPS * step_px as f32;
        let smooth = smoothed(values, sigma_px);
        let is_wanted =
            |template: &Template| template.form == form && direction.is_none_or(|wanted| wanted == template.direction);
        let truth = match &self.kind {
            Kind::Brightness { table, level } => {
                match_templates(values, step_px, is_wanted, |x, y| table.at(smooth[(x, y)] / level))
            }
            Kind::Heights { cell_m } => match_templates(values, step_px, is_wanted, |x, y| {
                let gradient = rise_per_pixel(&smooth, x, y) / *cell_m;
                against_chance([conformity_of(gradient, self.settings.flat_tangent())])
            }),
        };
        // A real form is true over an area, and noise only at single pixels, so smoothing tells them apart. Ridges and
        // valleys are thin by nature, and are left as they are.
        if matches!(form, Form::Ridge | Form::Valley) { truth } else { smoothed(&truth, sigma_px) }
    }
}

/// Gives each pixel the truth of the one that lies `right` and `down` from it, or NaN if that is outside the image.
fn shifted(truth: &Raster<f32>, [right, down]: [isize; 2]) -> Raster<f32> {
    Raster::from_fn(truth.width, truth.height, |x, y| {
        let (x, y) = (x.wrapping_add_signed(right), y.wrapping_add_signed(down));
        if x < truth.width && y < truth.height { truth[(x, y)] } else { f32::NAN }
    })
}

/// Gives each pixel the greatest truth within a radius, or NaN if none is known there.
fn maximum_within(truth: &Raster<f32>, radius_px: f64) -> Raster<f32> {
    let unknown_as_negative = truth.map(|truth| truth.max(-1.0));
    dilated(&unknown_as_negative, radius_px).map(|&truth| if truth < 0.0 { f32::NAN } else { truth })
}

/// A Gaussian blur that leaves NaN out of its means, by normalised convolution.
fn smoothed(values: &Raster<f32>, sigma_px: f32) -> Raster<f32> {
    if !values.values.iter().any(|value| value.is_nan()) {
        return gaussian_blur(values, sigma_px);
    }
    let blurred = |term_of: fn(f32) -> f32| {
        gaussian_blur(&values.map(|&value| if value.is_nan() { 0.0 } else { term_of(value) }), sigma_px)
    };
    let (mut sums, seen_shares) = parallel::join(|| blurred(|value| value), || blurred(|_| 1.0));
    for (sum, seen_share) in sums.values.iter_mut().zip(seen_shares.values) {
        *sum = if seen_share < MIN_SEEN_SHARE { f32::NAN } else { *sum / seen_share };
    }
    sums
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;

    use super::*;
    use crate::expression::parse;
    use crate::shading::Reflectance;
    use crate::sites::best_sites;

    const SETTINGS: Settings = Settings { step_px: 6.0, flat_deg: Settings::USUAL_FLAT_DEG };

    /// A cone at (40, 40), a pit at (120, 40), and a ridge that runs north-east through (80, 120). Rows run south.
    fn height(x: f32, y: f32) -> f32 {
        let cone = |column: f32| 0.3 * (14.0 - (x - column).hypot(y - 40.0)).max(0.0);
        let (across, along) = ((x + y - 200.0) / 2f32.sqrt(), (x - y + 40.0) / 2f32.sqrt());
        cone(40.0) - cone(120.0) + 0.3 * (12.0 - across.hypot((along.abs() - 15.0).max(0.0))).max(0.0)
    }

    fn assert_finds(terrain: &Terrain, cases: &[(&str, (f64, f64), f64)]) {
        for &(text, (x, y), tolerance_px) in cases {
            let site = best_sites(&terrain.truth(&parse(text).unwrap()), 6.0, 1)[0];
            assert!(
                (site.x_px as f64 - x).hypot(site.y_px as f64 - y) <= tolerance_px && site.truth > 0.5,
                "{text}: {site:?}"
            );
        }
    }

    #[test]
    fn a_rendered_cone_is_a_mountain_under_every_sun_and_a_pit_under_the_opposite_one() {
        for (azimuth_deg, reflectance) in
            (0..7).map(|k| (50.0 * f64::from(k), [Reflectance::Lambert, Reflectance::LunarLambert][k as usize % 2]))
        {
            let light = Light { azimuth_deg, elevation_deg: 35.0, reflectance };
            let image = Raster::from_fn(160, 80, |x, y| {
                let (x, y) = (x as f32, y as f32);
                0.7 * light.reflected(Vector2::new(
                    height(x + 0.5, y) - height(x - 0.5, y),
                    height(x, y - 0.5) - height(x, y + 0.5),
                ))
            });
            let under = |light| {
                Terrain::of_image(
                    &image,
                    &light,
                    level_brightness(&image).unwrap(),
                    Settings::USUAL_TOLERANCE,
                    SETTINGS,
                )
            };
            assert_finds(&under(light), &[("mountain", (40.0, 40.0), 3.0), ("crater", (120.0, 40.0), 3.0)]);
            assert_finds(&under(Light { azimuth_deg: azimuth_deg + 180.0, ..light }), &[("crater", (40.0, 40.0), 3.0)]);
        }
    }

    #[test]
    fn measured_heights_give_forms_directions_offsets_and_no_truth_where_nothing_was_seen() {
        let heights =
            Raster::from_fn(160, 160, |x, y| if x < 20 && y > 120 { f32::NAN } else { height(x as f32, y as f32) });
        let terrain = Terrain::of_heights(&heights, 1.0, SETTINGS);
        let cases = [
            ("mountain", (40.0, 40.0), 1.0),
            ("ridge.ne", (80.0, 120.0), 16.0),
            ("crater[0, 5] and plane", (120.0, 70.0), 2.0),
            ("(very plane@2)@0.5 and near(mountain, 5)", (40.0, 40.0), 33.0),
        ];
        assert_finds(&terrain, &cases);
        let truth = |text| terrain.truth(&parse(text).unwrap());
        assert!(truth("ridge.nw")[(80, 120)] < 0.01 && truth("not mountain")[(10, 140)].is_nan());
    }
}
