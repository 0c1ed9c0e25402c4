//! Reconstruction with a lens that may be far from the stated one, or of another kind.
//!
//! Only errors that would spoil the tracks' remeasurement are sought here. The scale stage finds the small ones.

use nalgebra::{Vector2, Vector3};
use rayon::prelude::*;

use super::triangulate::triangulate;
use super::{Failure, Setup, reconstruct};
use crate::data::calibration::CameraPrior;
use crate::data::model::Model;
use crate::data::tracks::Track;
use crate::geometry::camera::{Camera, Lens};
use crate::reconstruct::bundle::Bundle;

/// Another lens is taken if it leaves at most this share of the misfit.
const BETTER_SHARE: f64 = 0.8;
/// A sighting that is further off than this, or has no pose or no landmark, counts as this far off.
const MAX_ERROR_PX: f64 = 1.0;
/// Sound models stay well under this.
const POOR_MISFIT_PX2: f64 = 0.25;
/// Landmarks that are enough to try a lens on.
const TRIAL_LANDMARKS: usize = 800;
/// A lens that draws the image's corners in by this share may be a fisheye.
const STRONG_BARREL: f64 = 0.08;

pub fn reconstruct_any_lens(tracks: &[Track], prior: &CameraPrior, times_s: &[Option<f64>]) -> Result<Model, Failure> {
    let grow = |start: &Start| {
        let (Start::Held(camera) | Start::Free(camera)) = start;
        let lens = matches!(start, Start::Free(_)).then(|| prior.loosened_for(camera).with_readout_held());
        let model = reconstruct(tracks, &Setup { camera, lens: lens.as_ref(), times_s })?;
        Ok((misfit(tracks, &model), model))
    };
    let camera = prior.camera.clone();
    let mut best = grow(&if prior.is_stated { Start::Held(camera) } else { Start::Free(camera) });
    let further = further_starts(&best, prior);
    if let Some((misfit, _)) = best.as_mut().ok().filter(|_| prior.is_stated) {
        *misfit *= BETTER_SHARE;
    }
    for other in further.iter().filter_map(|start| grow(start).ok()) {
        if !best.as_ref().is_ok_and(|best| best.0 <= other.0) {
            best = Ok(other);
        }
    }
    best.map(|(_, model)| model)
}

/// The camera that a model grows from.
enum Start {
    Held(Camera),
    Free(Camera),
}

/// What else is worth trying after a first model and its misfit.
fn further_starts(first: &Result<(f64, Model), Failure>, prior: &CameraPrior) -> Vec<Start> {
    let (own, other) = (prior.camera.clone(), Start::Free(other_kind(&prior.camera)));
    match (first, prior.is_stated) {
        (Err(Failure::Inconsistent), true) => vec![Start::Free(own), other],
        (Err(Failure::Inconsistent), false) => vec![Start::Held(own), other],
        (Err(_), _) => Vec::new(),
        (Ok((_, model)), true) => better_lens(model, prior).map_or(Vec::new(), |lens| vec![Start::Free(lens), other]),
        // A lens that is freed among few frames can run into a false minimum.
        (Ok((misfit, _)), false) if *misfit > POOR_MISFIT_PX2 => vec![Start::Held(own), other],
        (Ok((_, model)), false) if may_be_fisheye(model) => vec![Start::Free(other_kind(&model.camera))],
        (Ok(_), false) => Vec::new(),
    }
}

/// The camera that a free lens finds, if it fits clearly better than the model's own.
fn better_lens(model: &Model, prior: &CameraPrior) -> Option<Camera> {
    let stride = model.landmarks.len().div_ceil(TRIAL_LANDMARKS).max(1);
    let landmarks = model.landmarks.iter().step_by(stride).cloned().collect();
    let mut bundle = Bundle::new(Model { camera: model.camera.clone(), poses: model.poses.clone(), landmarks });
    bundle.adjust(3, 1e-3);
    let held_cost = bundle.cost();
    bundle.lens = Some(prior.loosened_for(&model.camera).with_readout_held());
    bundle.adjust(12, 1e-3);
    (bundle.cost() < BETTER_SHARE * held_cost).then_some(bundle.model.camera)
}

fn may_be_fisheye(model: &Model) -> bool {
    let camera = &model.camera;
    let corner = camera.bearing(&Vector2::zeros());
    let ideal_px = |way: Vector3<f64>| camera.focal_px() * way.xy().norm() / way.z;
    let is_barrel = corner.is_none_or(|way| camera.cx.hypot(camera.cy) < (1.0 - STRONG_BARREL) * ideal_px(way));
    !camera.lens.is_fisheye() && is_barrel
}

/// An ideal fisheye for a perspective lens, and the reverse.
fn other_kind(camera: &Camera) -> Camera {
    Camera { lens: if camera.lens.is_fisheye() { Lens::Pinhole } else { Lens::Fisheye([0.0; 4]) }, ..*camera }
}

/// The mean truncated squared error over all tracks, so that a model gains nothing by leaving frames or corners out.
fn misfit(tracks: &[Track], model: &Model) -> f64 {
    let of_track = |track: &Track| {
        let position = triangulate(model, track, 3.0 * MAX_ERROR_PX).map(|landmark| landmark.position);
        let error_px = |seen| Some(model.residual_px(&position?, seen)?.norm());
        track.iter().map(|seen| error_px(seen).unwrap_or(MAX_ERROR_PX).min(MAX_ERROR_PX).powi(2)).sum::<f64>()
    };
    let sums: Vec<f64> = tracks.par_iter().map(of_track).collect();
    sums.iter().sum::<f64>() / tracks.iter().map(Vec::len).sum::<usize>().max(1) as f64
}
