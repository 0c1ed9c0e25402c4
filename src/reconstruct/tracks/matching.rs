//! Matching two frames' descriptors, and keeping the matches that one relative pose explains.

use rayon::prelude::*;

use super::describe::{Feature, LENGTH};
use crate::geometry::camera::Camera;
use crate::geometry::essential::fit_epipolar;
use crate::simd::vectorised;

/// Of the distances to the best and second-best descriptor.
const MAX_RATIO: f32 = 0.85;
const MIN_MATCHES: usize = 16;
/// Loose, since the calibration may be a guess and the shutter may roll.
const EPIPOLAR_PX: f64 = 2.0;

/// Pairs of indices; empty if the frames have too little in common.
pub fn match_frames(first: &[Feature], second: &[Feature], camera: &Camera) -> Vec<(usize, usize)> {
    let bearings = |(i, j): (usize, usize)| {
        Some(((i, j), (camera.bearing(&first[i].pixel.cast())?, camera.bearing(&second[j].pixel.cast())?)))
    };
    let (matches, pairs): (Vec<_>, Vec<_>) = match_descriptors(first, second).into_iter().filter_map(bearings).unzip();
    let needed = MIN_MATCHES.max(matches.len() / 4);
    let found = (matches.len() >= needed).then(|| fit_epipolar(&pairs, EPIPOLAR_PX / camera.focal_px())).flatten();
    found
        .filter(|found| found.inliers.len() >= needed)
        .iter()
        .flat_map(|found| &found.inliers)
        .map(|&k| matches[k])
        .collect()
}

/// Pairs that are each other's best, and clearly better than the second best.
pub fn match_descriptors(first: &[Feature], second: &[Feature]) -> Vec<(usize, usize)> {
    let mutual = |(i, feature)| {
        let (j, ratio) = best_match(feature, second)?;
        (ratio < MAX_RATIO && best_match(&second[j], first)?.0 == i).then_some((i, j))
    };
    first.par_iter().enumerate().filter_map(mutual).collect()
}

/// The nearest candidate, and its distance over the second nearest's.
fn best_match(feature: &Feature, candidates: &[Feature]) -> Option<(usize, f32)> {
    let (mut index, mut best, mut second) = (None, 0, 0);
    vectorised!({
        for (j, candidate) in candidates.iter().enumerate() {
            let mut likeness = 0;
            for k in 0..128 {
                likeness += i32::from(feature.descriptor[k]) * i32::from(candidate.descriptor[k]);
            }
            if likeness > best {
                (index, best, second) = (Some(j), likeness, best);
            } else if likeness > second {
                second = likeness;
            }
        }
    });
    let distance = |likeness: i32| (LENGTH * LENGTH - likeness as f32).max(1.0).sqrt();
    Some((index?, distance(best) / distance(second)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_search_agrees_with_plain_distances() {
        let feature = |seed: usize| {
            let raw: [f32; 128] = std::array::from_fn(|k| ((seed * 131 + k) as f32).powi(2).sin().abs());
            let length = raw.iter().map(|value| value * value).sum::<f32>().sqrt();
            let descriptor = raw.map(|value| (value / length * LENGTH).round() as i16);
            Feature { pixel: Default::default(), sigma_px: 1.0, descriptor }
        };
        let candidates: Vec<_> = (0..30).map(feature).collect();
        for wanted in (30..40).map(feature) {
            let likeness = |j: &usize| {
                wanted
                    .descriptor
                    .iter()
                    .zip(candidates[*j].descriptor)
                    .map(|(&a, b)| i64::from(a) * i64::from(b))
                    .sum::<i64>()
            };
            assert_eq!(
                best_match(&wanted, &candidates).map(|best| likeness(&best.0)),
                (0..30).map(|j| likeness(&j)).max()
            );
        }
        assert_eq!(match_descriptors(&[feature(7)], &candidates), [(0, 7)]);
    }
}
