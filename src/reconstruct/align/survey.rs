//! What alignment keeps of a hop's cloud, and the link between two such surveys.

use nalgebra::{Isometry3, Matrix4, Vector3, Vector4};

use super::appearance::Contrast;
use super::icp::{self, Freedom, Images};
use super::oriented::Oriented;
use super::overlap::Ground;
use super::polish::polish;
use super::sigmas::Measured;
use crate::data::cloud::Cloud;
use crate::data::placement::Fit;
use crate::geometry::neighbours::Neighbours;
use crate::stats::{median, quantile};

/// The search's cells, as a share of the ground's median distance from the launch; ICP's are a third of that.
const COARSE_CELL_SHARE: f64 = 1.0 / 70.0;
/// The most exact share of a cloud is used; the rest is far away.
const EXACT_SHARE: f64 = 0.92;
const MIN_OVERLAP_PCT: f64 = 4.0;
const MIN_IMAGE_CORRELATION: f64 = 0.3;
/// In ICP's cells.
const MAX_RESIDUAL_CELLS: f64 = 1.0;
/// The errors of a link's points are alike over whole patches, so they count as only this many.
const INDEPENDENT_POINTS: f64 = 30.0;
/// Stereo errs along the line of sight, and far ground is seen about this many times as far along as down.
const GRAZING_RUN_PER_RISE: f64 = 3.0;

pub struct Survey {
    cell_m: f64,
    shape: Oriented,
    ground: Ground,
    pub(super) relief: Contrast,
    pub(super) coarse_brightness: Option<Contrast>,
    brightness: Option<Contrast>,
}

impl Survey {
    /// The cloud must be in its hop's own frame.
    pub fn new(cloud: &Cloud) -> Self {
        let sigmas = cloud.height_sigmas.as_deref().unwrap_or_default();
        let limit =
            quantile(sigmas.iter().step_by(17).map(|&sigma| f64::from(sigma)), EXACT_SHARE).unwrap_or(0.0) as f32;
        let cloud = cloud.subset(
            &(0..cloud.len()).filter(|&i| sigmas.get(i).is_none_or(|&sigma| sigma <= limit)).collect::<Vec<_>>(),
        );
        let distance_m =
            median(cloud.points.iter().step_by(17).map(|point| point.xy().coords.norm())).filter(|d| d.is_normal());
        let coarse_m = COARSE_CELL_SHARE * distance_m.unwrap_or(1.0);
        Self {
            cell_m: coarse_m / 3.0,
            shape: Oriented::thinned(&cloud, &nalgebra::Point3::origin(), coarse_m / 1.5),
            ground: Ground::new(&cloud),
            relief: Contrast::of_height(&cloud, coarse_m),
            coarse_brightness: Contrast::of_brightness(&cloud, coarse_m),
            brightness: Contrast::of_brightness(&cloud, coarse_m / 3.0),
        }
    }

    /// The share of this survey's ground that the other saw too.
    pub(super) fn overlap(&self, other: &Self, other_from_self: &Isometry3<f64>) -> f64 {
        let points = self.shape.sample(500);
        let shared = points.iter().filter(|&point| other.has_seen(&(other_from_self * point)));
        shared.count() as f64 / points.len().max(1) as f64
    }

    fn has_seen(&self, point_m: &nalgebra::Point3<f64>) -> bool {
        self.relief.0.at(&point_m.xy()).is_some_and(|value| value.is_finite())
    }
}

/// Refines a guess of `target_from_source` that is good to a cell or two, in all but height. `None` if they do not fit.
pub fn link(source: &Survey, target: &Survey, guess: &Isometry3<f64>, use_images: bool) -> Option<(Measured, Fit)> {
    let (points, neighbours) = (source.shape.sample(6000), Neighbours::new(&target.shape.points)?);
    let mut pose = *guess;
    for _ in 0..2 {
        let seen = points.iter().step_by(10).map(|point| pose * point).filter(|point| target.has_seen(point));
        let rise_m = median(seen.map(|point| target.shape.points[neighbours.nearest(&point).0].z - point.z))?;
        pose.append_translation_mut(&(Vector3::z() * rise_m).into());
    }
    let mut found = None;
    for (pair, reach_cells) in
        [((&source.coarse_brightness, &target.coarse_brightness), 8.0), ((&source.brightness, &target.brightness), 3.0)]
    {
        let images = pair.0.as_ref().zip(pair.1.as_ref()).filter(|_| use_images);
        let images = images.map(|(source, target)| Images { source: source.samples(20_000), target });
        let problem = icp::Problem {
            source: &points,
            target: &target.shape,
            neighbours: &neighbours,
            images,
            freedom: Freedom::Level,
        };
        let solution = problem.solve(pose, reach_cells * target.cell_m, 3.0 * target.cell_m).ok()?;
        (pose, found) = (solution.target_from_source, Some(solution));
    }
    let icp::Solution { fit, information, matches, .. } = found?;
    let is_sound = fit.overlap_pct > MIN_OVERLAP_PCT
        && fit.residual_m < MAX_RESIDUAL_CELLS * target.cell_m
        && fit.image_correlation.is_none_or(|correlation| correlation > MIN_IMAGE_CORRELATION);
    if !is_sound {
        return None;
    }
    let information =
        Matrix4::from_fn(|r, c| information[([0, 1, 2, 5][r], [0, 1, 2, 5][c])] * INDEPENDENT_POINTS / matches as f64);
    // ICP takes in far ground, which stereo shows too near by about as much as the two surfaces differ.
    let bias_m = Vector4::new(GRAZING_RUN_PER_RISE, GRAZING_RUN_PER_RISE, 1.0, 0.0) * fit.residual_m;
    let covariance = information.try_inverse()? + Matrix4::from_diagonal(&bias_m.component_mul(&bias_m));
    let shared_m = points.iter().map(|point| pose * point).filter(|point| target.has_seen(point));
    let (sum_m, count) =
        shared_m.fold((Vector3::zeros(), 0.0), |(sum, count), point| (sum + point.coords, count + 1.0));
    let rough = Measured { target_from_source: pose, covariance, middle_m: (sum_m / f64::max(count, 1.0)).into() };
    let distance_m = target.relief.0.placement.cell_m / COARSE_CELL_SHARE;
    Some((polish(&source.ground, &target.ground, rough, distance_m, use_images), fit))
}
