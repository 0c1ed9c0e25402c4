//! The choice between the stated lens and the frames' estimate.
//!
//! A good calibration is more exact than one hop's estimate, so it is kept where the frames agree. The sigmas come from
//! the solution with the lens free in either case.

use hopmap_data::calibration::{CameraPrior, LensCheck, Verdict};
use hopmap_data::flight::{Flight, FlightSigmas};
use hopmap_data::model::Model;
use nalgebra::Vector3;

use super::ballistic::adjust_with_flight;
use super::forces::Forces;
use super::lens::{fit_with_flight, fit_without_flight, with_camera};
use super::parabola::Tolerance;
use super::{Evidence, Failure, Settings};
use crate::bundle::Bundle;

/// A parabola that leaves the scale less certain than this gives none.
const MAX_SCALE_SIGMA_PCT: f64 = 2.0;
/// A stated lens is given up if it moves the scale by this many sigmas of the estimate.
const HARMFUL_SIGMAS: f64 = 3.0;

/// The model in the hop's frame, under the lens that the check and the settings call for.
pub fn with_flight(
    model: Model,
    evidence: &Evidence,
    settings: &Settings,
    forces: &Forces,
) -> Result<(Model, Flight, LensCheck), Failure> {
    let (free, free_flight) = fit_with_flight(model.clone(), &evidence.lens, evidence, forces)?;
    let forces = forces.starting_from(free_flight.inertial);
    let mut lens = free.check(&evidence.lens);
    lens.verdict = under_settings(lens.verdict, settings);
    let fit_held = |mut model: Model| {
        model.camera.offset_m = free.bundle.model.camera.offset_m;
        let (mut model, mut flight) = forces.fit_flight(model, evidence, Tolerance::Strict)?;
        if settings.ballistic_adjustment {
            model = adjust_with_flight(Bundle::new(model), &mut flight, evidence, &forces).model;
        }
        if let Some((heading, free)) = flight.heading.as_mut().zip(free_flight.heading) {
            heading.sigma_rad = free.sigma_rad;
        }
        let touchdown_s = evidence.touchdown_s(&flight);
        flight.sigmas = sigmas_when_held((&model, &flight), (&free.bundle.model, &free_flight), touchdown_s);
        Ok((model, flight))
    };
    let mut held = held_model(model, &lens, settings).map(fit_held);

    // A lens that passes as a whole may still be off in the one way that matters.
    let limit_pct = HARMFUL_SIGMAS * free_flight.sigmas.scale_pct;
    // Free poses fit a parabola less exactly than tied ones, whatever the lens.
    let is_harmless = !settings.ballistic_adjustment
        || matches!(&held, Some(Ok((_, flight))) if flight.sigmas.scale_pct <= limit_pct);
    if lens.verdict == Verdict::Kept && !is_harmless {
        lens.verdict = under_settings(Verdict::Corrected, settings);
        held = held.filter(|_| lens.verdict == Verdict::Held);
    }

    let blame = |failure| if lens.verdict == Verdict::Held { Failure::WrongLens(lens.changes()) } else { failure };
    let (model, flight) = held.transpose().map_err(blame)?.unwrap_or_else(|| (free.bundle.model.clone(), free_flight));
    let sigma_pct = flight.sigmas.scale_pct;
    if sigma_pct > MAX_SCALE_SIGMA_PCT && !settings.is_by_altimeter_alone() {
        let is_for_lens = free.scale_sigma_given_lens_pct().is_some_and(|pct| pct < MAX_SCALE_SIGMA_PCT);
        return Err(blame(if is_for_lens { Failure::LensUnknown(sigma_pct) } else { Failure::TooShort(sigma_pct) }));
    }
    Ok((model, flight, lens))
}

/// The model of photographs under the lens that is called for, at the model's own scale.
pub fn without_flight(model: Model, prior: &CameraPrior, settings: &Settings) -> Result<(Model, LensCheck), Failure> {
    let free = fit_without_flight(model.clone(), prior)?;
    let mut lens = free.check(prior);
    lens.verdict = under_settings(lens.verdict, settings);
    Ok((held_model(model, &lens, settings).unwrap_or(free.bundle.model), lens))
}

fn under_settings(verdict: Verdict, settings: &Settings) -> Verdict {
    if verdict == Verdict::Corrected && settings.holds_lens() { Verdict::Held } else { verdict }
}

/// The free poses under a lens that is to stay as it is; `None` if the solution with the lens free is to be used.
fn held_model(model: Model, lens: &LensCheck, settings: &Settings) -> Option<Model> {
    match &lens.stated {
        Some(stated) => (!lens.is_estimate_used()).then(|| with_camera(model, stated)),
        None => (!settings.ballistic_adjustment).then(|| with_camera(model, &lens.estimate)),
    }
}

/// The errors to expect of a solution with the lens held: those of the free solution, and the distance between the two.
fn sigmas_when_held(
    (held_model, held): (&Model, &Flight),
    (free_model, free): (&Model, &Flight),
    touchdown_s: f64,
) -> FlightSigmas {
    let pairs: Vec<_> = held_model.poses.iter().zip(&free_model.poses).filter_map(|(a, b)| a.zip(*b)).collect();
    let count = pairs.len() as f64;
    let spread = |centres: Vec<Vector3<f64>>| {
        let middle = centres.iter().sum::<Vector3<f64>>() / count;
        centres.iter().map(|centre| (centre - middle).norm_squared()).sum::<f64>().sqrt()
    };
    let (held_m, free_m) = pairs.iter().map(|(a, b)| (a.centre().coords, b.centre().coords)).unzip();
    let rotations = pairs.iter().map(|(a, b)| a.world_from_camera.rotation * b.world_from_camera.rotation.inverse());
    let tilt_rad = (rotations.map(|rotation| rotation.scaled_axis()).sum::<Vector3<f64>>() / count).xy().norm();
    let miss_m = held.position_m(touchdown_s) - free.position_m(touchdown_s);
    FlightSigmas {
        scale_pct: free.sigmas.scale_pct.hypot(100.0 * (spread(held_m) / spread(free_m) - 1.0)),
        vertical_deg: free.sigmas.vertical_deg.hypot(tilt_rad.to_degrees()),
        touchdown_m: free.sigmas.touchdown_m.hypot(miss_m.norm()),
    }
}
