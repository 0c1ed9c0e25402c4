//! The lens and the shutter, estimated with the flight.
//!
//! A wrong lens bends the path, so free fall shows errors that photographs alone do not. The tie to the parabola starts
//! as loose as the bent path needs, and tightens as the lens comes right.

use hopmap_data::calibration::{CameraPrior, LensCheck};
use hopmap_data::flight::Flight;
use hopmap_data::model::Model;
use hopmap_geometry::camera::Camera;
use hopmap_geometry::intrinsics::FOCAL;

use super::ballistic::adjust_with_flight;
use super::forces::Forces;
use super::parabola::Tolerance;
use super::{Evidence, Failure};
use crate::bundle::{Bundle, Uncertainty, check_lens};

const MAX_ROUNDS: usize = 6;
/// Another round follows while the free poses' miss of the parabola falls below this share of the last.
const PROGRESS_SHARE: f64 = 0.7;

/// A hop that was adjusted with its lens free.
pub struct Calibrated {
    pub bundle: Bundle,
    pub uncertainty: Uncertainty,
}

/// Adjusts a hop with its flight and with the lens free. The bundle comes out in the hop's frame.
pub fn fit_with_flight(
    model: Model,
    prior: &CameraPrior,
    evidence: &Evidence,
    forces: &Forces,
) -> Result<(Calibrated, Flight), Failure> {
    let mut forces = forces.clone();
    let (model, mut flight) = forces.fit_flight(model, evidence, Tolerance::BentPath)?;
    let prior = prior.suited_to(&model.camera);
    let mut bundle = Bundle::new(model).with_free_lens(&prior);
    let mut round = 0;
    loop {
        round += 1;
        bundle = adjust_with_flight(bundle, &mut flight, evidence, &forces);
        let uncertainty = Uncertainty::of(&bundle).ok_or(Failure::Undetermined)?;
        let untied = untied(&bundle);
        let revised_unit = bundle.flight.as_ref().and_then(|tie| tie.revised_inertial_fit(&bundle.model));
        forces = forces.starting_from(revised_unit.or(flight.inertial));
        let (model, next) = forces.fit_flight(untied.clone(), evidence, Tolerance::BentPath)?;
        let mut revised = Bundle { model, ..bundle.clone() };
        let is_revised = revised.revise_prior(&uncertainty) || revised_unit.is_some();
        let is_closer = next.typical_miss_m() < PROGRESS_SHARE * flight.typical_miss_m();
        let has_same_frames =
            next.misfits.iter().map(|(frame, _)| frame).eq(flight.misfits.iter().map(|(frame, _)| frame));
        if round == MAX_ROUNDS || !is_revised && !is_closer && has_same_frames {
            // No excuse for a bent path is left.
            forces.fit_flight(untied, evidence, Tolerance::Strict)?;
            flight.residuals_m = next.residuals_m;
            flight.sigmas = uncertainty.flight_sigmas(evidence.touchdown_s(&flight));
            flight.heading.iter_mut().for_each(|heading| heading.sigma_rad = uncertainty.heading_sigma_rad());
            return Ok((Calibrated { bundle, uncertainty }, flight));
        }
        (bundle, flight) = (revised, Flight { scale: flight.scale * next.scale, ..next });
    }
}

/// Adjusts photographs with the lens free. They tell less of it than a flight does.
pub fn fit_without_flight(model: Model, prior: &CameraPrior) -> Result<Calibrated, Failure> {
    let prior = prior.suited_to(&model.camera).with_readout_held();
    let mut bundle = Bundle::new(model).with_free_lens(&prior);
    // The first adjustment must not trust the frames more than the last, or it leaves the prior for nothing.
    bundle.inflation = Uncertainty::of(&bundle).ok_or(Failure::Undetermined)?.inflation;
    let mut round = 0;
    loop {
        round += 1;
        bundle.adjust(20, 1e-5);
        let uncertainty = Uncertainty::of(&bundle).ok_or(Failure::Undetermined)?;
        let mut revised = bundle.clone();
        if !revised.revise_prior(&uncertainty) || round == MAX_ROUNDS {
            return Ok(Calibrated { bundle, uncertainty });
        }
        bundle = revised;
    }
}

/// The poses that the images alone give with this lens.
fn untied(tied: &Bundle) -> Model {
    let mut bundle = Bundle { relief: tied.relief.clone(), ..Bundle::new(tied.model.clone()) };
    bundle.adjust(6, 3e-4);
    bundle.model
}

/// The model adjusted to a camera close to its own.
pub fn with_camera(model: Model, camera: &Camera) -> Model {
    if model.camera == *camera {
        return model;
    }
    let mut bundle = Bundle::new(Model { camera: camera.clone(), ..model });
    bundle.adjust(15, 1e-4);
    bundle.model
}

impl Calibrated {
    pub fn check(&self, prior: &CameraPrior) -> LensCheck {
        let least_sigma = if self.bundle.flight.is_none() { self.bundle.least_focal_sigma() } else { 0.0 };
        let [whole, measured] =
            [self.uncertainty.lens_covariance(), self.uncertainty.measured_lens_covariance()].map(|mut covariance| {
                covariance[(FOCAL, FOCAL)] = covariance[(FOCAL, FOCAL)].max(least_sigma * least_sigma);
                covariance
            });
        let check = check_lens(prior, self.bundle.model.camera.clone(), &measured);
        LensCheck { sigmas: whole.diagonal().map(f64::sqrt), ..check }
    }

    /// The sigma that the scale would have if the lens were known.
    pub fn scale_sigma_given_lens_pct(&self) -> Option<f64> {
        Some(Uncertainty::of(&Bundle { lens: None, ..self.bundle.clone() })?.flight_sigmas(0.0).scale_pct)
    }
}
