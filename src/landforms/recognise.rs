//! The truth of an expression at every pixel, from an image's brightness or from measured heights.

use nalgebra::Vector2;
use rayon::prelude::*;

use super::expression::Expression;
use super::forms::{Form, Template, templates};
use super::normals::{CATEGORIES, Conformity, against_chance, conformity_of};
use super::shading::{Light, Table};
use crate::raster::Raster;
use crate::raster::filter::gaussian_blur;
use crate::raster::morphology::dilated;
use crate::stats::median;

/// The smoothing's sigma, in steps of a block.
const SMOOTHING_STEPS: f32 = 0.4;
/// Smoothed values need this share of their weight on ground that was seen.
const LEAST_SEEN: f32 = 0.7;
/// Most ground has none of the forms. Without that rival, the least bad template is true wherever none fits.
const FORMLESS_WEIGHT: f32 = 30.0;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Between the samples of a block at scale 1.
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

pub struct Terrain<'a> {
    /// NaN where nothing was seen.
    values: &'a Raster<f32>,
    kind: Kind,
    settings: Settings,
}

enum Kind {
    Brightness { table: Table, level: f32 },
    Heights { cell_m: f32 },
}

/// Level ground is taken to be as bright as the median of what is not black. That stands in for albedo and exposure.
pub fn level_brightness(image: &Raster<f32>) -> Option<f32> {
    median(image.values.iter().step_by(7).filter(|&&value| value > 0.0).map(|&value| value.into())).map(|it| it as f32)
}

impl<'a> Terrain<'a> {
    /// `level` is the brightness of level ground.
    pub fn of_image(values: &'a Raster<f32>, light: &Light, level: f32, tolerance: f64, settings: Settings) -> Self {
        let table = Table::new(light, settings.flat_tangent(), tolerance as f32);
        Self { values, kind: Kind::Brightness { table, level }, settings }
    }

    pub fn of_heights(values: &'a Raster<f32>, cell_m: f64, settings: Settings) -> Self {
        Self { values, kind: Kind::Heights { cell_m: cell_m as f32 }, settings }
    }

    /// From 0 to 1; NaN where a block leaves the image or meets ground that was not seen.
    pub fn truth(&self, expression: &Expression) -> Raster<f32> {
        self.at_step(expression, self.settings.step_px)
    }

    fn at_step(&self, expression: &Expression, step_px: f64) -> Raster<f32> {
        let of = |inner| self.at_step(inner, step_px);
        let (width, height) = (self.values.width, self.values.height);
        let joined = |all: &[Expression], pick: fn(f32, f32) -> f32| {
            let join = |mut first: Raster<f32>, next: Raster<f32>| {
                first.values.iter_mut().zip(next.values).for_each(|(ours, theirs)| *ours = pick(*ours, theirs));
                first
            };
            all.iter()
                .map(|inner| self.at_step(inner, step_px))
                .reduce(join)
                .unwrap_or_else(|| self.values.map(|_| f32::NAN))
        };
        match expression {
            Expression::Form(form, direction) => self.of_form(*form, *direction, (step_px.round() as usize).max(1)),
            Expression::And(all) => joined(all, |a, b| if a.is_nan() || a < b { a } else { b }),
            Expression::Or(all) => joined(all, f32::max),
            Expression::Not(inner) => of(inner).map(|truth| 1.0 - truth),
            Expression::Power(inner, power) => of(inner).map(|truth| truth.powf(*power as f32)),
            Expression::Scaled(inner, factor) => self.at_step(inner, step_px * factor),
            Expression::Offset(inner, [east, north]) => {
                let (truth, [right, down]) =
                    (of(inner), [*east, -north].map(|steps| (steps * step_px).round() as isize));
                Raster::from_fn(width, height, |x, y| {
                    match (x.wrapping_add_signed(right), y.wrapping_add_signed(down)) {
                        there if there.0 < width && there.1 < height => truth[there],
                        _ => f32::NAN,
                    }
                })
            }
            Expression::Near(inner, steps) => {
                let known = of(inner).map(|truth| truth.max(-1.0));
                dilated(&known, steps * step_px).map(|&truth| if truth < 0.0 { f32::NAN } else { truth })
            }
        }
    }

    fn of_form(&self, form: Form, direction: Option<usize>, step_px: usize) -> Raster<f32> {
        let (values, sigma_px) = (self.values, SMOOTHING_STEPS * step_px as f32);
        if 2 * step_px >= values.width.min(values.height) {
            return values.map(|_| f32::NAN);
        }
        let smooth = smoothed(values, sigma_px);
        let is_wanted = |it: &Template| it.form == form && direction.is_none_or(|wanted| wanted == it.direction);
        let truth = match &self.kind {
            Kind::Brightness { table, level } => {
                matched(values, step_px, is_wanted, |x, y| table.at(smooth[(x, y)] / level))
            }
            Kind::Heights { cell_m } => matched(values, step_px, is_wanted, |x, y| {
                let gradient = rise_per_pixel(&smooth, x, y) / *cell_m;
                against_chance([conformity_of(gradient, self.settings.flat_tangent())])
            }),
        };
        // A form holds over some ground, and what noise makes of it at one pixel; but a line is thin by nature.
        if matches!(form, Form::Ridge | Form::Valley) { truth } else { smoothed(&truth, sigma_px) }
    }
}

/// To the east and to the north.
pub fn rise_per_pixel(heights: &Raster<f32>, x: usize, y: usize) -> Vector2<f32> {
    let (left, right) = (x.saturating_sub(1), (x + 1).min(heights.width - 1));
    let (top, bottom) = (y.saturating_sub(1), (y + 1).min(heights.height - 1));
    let east = (heights[(right, y)] - heights[(left, y)]) / (right - left) as f32;
    Vector2::new(east, (heights[(x, top)] - heights[(x, bottom)]) / (bottom - top) as f32)
}

/// The paper's J: the product over a block of each pixel's conformity with the template, over the sum of all
/// templates' products. Each form has the same weight, which its directions share.
fn matched<const GRADES: usize>(
    image: &Raster<f32>,
    step_px: usize,
    is_wanted: impl Fn(&Template) -> bool + Sync,
    conformity_at: impl Fn(usize, usize) -> [Conformity; GRADES] + Sync,
) -> Raster<f32> {
    let (mut truth, templates, width) = (image.map(|_| f32::NAN), templates().collect::<Vec<_>>(), image.width);
    let rows = truth.values.par_chunks_mut(width).enumerate().take(image.height - step_px).skip(step_px);
    // For each of a block's three rows, a line for each grade and category.
    let room = || vec![vec![vec![0.0; width]; GRADES * CATEGORIES]; 3];
    rows.for_each_init(room, |lines, (y, row)| {
        for (lines, y) in lines.iter_mut().zip([y - step_px, y, y + step_px]) {
            for x in 0..width {
                lines.iter_mut().zip(conformity_at(x, y).as_flattened()).for_each(|(line, it)| line[x] = *it);
            }
        }
        let [mut wanted, mut all, mut products] = [0.0, FORMLESS_WEIGHT, 0.0].map(|it| vec![it; width - 2 * step_px]);
        for (template, grade) in templates.iter().flat_map(|it| (0..GRADES).map(move |grade| (it, grade))) {
            products.fill(1.0 / (GRADES * template.form.directions()) as f32);
            for (k, category) in template.categories.iter().enumerate() {
                let line = &lines[k / 3][grade * CATEGORIES + category][k % 3 * step_px..];
                products.iter_mut().zip(line).for_each(|(product, conformity)| *product *= conformity);
            }
            for sums in [&mut all].into_iter().chain(is_wanted(template).then_some(&mut wanted)) {
                sums.iter_mut().zip(&products).for_each(|(sum, product)| *sum += product);
            }
        }
        row[step_px..].iter_mut().zip(wanted.iter().zip(all)).for_each(|(truth, (wanted, all))| *truth = wanted / all);
    });
    truth
}

fn smoothed(values: &Raster<f32>, sigma_px: f32) -> Raster<f32> {
    if !values.values.iter().any(|value| value.is_nan()) {
        return gaussian_blur(values, sigma_px);
    }
    let blurred = |value_of: fn(f32) -> f32| {
        gaussian_blur(&values.map(|&it| if it.is_nan() { 0.0 } else { value_of(it) }), sigma_px)
    };
    let (mut sums, shares) = rayon::join(|| blurred(|value| value), || blurred(|_| 1.0));
    sums.values
        .iter_mut()
        .zip(shares.values)
        .for_each(|(sum, share)| *sum = if share < LEAST_SEEN { f32::NAN } else { *sum / share });
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::landforms::expression::parse;
    use crate::landforms::shading::Reflectance;
    use crate::landforms::sites::best_sites;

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
