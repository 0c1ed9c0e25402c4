//! One lens for all hops.

use hopmap_data::calibration::{CameraPrior, LensCheck};
use hopmap_data::model::Model;
use hopmap_geometry::camera::Camera;

use super::forces::Forces;
use super::lens::{Calibrated, fit_with_flight, fit_without_flight, with_camera};
use super::{Evidence, Failure, Settings, Source};
use crate::bundle::{check_lens, join_lenses};

/// The hops' own lenses may lie far apart, so the joint step is repeated with each hop held near the last result.
const ROUNDS: usize = 3;

/// The joint lens, unless no hop gives one; and for each hop, why it took no part.
pub fn calibrate_hops(hops: &[(Model, Evidence)], settings: &Settings) -> (Option<LensCheck>, Vec<Option<Failure>>) {
    let fit = |model: Model, prior: &CameraPrior, evidence: &Evidence| match settings.source {
        Source::None => fit_without_flight(model, prior),
        _ => {
            let (forces, _) = Forces::of(&model, evidence, settings)?;
            Ok(fit_with_flight(forces.prepared(model, evidence)?, prior, evidence, &forces)?.0)
        }
    };
    let mut fits: Vec<Result<Calibrated, Failure>> =
        hops.iter().map(|(model, evidence)| fit(model.clone(), &evidence.lens, evidence)).collect();
    let Some(typical) = leave_out_other_cameras(&mut fits) else { return (None, failures(fits)) };
    let stated = &hops[typical].1.lens;
    let mut prior = fits[typical].as_ref().ok().and_then(|it| it.bundle.lens.clone()).unwrap_or_else(|| stated.clone());
    let mut check = None;
    for round in 1..=ROUNDS {
        let fitted: Vec<_> = fits.iter().flatten().map(|it| (&it.bundle, &it.uncertainty)).collect();
        let Some((camera, covariance)) = join_lenses(&fitted, &prior).filter(|_| !fitted.is_empty()) else { break };
        let found = check.insert(check_lens(stated, camera.clone(), &covariance));
        if round == ROUNDS || fitted.len() == 1 {
            break;
        }
        prior.widen_for(&camera);
        let near = CameraPrior { camera, sigmas: found.sigmas, is_stated: true };
        let refit = |(fitted, (_, evidence)): (Result<Calibrated, Failure>, &(Model, Evidence))| {
            fit(with_camera(fitted?.bundle.model, &near.camera), &near, evidence)
        };
        fits = fits.into_iter().zip(hops).map(refit).collect();
    }
    (check, failures(fits))
}

/// Keeps the hops of the commonest size of frame and kind of lens, and returns one of them.
fn leave_out_other_cameras(fits: &mut [Result<Calibrated, Failure>]) -> Option<usize> {
    let kind = |camera: &Camera| (camera.width, camera.height, camera.lens.is_fisheye());
    let kinds: Vec<_> = fits.iter().map(|fit| Some(kind(&fit.as_ref().ok()?.bundle.model.camera))).collect();
    let alike = |&k: &usize| kinds.iter().filter(|&&other| other == kinds[k]).count();
    let typical = (0..fits.len()).rev().filter(|&k| kinds[k].is_some()).max_by_key(alike)?;
    for (fit, _) in fits.iter_mut().zip(&kinds).filter(|(_, kind)| kind.is_some() && **kind != kinds[typical]) {
        *fit = Err(Failure::OtherCamera);
    }
    Some(typical)
}

fn failures(fits: Vec<Result<Calibrated, Failure>>) -> Vec<Option<Failure>> {
    fits.into_iter().map(Result::err).collect()
}
