//! The dome that best explains several views of a place, by Levenberg and Marquardt's method.

use nalgebra::{Point2, Point3, SMatrix, SVector, Vector2, Vector3};

use super::dome::{Dome, Form, Light, draw};
use super::patch::{CORRELATED_PIXELS, Patch};
use super::scan::Candidate;
use super::template::LEAST_CHANGE;
use super::terrain::Spot;
use super::views::{Scenery, View};
use crate::simd::{dot_slices, vectorised};

const VIEWS: usize = 4;
pub const ITERATIONS: usize = 8;
const TRIAL_ITERATIONS: usize = 4;
/// Offsets in radii, the logarithms of the radius and the height, the two stretches, and the albedo.
type Parameters = SVector<f32, 8>;
const LOG_HEIGHT: usize = 4;
/// The step of the finite differences, and the longest step of the search.
const DIFFERENCE: f32 = 0.03;
const LONGEST_STEP: f32 = 0.35;
/// The sigmas of the priors: the base's height in pixels, the logarithm of height over radius, stretch, and albedo.
const BASE_SIGMA_PX: f64 = 1.0;
const ASPECT_SIGMA: f32 = 0.3;
const STRETCH_SIGMA: f32 = 0.15;
const ALBEDO_SIGMA: f32 = 0.25;
/// The last two are this many times smaller for a pit.
const PIT_LIKENESS: f32 = 5.0;
/// No dome explains a rock better than this share of the ground's brightness.
const SHAPE_ERROR: f32 = 0.05;

#[derive(Clone, Copy)]
pub struct Fit {
    pub foot_m: Point3<f64>,
    pub dome: Dome,
    pub toward_camera: Vector3<f64>,
    /// The size of a pixel in the best view.
    pub pixel_m: f64,
    /// How much better the dome explains the views than bare ground does, as a chi-square.
    pub gain: f32,
    /// The same as a share of the bare ground's chi-square.
    pub share: f32,
    /// The squared error on the dome and its shadow, over their squared contrast.
    pub unexplained: f32,
    /// The formal sigma of the height, as a share of it.
    pub height_sigma: f32,
}

/// A quick fit to the best view, which tells whether a candidate is worth measuring.
pub fn try_out(scenery: &Scenery, light: &Light, candidate: &Candidate) -> Option<Fit> {
    Problem::new(scenery, light, &candidate.place_m, &candidate.dome, 1)?.solve(
        light,
        &candidate.dome,
        TRIAL_ITERATIONS,
    )
}

pub fn measure(scenery: &Scenery, light: &Light, trial: &Fit) -> Option<Fit> {
    let start = Dome { offset_m: Vector3::zeros(), ..trial.dome };
    Problem::new(scenery, light, &trial.foot_m.xy(), &start, VIEWS)?.solve(light, &start, ITERATIONS)
}

pub struct Problem {
    spot: Spot,
    best_view: View,
    patches: Vec<Patch>,
    /// The levels of all patches in a row, and each one's inverse variance.
    observed: Vec<f32>,
    precisions: Vec<f32>,
    form: Form,
    unit_m: f32,
    /// The cost of bare ground.
    bare_cost: f32,
}

impl Problem {
    fn new(scenery: &Scenery, light: &Light, place_m: &Point2<f64>, dome: &Dome, views: usize) -> Option<Self> {
        let spot = scenery.terrain.spot(place_m)?;
        let views = scenery.best_views(&spot, dome.size_m(), views);
        let patch = |view| Patch::around(scenery, view, &spot, dome, &light.toward_sun().cast());
        let patches: Vec<Patch> = views.iter().filter_map(patch).collect();
        (!patches.is_empty()).then(|| Self::of_patches(spot, views[0], patches, dome))
    }

    pub fn of_patches(spot: Spot, best_view: View, patches: Vec<Patch>, about: &Dome) -> Self {
        let (form, unit_m) = (about.form, about.radius_m);
        let observed: Vec<f32> = patches.iter().flat_map(|patch| patch.levels.iter().copied()).collect();
        let precisions = |patch: &Patch| vec![patch.clutter.hypot(SHAPE_ERROR).powi(-2); patch.levels.len()];
        let precisions = patches.iter().flat_map(precisions).collect();
        let bare = vec![1.0; observed.len()];
        let problem = Self { spot, best_view, patches, observed, precisions, form, unit_m, bare_cost: 0.0 };
        Self { bare_cost: problem.cost(&bare), ..problem }
    }

    pub fn best_patch(&self) -> &Patch {
        &self.patches[0]
    }

    pub fn solve(&self, light: &Light, start: &Dome, iterations: usize) -> Option<Fit> {
        let mut parameters = self.parameters(start);
        let mut drawn = self.drawn(light, &parameters);
        let mut cost = self.cost(&drawn) + self.priors(&parameters).norm_squared();
        let (mut damping, mut information) = (0.05, SMatrix::identity());
        for _ in 0..iterations {
            let gradient;
            (information, gradient) = self.normal_equations(light, &parameters, &drawn);
            let attempt = |_| {
                let damped = information + SMatrix::from_diagonal(&information.diagonal()) * damping;
                damping = 5.0 * damping + 0.1;
                // The weights of a robust fit make its steps too short.
                let step: Parameters = damped.cholesky()?.solve(&gradient) * 1.5;
                let tried = parameters + step / (step.amax() / LONGEST_STEP).max(1.0);
                let image = self.drawn(light, &tried);
                Some((self.cost(&image) + self.priors(&tried).norm_squared(), tried, image)).filter(|new| new.0 < cost)
            };
            let Some((new_cost, tried, image)) = (0..3).find_map(attempt) else { break };
            let has_settled = cost - new_cost < 0.1;
            (cost, parameters, drawn, damping) = (new_cost, tried, image, damping / 20.0);
            if has_settled {
                break;
            }
        }
        let dome = self.dome(&parameters);
        let offset_m: Vector2<f64> = dome.offset_m.xy().cast();
        Some(Fit {
            foot_m: self.spot.foot_m + offset_m.push(self.spot.slope.dot(&offset_m)),
            dome,
            toward_camera: self.best_view.toward_camera,
            pixel_m: self.best_view.pixel_m(),
            gain: self.bare_cost - cost,
            share: 1.0 - cost / self.bare_cost,
            unexplained: self.unexplained(&drawn),
            height_sigma: information.cholesky()?.inverse()[(LOG_HEIGHT, LOG_HEIGHT)].sqrt(),
        })
    }

    fn parameters(&self, dome: &Dome) -> Parameters {
        let [x, y, z] = (dome.offset_m / self.unit_m).into();
        let [radius, height] = [dome.radius_m, dome.height_m].map(|length_m| (length_m / self.unit_m).ln());
        [x, y, z, radius, height, dome.stretch.x, dome.stretch.y, dome.albedo].into()
    }

    fn dome(&self, parameters: &Parameters) -> Dome {
        let [x, y, z, radius, height, along, across, albedo] = (*parameters).into();
        Dome {
            form: self.form,
            offset_m: Vector3::new(x, y, z) * self.unit_m,
            radius_m: radius.exp() * self.unit_m,
            height_m: height.exp() * self.unit_m,
            stretch: Vector2::new(along, across).cap_magnitude(0.6),
            albedo: albedo.max(0.0),
        }
    }

    fn priors(&self, parameters: &Parameters) -> SVector<f32, 5> {
        let [_, _, z, radius, height, along, across, albedo] = (*parameters).into();
        // Pits are rounder than rocks, and of the ground's own stuff.
        let likeness = if self.form == Form::Rock { 1.0 } else { PIT_LIKENESS };
        let [along, across] = [along, across].map(|stretch| likeness * stretch / STRETCH_SIGMA);
        let base_sigma = (BASE_SIGMA_PX * self.best_view.pixel_m()) as f32 / self.unit_m;
        let aspect = (height - radius - self.form.aspect().ln()) / ASPECT_SIGMA;
        [z / base_sigma, aspect, along, across, likeness * (albedo - 1.0) / ALBEDO_SIGMA].into()
    }

    fn drawn(&self, light: &Light, parameters: &Parameters) -> Vec<f32> {
        let dome = self.dome(parameters);
        let (mut levels, mut spare) = (vec![0.0; self.observed.len()], vec![0.0; self.observed.len()]);
        let mut start = 0;
        for patch in &self.patches {
            let own = start..start + patch.levels.len();
            start = own.end;
            draw(&dome, light, &patch.geometry, &mut levels[own.clone()], &mut spare[own]);
        }
        levels
    }

    fn pixel_weight(&self) -> f32 {
        (CORRELATED_PIXELS * self.patches.len() as f32).recip()
    }

    /// Cauchy's loss, since other rocks lie in the patches. Four pixels share a logarithm, which is the costly part.
    fn cost(&self, drawn: &[f32]) -> f32 {
        let pixels = drawn.iter().zip(&self.observed).zip(&self.precisions);
        let terms: Vec<f32> =
            pixels.map(|((drawn, seen), precision)| 1.0 + (drawn - seen).powi(2) * precision / 4.0).collect();
        4.0 * self.pixel_weight() * terms.chunks(4).map(|four| four.iter().product::<f32>().ln()).sum::<f32>()
    }

    fn normal_equations(
        &self,
        light: &Light,
        parameters: &Parameters,
        drawn: &[f32],
    ) -> (SMatrix<f32, 8, 8>, Parameters) {
        let weight = self.pixel_weight();
        let moved = |k: usize| parameters + Parameters::ith(k, DIFFERENCE);
        let mut columns: [Vec<f32>; 8] = std::array::from_fn(|k| self.drawn(light, &moved(k)));
        let priors = self.priors(parameters);
        let by_prior = SMatrix::<f32, 5, 8>::from_fn(|row, k| (self.priors(&moved(k))[row] - priors[row]) / DIFFERENCE);
        let (mut information, mut gradient) = (by_prior.tr_mul(&by_prior), -by_prior.tr_mul(&priors));
        let (mut errors, mut roots) = (self.observed.clone(), self.precisions.clone());
        vectorised!({
            for ((error, root), drawn) in errors.iter_mut().zip(&mut roots).zip(drawn) {
                *root = (weight * *root / (1.0 + (*error - drawn).powi(2) * *root / 4.0)).sqrt();
                *error = (*error - drawn) * *root;
            }
            for k in 0..columns.len() {
                for ((change, drawn), root) in columns[k].iter_mut().zip(drawn).zip(&roots) {
                    *change = (*change - drawn) * root * (1.0 / DIFFERENCE);
                }
                gradient[k] += dot_slices(&columns[k], &errors);
                for j in 0..=k {
                    information[(k, j)] += dot_slices(&columns[k], &columns[j]);
                    information[(j, k)] = information[(k, j)];
                }
            }
        });
        (information, gradient)
    }

    fn unexplained(&self, drawn: &[f32]) -> f32 {
        let on_dome = || drawn.iter().zip(&self.observed).filter(|(drawn, _)| (*drawn - 1.0).abs() > LEAST_CHANGE);
        let error: f32 = on_dome().map(|(drawn, seen)| (drawn - seen).powi(2)).sum();
        error / on_dome().map(|(drawn, _)| (drawn - 1.0).powi(2)).sum::<f32>()
    }
}
