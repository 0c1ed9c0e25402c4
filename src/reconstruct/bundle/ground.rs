//! How the ground near the touchdown moves with the other unknowns, once the landmarks have followed them.

use hopmap_base::order::SortByKey;
use nalgebra::{Matrix3, Point3, SMatrix, SVector};

use super::Bundle;
use super::sighting::linearise;
use super::slots::Slots;
use crate::adjust::Layout;

/// A small similarity: its shift in metres, its rotation vector, and the logarithm of its scale.
pub const SIMILARITY: usize = 7;
/// The nearer half of so many landmarks stands for that ground.
const LANDMARKS: usize = 600;

/// For each row of the normal equations, the similarity that best fits the landmarks' answer to a unit step of it.
pub fn similarity_by_unknowns(
    bundle: &Bundle,
    layout: &Layout,
    near_m: &Point3<f64>,
) -> Option<Vec<SVector<f64, SIMILARITY>>> {
    let (landmarks, slots) = (&bundle.model.landmarks, Slots::new(bundle, layout));
    let mut chosen: Vec<usize> = (0..landmarks.len()).step_by(landmarks.len().div_ceil(LANDMARKS).max(1)).collect();
    chosen.sort_by_number(|&index| (landmarks[index].position - near_m).norm());
    chosen.truncate(chosen.len().div_ceil(2));

    let mut normal = SMatrix::<f64, SIMILARITY, SIMILARITY>::zeros();
    let mut sums = vec![SVector::<f64, SIMILARITY>::zeros(); layout.unknowns];
    for index in chosen {
        let place_m = landmarks[index].position.coords;
        let with_frame = |k: usize| Some((landmarks[index].sightings[k].frame, linearise(bundle, index, k, true)?));
        let sightings: Vec<_> = (0..landmarks[index].sightings.len()).filter_map(with_frame).collect();
        let own: Matrix3<f64> = sightings.iter().map(|(_, it)| it.by_point.tr_mul(&it.by_point)).sum();
        let Some(covariance) = own.try_inverse() else { continue };
        let mut by_similarity = SMatrix::<f64, 3, SIMILARITY>::identity();
        by_similarity.fixed_columns_mut::<3>(3).copy_from(&-place_m.cross_matrix());
        by_similarity.set_column(6, &place_m);
        normal += by_similarity.tr_mul(&by_similarity);
        for (frame, linear) in sightings {
            let by_error = -by_similarity.tr_mul(&(covariance * linear.by_point.transpose()));
            let by_shared = linear.by_shared.unwrap_or_default();
            let of_pose = slots.rows[6 * slots.of_frames[frame]..].iter().zip(linear.by_pose.data.0);
            let of_shared = slots.rows[6 * slots.poses..].iter().zip(by_shared.data.0);
            for (row, column) in of_pose.chain(of_shared).filter_map(|(row, column)| Some(((*row)?, column))) {
                sums[row] += by_error * SVector::from(column);
            }
        }
    }
    let inverse = normal.cholesky()?.inverse();
    Some(sums.into_iter().map(|sum| inverse * sum).collect())
}
