//! A robust parabola through the centre of mass, and the frames that do not lie on it.
//!
//! The fit is linear and needs no scale, so it starts the adjustment. Outliers are found by a least quantile of squares over
//! random triples of frames.

use nalgebra::{Matrix3, Point3, Rotation3, Similarity3, Vector3};
use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

use super::{Evidence, Failure};
use crate::data::flight::{Flight, FlightSigmas, Misfit};
use crate::data::model::Model;
use crate::geometry::pose::MovingPose;
use crate::motion::{Dynamics, Trajectory};
use crate::stats::{median, quantile};

pub const MIN_FRAMES: usize = 5;
/// A frame this many typical errors from the parabola is left out.
const MAX_ERRORS: f64 = 6.0;
/// An error under this share of the sag, the arc's height over its chord, is always accepted.
const ACCEPTED_SHARE: f64 = 0.004;
/// The typical error may be at most this share of the sag.
const MAX_TYPICAL_SHARE: f64 = 0.01;
/// It may be this share while the lens is still in doubt.
const MAX_BENT_SHARE: f64 = 0.15;
const MAX_ERROR_FACTOR: f64 = 8.0;
const RANDOM_TRIPLES: usize = 400;
const REFITS: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Tolerance {
    Strict,
    /// A wrong lens may have bent the path.
    BentPath,
}

/// One posed frame with a time.
#[derive(Clone, Copy)]
struct Sample {
    frame: usize,
    time_s: f64,
    centre: Vector3<f64>,
    /// The step from the centre of mass to the camera, in the model's axes.
    lever_arm_m: Vector3<f64>,
    /// How many times the typical error its pose may have: 1, or more if it sees little ground.
    error_factor: f64,
}

/// The path of the centre of mass in the model's axes and unit.
struct Parabola {
    /// Position, velocity and acceleration at `middle_s`, as columns.
    terms: Matrix3<f64>,
    middle_s: f64,
    units_per_m: f64,
    /// The covariance of the three terms, for unit errors.
    covariance: Matrix3<f64>,
}

/// Moves the model into the hop's own frame, in metres.
pub fn fit_parabola(
    mut model: Model,
    evidence: &Evidence,
    gravity_mps2: f64,
    tolerance: Tolerance,
) -> Result<(Model, Flight), Failure> {
    let samples = samples(&model, evidence);
    let flying: Vec<Sample> =
        samples.iter().filter(|sample| outside_flight(sample.time_s, evidence).is_none()).copied().collect();
    let (arc, inliers, limit) = robust_fit(&flying, gravity_mps2, tolerance)?;
    let origin_time_s = if evidence.is_launch_known { 0.0 } else { inliers[0].time_s };
    let misfit = |frame: usize| match samples.iter().find(|sample| sample.frame == frame) {
        Some(_) if inliers.iter().any(|sample| sample.frame == frame) => None,
        Some(sample) => Some((frame, explain(sample, &arc, &inliers, limit, evidence))),
        None => Some((frame, Misfit::NoTime)),
    };
    let hop_from_model = arc.hop_from_model(origin_time_s);
    let flight = Flight {
        trajectory: Trajectory {
            launch_m: Point3::origin(),
            velocity_mps: hop_from_model * arc.velocity(origin_time_s),
            dynamics: Dynamics::uniform(gravity_mps2),
        },
        origin_time_s,
        scale: 1.0 / arc.units_per_m,
        sigmas: arc.sigmas(&inliers),
        residuals_m: samples
            .iter()
            .filter(|sample| outside_flight(sample.time_s, evidence).is_none() || arc.error(sample) <= limit)
            .map(|sample| (sample.time_s - origin_time_s, arc.error(sample) / arc.units_per_m))
            .collect(),
        misfits: model.posed().filter_map(|(frame, _)| misfit(frame)).collect(),
        altimeter_conflict_pct: None,
    };
    model.transform(&hop_from_model);
    Ok((model, flight))
}

fn samples(model: &Model, evidence: &Evidence) -> Vec<Sample> {
    let counts = model.sighting_counts();
    let typical_count = median(model.posed().map(|(frame, _)| counts[frame] as f64)).unwrap_or(0.0);
    let sample = |(frame, pose): (usize, &MovingPose)| {
        let lever_arm_m = pose.world_from_camera.rotation * model.camera.offset_m;
        let error_factor = (0.5 * typical_count / counts[frame].max(1) as f64).clamp(1.0, MAX_ERROR_FACTOR);
        Some(Sample {
            frame,
            time_s: evidence.times_s[frame]?,
            centre: pose.centre().coords,
            lever_arm_m,
            error_factor,
        })
    };
    model.posed().filter_map(sample).collect()
}

fn outside_flight(time_s: f64, evidence: &Evidence) -> Option<Misfit> {
    match evidence.is_launch_known {
        true if time_s < 0.0 => Some(Misfit::BeforeLaunch),
        true if evidence.flight_time_s.is_some_and(|flight_s| time_s > flight_s) => Some(Misfit::AfterTouchdown),
        _ => None,
    }
}

/// The arc, the samples on it, and how far from it they may lie.
fn robust_fit(
    samples: &[Sample],
    gravity_mps2: f64,
    tolerance: Tolerance,
) -> Result<(Parabola, Vec<Sample>, f64), Failure> {
    if samples.len() < MIN_FRAMES {
        return Err(Failure::TooFewFrames(samples.len()));
    }
    // The quantile is under a half, so that the larger group wins when all times after some frame are shifted.
    let share = ((MIN_FRAMES - 1) as f64 / (samples.len() - 1) as f64).max(0.4);
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let draw = |_| {
        let three: Vec<Sample> = index::sample(&mut rng, samples.len(), 3).iter().map(|i| samples[i]).collect();
        let arc = Parabola::fit(&three, gravity_mps2)?;
        // Fits are compared in metres, so that frames at rest, which fit any tiny parabola, do not win.
        let typical = quantile(samples.iter().map(|sample| arc.error(sample)), share)?;
        Some((typical / arc.units_per_m, typical, arc))
    };
    let straight = || Failure::NoParabola("it does not accelerate".into());
    let (_, mut typical, mut arc) =
        (0..RANDOM_TRIPLES).filter_map(draw).min_by(|a, b| a.0.total_cmp(&b.0)).ok_or_else(straight)?;
    let mut inliers = samples.to_vec();
    let mut limit = 0.0;
    for _ in 0..REFITS {
        limit = (MAX_ERRORS * typical).max(ACCEPTED_SHARE * arc.sag(&inliers));
        inliers = samples.iter().filter(|sample| arc.error(sample) <= limit * sample.error_factor).copied().collect();
        arc = Parabola::fit(&inliers, gravity_mps2).ok_or_else(straight)?;
        typical = median(inliers.iter().map(|sample| arc.error(sample))).ok_or_else(straight)?;
    }
    let on_path = samples.iter().filter(|sample| arc.nearest(sample).1 <= limit * sample.error_factor).count();
    if inliers.len() < MIN_FRAMES || 3 * inliers.len() < samples.len() || 5 * on_path < 3 * samples.len() {
        return Err(Failure::NoParabola(format!("at most {} of {} frames lie on one", inliers.len(), samples.len())));
    }
    let max_share = if tolerance == Tolerance::Strict { MAX_TYPICAL_SHARE } else { MAX_BENT_SHARE };
    match typical / arc.sag(&inliers) {
        share if share < max_share => Ok((arc, inliers, limit)),
        share => {
            Err(Failure::NoParabola(format!("the frames miss the best one by {:.0}% of its height", 100.0 * share)))
        }
    }
}

/// Why a frame is no inlier.
fn explain(sample: &Sample, arc: &Parabola, inliers: &[Sample], limit: f64, evidence: &Evidence) -> Misfit {
    let (fits_at_s, distance) = arc.nearest(sample);
    let stated = outside_flight(sample.time_s, evidence);
    let (first, last) = (inliers[0], inliers[inliers.len() - 1]);
    // A hopper at rest stands on the parabola's end, whatever the clock says.
    let margin_s = 0.02 * (last.time_s - first.time_s);
    let is_at_rest =
        stated.is_some() && [-margin_s, margin_s].iter().any(|by| outside_flight(fits_at_s + by, evidence).is_some());
    match stated {
        _ if distance <= limit * sample.error_factor && !is_at_rest => Misfit::WrongTime { fits_at_s },
        Some(misfit) => misfit,
        None if sample.frame < first.frame && !evidence.is_launch_known => Misfit::BeforeLaunch,
        None if sample.frame > last.frame && evidence.flight_time_s.is_none() => Misfit::AfterTouchdown,
        None => Misfit::OffParabola,
    }
}

impl Parabola {
    fn fit(samples: &[Sample], gravity_mps2: f64) -> Option<Self> {
        let middle_s = samples.iter().map(|sample| sample.time_s).sum::<f64>() / samples.len() as f64;
        let powers = |sample: &Sample| Self::powers(sample.time_s - middle_s);
        let covariance = samples
            .iter()
            .map(|sample| powers(sample) * powers(sample).transpose())
            .sum::<Matrix3<f64>>()
            .cholesky()?
            .inverse();
        let fit = |of: fn(&Sample) -> Vector3<f64>| {
            samples.iter().map(|sample| of(sample) * powers(sample).transpose()).sum::<Matrix3<f64>>() * covariance
        };
        let centres = fit(|sample| sample.centre);
        let arms = fit(|sample| sample.lever_arm_m);
        // The scale k makes |centres'' - k arms''| equal k g: a quadratic in k.
        let (a, b) = (centres.column(2), arms.column(2));
        let lead = gravity_mps2.powi(2) - b.norm_squared();
        let units_per_m = ((a.dot(&b).powi(2) + lead * a.norm_squared()).sqrt() - a.dot(&b)) / lead;
        (units_per_m.is_normal() && units_per_m > 0.0).then(|| Self {
            terms: centres - arms * units_per_m,
            middle_s,
            units_per_m,
            covariance,
        })
    }

    fn powers(time_s: f64) -> Vector3<f64> {
        Vector3::new(1.0, time_s, time_s * time_s / 2.0)
    }

    fn position(&self, time_s: f64) -> Vector3<f64> {
        self.terms * Self::powers(time_s - self.middle_s)
    }

    fn velocity(&self, time_s: f64) -> Vector3<f64> {
        self.terms * Vector3::new(0.0, 1.0, time_s - self.middle_s)
    }

    fn miss(&self, sample: &Sample, time_s: f64) -> Vector3<f64> {
        sample.centre - sample.lever_arm_m * self.units_per_m - self.position(time_s)
    }

    fn error(&self, sample: &Sample) -> f64 {
        self.miss(sample, sample.time_s).norm()
    }

    /// When the arc passes closest to a sample, and how close. The search starts on the way up and on the way down.
    fn nearest(&self, sample: &Sample) -> (f64, f64) {
        let closer = |time_s: f64, _| {
            time_s + self.miss(sample, time_s).dot(&self.velocity(time_s)) / self.velocity(time_s).norm_squared()
        };
        let [stated, mirrored] = [sample.time_s, 2.0 * self.middle_s - sample.time_s].map(|start_s| {
            let time_s = (0..20).fold(start_s, closer);
            (time_s, self.miss(sample, time_s).norm())
        });
        if mirrored.1 < 0.5 * stated.1 { mirrored } else { stated }
    }

    /// The arc's height over the chord between the first and last samples.
    fn sag(&self, samples: &[Sample]) -> f64 {
        self.terms.column(2).norm() * (samples[samples.len() - 1].time_s - samples[0].time_s).powi(2) / 8.0
    }

    fn hop_from_model(&self, origin_time_s: f64) -> Similarity3<f64> {
        let up = -self.terms.column(2).normalize();
        let left = up.cross(&self.velocity(origin_time_s)).try_normalize(1e-300);
        let left = left.unwrap_or_else(|| up.cross(&Vector3::ith(up.iamin(), 1.0)).normalize());
        let turn = Rotation3::from_basis_unchecked(&[left.cross(&up), left, up]).inverse();
        Similarity3::from_parts(
            (turn * -self.position(origin_time_s) / self.units_per_m).into(),
            turn.into(),
            1.0 / self.units_per_m,
        )
    }

    /// The sigmas by the scatter about the arc. Neighbouring poses err together, so about six of them are independent.
    fn sigmas(&self, samples: &[Sample]) -> FlightSigmas {
        let count = samples.len() as f64;
        let variance = samples.iter().map(|sample| self.error(sample).powi(2)).sum::<f64>() / (count - 3.0)
            * (count / 6.0).max(1.0);
        let relative = (variance * self.covariance.m33).sqrt() / self.terms.column(2).norm();
        let reach_m = (samples[samples.len() - 1].centre - samples[0].centre).norm() / self.units_per_m;
        FlightSigmas {
            scale_pct: 100.0 * relative,
            vertical_deg: (relative * 2f64.sqrt()).to_degrees(),
            touchdown_m: relative * 2f64.sqrt() * reach_m,
        }
    }
}
