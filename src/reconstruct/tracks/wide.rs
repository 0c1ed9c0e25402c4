//! Tracks across the steps that patches could not follow.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;

use super::describe::FeatureCache;
use super::matching::{match_descriptors, match_frames};
use crate::data::tracks::{Sighting, Track};
use crate::geometry::camera::Camera;

/// Frames from one keyframe to the next inside a stretch, and the most keyframes that a long one gets.
const KEYFRAME_STEP: usize = 3;
const MAX_KEYFRAMES: usize = 12;
const MAIN_SHARE: f64 = 0.8;
/// A keyframe is matched with this many that follow it, and with this many others that look most alike.
const NEXT_KEYFRAMES: usize = 2;
const SIMILAR_KEYFRAMES: usize = 4;
/// Descriptors used to judge which frames look alike.
const GLANCE: usize = 400;

/// A frame and the index of one of its features.
type FeatureId = (usize, usize);

pub fn join_stretches(stretches: &[Range<usize>], camera: &Camera, features: &FeatureCache) -> Vec<Track> {
    if stretches.len() < 2 {
        return Vec::new();
    }
    let count = stretches[stretches.len() - 1].end;
    let keyframes: Vec<(usize, usize)> = stretches
        .par_iter()
        .enumerate()
        .flat_map_iter(|(stretch, frames)| keyframes_of(frames, count).into_iter().map(move |frame| (frame, stretch)))
        .collect();
    let keyframes: Vec<_> = keyframes.into_par_iter().filter(|&(frame, _)| features.of(frame).len() >= 50).collect();
    let links = |(a, b): (usize, usize)| {
        match_frames(features.of(a), features.of(b), camera).into_iter().map(move |(i, j)| ((a, i), (b, j)))
    };
    let links: Vec<_> = choose_pairs(&keyframes, features).into_par_iter().flat_map_iter(links).collect();
    let sighting = |&(frame, index): &FeatureId| {
        let feature = &features.of(frame)[index];
        Sighting { frame, pixel: feature.pixel, sigma_px: 0.4 + 0.1 * feature.sigma_px }
    };
    chain(&links).iter().map(|group| group.iter().map(sighting).collect()).collect()
}

/// A stretch that holds most of the `count` frames is a model by itself, and only its ends need to meet the others.
fn keyframes_of(stretch: &Range<usize>, count: usize) -> BTreeSet<usize> {
    if stretch.len() as f64 >= MAIN_SHARE * count as f64 && stretch.len() > 4 * KEYFRAME_STEP {
        let (first, last) = (stretch.start, stretch.end - 1);
        let head = (first > 0).then_some([first, first + KEYFRAME_STEP]);
        return head.into_iter().chain((last + 1 < count).then_some([last - KEYFRAME_STEP, last])).flatten().collect();
    }
    stretch.clone().step_by(KEYFRAME_STEP.max(stretch.len() / MAX_KEYFRAMES)).chain(stretch.clone().last()).collect()
}

/// `keyframes` holds each one's frame and stretch. Pairs close in time come first.
fn choose_pairs(keyframes: &[(usize, usize)], features: &FeatureCache) -> Vec<(usize, usize)> {
    let glance = |frame: usize| &features.of(frame)[..features.of(frame).len().min(GLANCE)];
    let partners = |(k, &(frame, stretch)): (usize, &(usize, usize))| {
        let others =
            keyframes.iter().enumerate().filter(|(other, key)| key.1 != stretch && other.abs_diff(k) > NEXT_KEYFRAMES);
        let mut alike: Vec<_> =
            others.map(|(_, key)| (match_descriptors(glance(frame), glance(key.0)).len(), key.0)).collect();
        alike.sort_by(|a, b| b.cmp(a));
        let next = keyframes[k + 1..].iter().take(NEXT_KEYFRAMES).map(|key| key.0);
        let partners = next.chain(alike.into_iter().take(SIMILAR_KEYFRAMES).map(|(_, other)| other));
        partners.map(move |other| (frame.min(other), frame.max(other)))
    };
    let mut pairs: Vec<_> = keyframes.par_iter().enumerate().flat_map_iter(partners).collect();
    pairs.sort_by_key(|&(a, b)| (b - a, a));
    pairs.dedup();
    pairs
}

/// Joins links into groups in frame order. A link that would put two features of one frame in a group is dropped.
fn chain(links: &[(FeatureId, FeatureId)]) -> Vec<Vec<FeatureId>> {
    let (mut groups, mut group_of) = (Vec::<Vec<FeatureId>>::new(), BTreeMap::new());
    for &(a, b) in links {
        let [ours, theirs] = [a, b].map(|id| {
            *group_of.entry(id).or_insert_with(|| {
                groups.push(vec![id]);
                groups.len() - 1
            })
        });
        if groups[ours].iter().all(|x| groups[theirs].iter().all(|y| x.0 != y.0)) {
            for id in std::mem::take(&mut groups[theirs]) {
                group_of.insert(id, ours);
                groups[ours].push(id);
            }
        }
    }
    groups.retain(|group| group.len() >= 2);
    groups.iter_mut().for_each(|group| group.sort_unstable());
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_never_holds_two_features_of_one_frame() {
        let links = [((1, 7), (2, 3)), ((0, 4), (1, 7)), ((0, 5), (2, 3)), ((0, 4), (2, 3))];
        assert_eq!(chain(&links), [vec![(0, 4), (1, 7), (2, 3)]]);
    }
}
