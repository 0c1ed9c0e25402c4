//! How well an adjusted bundle is known.
//!
//! The inverse of the normal matrix takes every sighting as independent. They are not: those of one landmark share its
//! relief and shading, and neighbouring landmarks share the view. The covariance is therefore a cluster-robust
//! (sandwich) estimate, with patches of ground as the clusters: it adds up how far each patch's own residuals pull on
//! the result. An error that all patches share leaves no such residuals, so the relief's shift is added apart.

use hopmap_base::order::SortByKey;
use hopmap_base::parallel::InParallel;
use hopmap_base::stats::{median, quantile};
use hopmap_data::flight::FlightSigmas;
use hopmap_data::model::Landmark;
use hopmap_data::tracks::Sighting;
use hopmap_geometry::intrinsics::{COUNT, Intrinsics, IntrinsicsMatrix};
use nalgebra::{DMatrix, Matrix3, SMatrix, SVector, Vector3};

use super::normal::ReducedSystem;
use super::sighting::linearise;
use super::{Bundle, ROBUST_SIGMAS, priors, relief};

/// The quantities: the intrinsics, then the scale, the tilts about x and y, the launch velocity, the relief's shift and
/// the heading. Under thrust the mean velocity stands in for the launch's.
const SCALE: usize = COUNT;
const TILT: usize = SCALE + 1;
const VELOCITY: usize = TILT + 2;
const RELIEF: usize = VELOCITY + 3;
const HEADING: usize = RELIEF + 2;
const QUANTITIES: usize = HEADING + 1;
/// This makes 64 patches of ground: wide enough to hold what neighbours share, and enough to estimate a scatter by.
const HALVINGS: u32 = 6;
/// Free poses take up most of what a lens does, and the rest is so faint that any flaw of the camera model outweighs
/// it, however many sightings there are. Without a flight they count as only this many.
const FREE_POSE_SIGHTINGS: f64 = 30.0;
/// What all patches get wrong alike leaves no scatter between them. Over 48 simulated hops with a misstated lens, the
/// errors were this many times what the scatter told.
const SHARED_ERROR_FACTOR: f64 = 1.6;

type Covariance = SMatrix<f64, QUANTITIES, QUANTITIES>;
type Values = SVector<f64, QUANTITIES>;
/// For each block, how its gradient moves the quantities.
type Gains = [SMatrix<f64, QUANTITIES, 6>];

pub struct Uncertainty {
    /// The covariance if all sightings were independent.
    formal: Covariance,
    /// The parts of the real covariance: from the images and the flight, and from the lens's prior.
    by_data: Covariance,
    by_lens_prior: Covariance,
    /// What the errors that all patches share may add to the first part.
    by_shared: Covariance,
    /// One sigma of the error that the relief leaves.
    by_relief: Values,
    /// The sigmas from the images over those that independent sightings would give.
    pub inflation: f64,
}

/// The intrinsics' share of an [`Uncertainty`].
pub struct LensErrors {
    pub formal: IntrinsicsMatrix,
    pub by_data: IntrinsicsMatrix,
    pub by_relief: Intrinsics,
}

impl Uncertainty {
    /// The bundle must have been adjusted. `None` if it is not determined.
    pub fn of(bundle: &Bundle) -> Option<Self> {
        let weights = quantities(bundle);
        let factor = ReducedSystem::new(bundle, 0.0).factor()?;
        let solved: Vec<_> = weights.column_iter().map(|column| factor.solve(&column.into())).collect();
        let solved = DMatrix::from_columns(&solved);
        let formal = Covariance::from_column_slice(weights.tr_mul(&solved).as_slice());
        let gain_of = |block: usize| solved.fixed_view::<6, QUANTITIES>(6 * block, 0).transpose();
        let gains: Vec<_> = (0..bundle.block_count()).map(gain_of).collect();

        let by_lens_prior = by_priors(&gains, &priors::of_lens(bundle));
        let by_flight = by_priors(&gains, &priors::of_flight(bundle));
        let if_independent = formal - by_lens_prior - by_flight;
        let mut by_images = by_clusters(bundle, &gains) / loss_curvature(bundle).powi(2);
        if bundle.flight.is_none() {
            by_images += if_independent * (bundle.model.errors_px().count() as f64 / FREE_POSE_SIGHTINGS);
        }
        // The relief's shift has only roughly the form that is taken for it, so as much may remain as was taken out.
        let amounts_px = bundle.relief.as_ref().map(|relief| relief.amounts_px).unwrap_or_default();
        let by_relief =
            formal.fixed_columns::<2>(RELIEF) * formal.fixed_view::<2, 2>(RELIEF, RELIEF).try_inverse()? * amounts_px;

        let is_measured = |&k: &usize| if_independent[(k, k)] > 1e-3 * formal[(k, k)] && by_images[(k, k)] > 0.0;
        let ratios = (0..QUANTITIES).filter(is_measured).map(|k| by_images[(k, k)] / if_independent[(k, k)]);
        let found = Self {
            formal,
            by_data: by_images + by_flight,
            by_lens_prior: by_lens_prior * bundle.inflation.powi(2),
            by_shared: if bundle.flight.is_some() {
                (by_images + by_flight) * (SHARED_ERROR_FACTOR.powi(2) - 1.0)
            } else {
                Covariance::zeros()
            },
            by_relief,
            inflation: median(ratios).unwrap_or(1.0).sqrt().max(1.0),
        };
        found.covariance().iter().all(|value| value.is_finite()).then_some(found)
    }

    fn covariance(&self) -> Covariance {
        self.by_data + self.by_shared + self.by_lens_prior + self.by_relief * self.by_relief.transpose()
    }

    pub fn lens_covariance(&self) -> IntrinsicsMatrix {
        self.covariance().fixed_view::<COUNT, COUNT>(0, 0).into()
    }

    /// The lens's covariance without the allowance for shared errors, for tests that have a margin of their own.
    pub fn measured_lens_covariance(&self) -> IntrinsicsMatrix {
        (self.covariance() - self.by_shared).fixed_view::<COUNT, COUNT>(0, 0).into()
    }

    pub fn lens_errors(&self) -> LensErrors {
        LensErrors {
            formal: self.formal.fixed_view::<COUNT, COUNT>(0, 0).into(),
            by_data: (self.by_data + self.by_shared).fixed_view::<COUNT, COUNT>(0, 0).into(),
            by_relief: self.by_relief.fixed_rows::<COUNT>(0).into(),
        }
    }

    pub fn heading_sigma_rad(&self) -> f64 {
        self.covariance()[(HEADING, HEADING)].sqrt()
    }

    /// `touchdown_s` is taken as exact.
    pub fn flight_sigmas(&self, touchdown_s: f64) -> FlightSigmas {
        let variances = self.covariance().diagonal();
        let sigma = |first: usize, count: usize| variances.rows(first, count).sum().sqrt();
        FlightSigmas {
            scale_pct: 100.0 * sigma(SCALE, 1),
            vertical_deg: sigma(TILT, 2).to_degrees(),
            touchdown_m: touchdown_s * sigma(VELOCITY, 3),
        }
    }
}

/// Each quantity as a column of weights on the blocks' unknowns. Those that the bundle lacks stay zero.
fn quantities(bundle: &Bundle) -> DMatrix<f64> {
    let mut weights = DMatrix::zeros(6 * bundle.block_count(), QUANTITIES);
    for k in (0..COUNT).filter(|&k| bundle.lens.as_ref().is_some_and(|prior| prior.sigmas[k] > 0.0)) {
        weights[(6 * bundle.lens_block() + k, k)] = 1.0;
    }
    weights.fixed_view_mut::<2, 2>(6 * bundle.lens_block() + relief::INDEX, RELIEF).fill_with_identity();
    let Some(flight) = &bundle.flight else { return weights };
    let tied = || bundle.model.posed().filter(|&(frame, _)| flight.times_s[frame].is_some());
    let count = tied().count() as f64;
    let middle = tied().map(|(_, pose)| pose.centre().coords).sum::<Vector3<f64>>() / count;
    let spread: f64 = tied().map(|(_, pose)| (pose.centre().coords - middle).norm_squared()).sum();
    for (frame, pose) in tied() {
        weights.fixed_view_mut::<3, 1>(6 * frame + 3, SCALE).copy_from(&((pose.centre().coords - middle) / spread));
        for axis in 0..2 {
            let in_camera = pose.world_from_camera.inverse_transform_vector(&Vector3::ith(axis, 1.0));
            weights.fixed_view_mut::<3, 1>(6 * frame, TILT + axis).copy_from(&(in_camera / count));
        }
    }
    match flight.tied(&bundle.model).as_slice() {
        [first, .., last] if flight.is_powered() => {
            for (frame, sign) in [(first.frame, -1.0), (last.frame, 1.0)] {
                weights
                    .fixed_view_mut::<3, 3>(6 * frame + 3, VELOCITY)
                    .fill_diagonal(sign / (last.time_s - first.time_s));
            }
        }
        _ => weights.fixed_view_mut::<3, 3>(6 * bundle.flight_block() + 3, VELOCITY).fill_with_identity(),
    }
    if flight.heading.is_some() {
        weights[(6 * (bundle.flight_block() + 1), HEADING)] = 1.0;
    }
    weights
}

/// The covariance that priors cause if each is off by one sigma.
fn by_priors(gains: &Gains, priors: &[priors::Prior]) -> Covariance {
    let by_prior = |prior: &priors::Prior| {
        let terms = prior.jacobians.iter().map(|(block, by)| gains[*block] * by.transpose());
        let gain: SMatrix<f64, QUANTITIES, 3> = terms.sum();
        gain * gain.transpose()
    };
    priors.iter().map(by_prior).sum()
}

/// The scatter of the clusters' influences.
fn by_clusters(bundle: &Bundle, gains: &Gains) -> Covariance {
    let landmarks = &bundle.model.landmarks;
    let influences: Vec<Values> = (0..landmarks.len()).par_map(|index| influence(bundle, gains, index));
    let clusters = split((0..landmarks.len()).collect(), landmarks, HALVINGS);
    let sums = clusters.iter().map(|members| members.iter().map(|&index| influences[index]).sum::<Values>());
    let count = clusters.len() as f64;
    sums.map(|sum| sum * sum.transpose()).sum::<Covariance>() * (count / (count - 1.0).max(1.0))
}

/// How far a landmark's residuals move each quantity.
fn influence(bundle: &Bundle, gains: &Gains, landmark: usize) -> Values {
    let with_frame = |(k, seen): (usize, &Sighting)| Some((seen.frame, linearise(bundle, landmark, k)?));
    let sightings: Vec<_> =
        bundle.model.landmarks[landmark].sightings.iter().enumerate().filter_map(with_frame).collect();
    // What the landmark's own position can take up pulls on nothing else.
    let own: Matrix3<f64> = sightings.iter().map(|(_, it)| it.by_point.tr_mul(&it.by_point)).sum();
    let gradient: Vector3<f64> = sightings.iter().map(|(_, it)| it.by_point.tr_mul(&it.error)).sum();
    let Some(step) = own.cholesky().map(|factor| -factor.solve(&gradient)) else { return Values::zeros() };
    let mut sum = Values::zeros();
    for (frame, linear) in sightings {
        let error = linear.error + linear.by_point * step;
        sum += gains[frame] * linear.by_pose.tr_mul(&error);
        for (half, by_lens) in linear.by_lens.iter().flatten().enumerate() {
            sum += gains[bundle.lens_block() + half] * by_lens.tr_mul(&error);
        }
    }
    sum
}

/// Halves a set of landmarks along its widest extent, again and again.
fn split(mut members: Vec<usize>, landmarks: &[Landmark], halvings: u32) -> Vec<Vec<usize>> {
    if halvings == 0 || members.len() < 2 {
        return vec![members];
    }
    let at = |axis: usize, share| quantile(members.iter().map(|&index| landmarks[index].position[axis]), share);
    let axis = Vector3::from_fn(|axis, _| at(axis, 0.75).unwrap_or(0.0) - at(axis, 0.25).unwrap_or(0.0)).imax();
    members.sort_by_number(|&member| landmarks[member].position[axis]);
    let upper = members.split_off(members.len() / 2);
    [members, upper].into_iter().flat_map(|half| split(half, landmarks, halvings - 1)).collect()
}

/// The curvature of Cauchy's loss, as a share of what the normal matrix takes it for. A weight w gives w² on average
/// over the two directions of an error.
fn loss_curvature(bundle: &Bundle) -> f64 {
    let weight = |(error_px, seen): (f64, &Sighting)| {
        1.0 / (1.0 + (error_px / f64::from(seen.sigma_px) / ROBUST_SIGMAS).powi(2))
    };
    let (sum, squares) = bundle.model.errors_px().map(weight).fold((0.0, 0.0), |sums, w| (sums.0 + w, sums.1 + w * w));
    squares / sum
}
