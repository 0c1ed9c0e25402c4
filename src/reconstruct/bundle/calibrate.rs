//! Self-calibration: what bundles say about their camera, and whether that contradicts the stated one.

use hopmap_data::calibration::{CameraPrior, LensCheck, Verdict};
use hopmap_geometry::camera::Camera;
use hopmap_geometry::intrinsics::{FOCAL, Intrinsics, IntrinsicsMatrix};
use nalgebra::Vector3;

use super::{Bundle, Uncertainty};

/// The usual ratio of real to formal sigmas, which weighs the prior until the bundle's own is known.
const FIRST_INFLATION: f64 = 1.5;
/// The Mahalanobis distance at which the frames contradict a calibration. Chance gives it once in 10,000 times in ten
/// dimensions.
const CONTRADICTING_DISTANCE: f64 = 6.0;
/// An error under this share of the calibration's own sigma is no reason to give it up.
const NEGLIGIBLE_SHARE: f64 = 0.1;
/// The principal point may differ between photographs by this share of their longer side.
const CENTRE_WANDER_SHARE: f64 = 0.002;

impl Bundle {
    /// Frees the lens under a prior that is widened where the model's camera has already left it.
    pub fn with_free_lens(self, prior: &CameraPrior) -> Self {
        let mut prior = prior.clone();
        prior.widen_for(&self.model.camera);
        Self { lens: Some(prior), inflation: FIRST_INFLATION, ..self }
    }

    /// Takes what an adjustment has shown into the lens's prior and its weight. Returns whether either changed much.
    pub fn revise_prior(&mut self, uncertainty: &Uncertainty) -> bool {
        let is_reweighed = (uncertainty.inflation / self.inflation).ln().abs() > 2f64.ln();
        self.inflation = uncertainty.inflation;
        self.lens.as_mut().is_some_and(|prior| prior.widen_for(&self.model.camera)) || is_reweighed
    }

    /// The least relative sigma that the focal length can have without a flight.
    ///
    /// Only turns of the optical axis tell it, and a small turn looks like a shift of the principal point, which
    /// focusing, a stabiliser or a second camera causes. Frames that all look one way cannot tell it at all.
    pub fn least_focal_sigma(&self) -> f64 {
        let axes: Vec<Vector3<f64>> =
            self.model.posed().map(|(_, pose)| pose.world_from_camera * Vector3::z()).collect();
        let mean = axes.iter().sum::<Vector3<f64>>() / axes.len() as f64;
        let turn_rad = (axes.iter().map(|axis| (axis - mean).norm_squared()).sum::<f64>() / axes.len() as f64).sqrt();
        let camera = &self.model.camera;
        let wander_px = CENTRE_WANDER_SHARE * camera.width.max(camera.height) as f64;
        let before_frames = self.lens.as_ref().map_or(0.0, |prior| prior.sigmas[FOCAL]);
        (wander_px / (camera.focal_px() * turn_rad)).min(before_frames)
    }
}

/// Judges the stated camera of `prior` by an estimate and its covariance.
pub fn check_lens(prior: &CameraPrior, estimate: Camera, covariance: &IntrinsicsMatrix) -> LensCheck {
    let negligible = IntrinsicsMatrix::from_diagonal(&(prior.sigmas * NEGLIGIBLE_SHARE).map(|sigma| sigma * sigma));
    let change = estimate.intrinsics() - prior.camera.intrinsics();
    let distance = inverse(&(covariance + negligible)).map_or(0.0, |weights| change.dot(&(weights * change)).sqrt());
    let verdict = match prior.is_stated {
        false => Verdict::Estimated,
        true if estimate.lens.is_fisheye() != prior.camera.lens.is_fisheye() => Verdict::Corrected,
        true if distance > CONTRADICTING_DISTANCE => Verdict::Corrected,
        true => Verdict::Kept,
    };
    let stated = prior.is_stated.then(|| prior.camera.clone());
    LensCheck { verdict, stated, estimate, sigmas: covariance.diagonal().map(f64::sqrt) }
}

/// The camera that several adjusted bundles give together under one prior, and its covariance.
///
/// Each bundle's normal equations are reduced to the intrinsics and freed of its own prior. Their sum is one
/// Gauss-Newton step of the adjustment of them all.
pub fn join_lenses(bundles: &[(&Bundle, &Uncertainty)], prior: &CameraPrior) -> Option<(Camera, IntrinsicsMatrix)> {
    let weights_of = |prior: &CameraPrior| {
        IntrinsicsMatrix::from_diagonal(&prior.sigmas.map(|sigma| if sigma > 0.0 { sigma.powi(-2) } else { 0.0 }))
    };
    let mut information = weights_of(prior);
    let mut scatter = weights_of(prior);
    let mut right_side = Intrinsics::zeros();
    let mut shared_error = Intrinsics::zeros();
    for (bundle, uncertainty) in bundles {
        let own_prior = bundle.lens.as_ref()?;
        let errors = uncertainty.lens_errors();
        let estimate = bundle.model.camera.intrinsics();
        let total = inverse(&errors.formal)? / bundle.inflation.powi(2);
        let by_data = total - weights_of(own_prior);
        information += by_data;
        right_side += by_data * (estimate - prior.camera.intrinsics());
        right_side += weights_of(own_prior) * (estimate - own_prior.camera.intrinsics());
        scatter += total * errors.by_data * total;
        // All hops see like ground under a like sun, so the relief's error does not average out.
        shared_error += total * errors.by_relief;
    }
    let gain = inverse(&information)?;
    let covariance = gain * (scatter + shared_error * shared_error.transpose()) * gain;
    Some((prior.camera.stepped(&(gain * right_side)), covariance))
}

/// The inverse over the intrinsics that are free. Those that are held have zeros, before and after.
fn inverse(matrix: &IntrinsicsMatrix) -> Option<IntrinsicsMatrix> {
    // Units differ by many orders of magnitude, so the diagonal is scaled to one.
    let scales = matrix.diagonal().map(|value| if value > 0.0 { value.sqrt().recip() } else { 0.0 });
    let mut scaled = matrix.component_mul(&(scales * scales.transpose()));
    scaled.fill_diagonal(1.0 + 1e-12);
    Some(scaled.cholesky()?.inverse().component_mul(&(scales * scales.transpose())))
}
