//! The first two poses.
//!
//! Two views of nearly flat ground have two explanations that fit equally well. All rivals are therefore grown over the
//! same further frames, and the one that explains those best is kept.

use std::collections::BTreeMap;

use nalgebra::{Isometry3, Matrix3, Vector3};
use rayon::prelude::*;

use super::growth::Growth;
use super::{Failure, Setup};
use crate::data::model::Model;
use crate::data::tracks::{Track, sighting_in};
use crate::geometry::BearingPair;
use crate::geometry::camera::Camera;
use crate::geometry::essential::fit_epipolar;
use crate::geometry::homography::{fit_homography, twin_poses};
use crate::geometry::pose::MovingPose;
use crate::stats::median;

const MIN_SHARED: usize = 30;
/// What a pure turn must leave unexplained. It is in pixels, since a narrow field measures small angles well.
const MIN_PARALLAX_PX: f64 = 1.75;
/// More parallax than this share of the image's diagonal is no better.
const AMPLE_PARALLAX_SHARE: f64 = 0.021;
/// Tracks and further frames that judge the rivals.
const JURY_TRACKS: usize = 300;
const JURY_FRAMES: usize = 5;

/// Pairs of frames, the most promising first.
pub fn ranked_pairs(tracks: &[Track], setup: &Setup) -> Result<Vec<(usize, usize)>, Failure> {
    let first_step = setup.times_s.len().div_ceil(16);
    let mut shared = BTreeMap::<(usize, usize), Vec<&Track>>::new();
    for track in tracks {
        for (k, first) in track.iter().enumerate().filter(|(_, seen)| seen.frame % first_step == 0) {
            // Every gap near by, then ever fewer.
            let is_tried =
                |gap: usize| gap < 4 || gap.is_power_of_two() || (gap.is_multiple_of(3) && (gap / 3).is_power_of_two());
            for second in track[k + 1..].iter().filter(|second| is_tried(second.frame - first.frame)) {
                shared.entry((first.frame, second.frame)).or_default().push(track);
            }
        }
    }
    shared.retain(|_, tracks| tracks.len() >= MIN_SHARED);
    let least_rad = MIN_PARALLAX_PX / setup.camera.focal_px();
    let ample_rad = AMPLE_PARALLAX_SHARE * 2.0 * setup.camera.corner_radius();
    let merit = |(&pair, tracks): (&(usize, usize), &Vec<&Track>)| {
        let parallax = parallax_rad(&bearings(thinned(tracks, 100), setup.camera, pair))?;
        (parallax > least_rad).then(|| ((tracks.len() as f64).sqrt() * parallax.min(ample_rad), pair))
    };
    let mut ranked: Vec<_> = shared.par_iter().filter_map(merit).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    match (shared.is_empty(), ranked.is_empty()) {
        (true, _) => Err(Failure::NoTracks),
        (_, true) => Err(Failure::NoParallax),
        _ => Ok(ranked.into_iter().map(|(_, pair)| pair).collect()),
    }
}

/// A model of the pair and its jury's frames, without landmarks.
pub fn best_rival(tracks: &[Track], setup: &Setup, pair: (usize, usize)) -> Option<Model> {
    let in_both = |track: &&Track| sighting_in(track, pair.0).is_some() && sighting_in(track, pair.1).is_some();
    let shared: Vec<&Track> = tracks.iter().filter(in_both).collect();
    let jury: Vec<Track> = thinned(&shared, JURY_TRACKS).cloned().collect();
    let frames = jury_frames(&jury, pair);
    let judge = |second_from_first: Isometry3<f64>| {
        let mut poses = vec![None; setup.times_s.len()];
        poses[pair.0] = Some(MovingPose::still(Isometry3::identity()));
        poses[pair.1] = Some(MovingPose::still(second_from_first.inverse()));
        let mut growth =
            Growth::from_poses(&jury, Model { camera: setup.camera.clone(), poses, landmarks: Vec::new() }, setup.lens);
        growth.adjust();
        for &frame in &frames {
            if growth.register(frame) {
                growth.adjust();
            }
        }
        (growth.misfit(&frames), growth.into_poses())
    };
    let judged: Vec<_> =
        rivals(&bearings(jury.iter(), setup.camera, pair), setup.camera).into_par_iter().map(judge).collect();
    judged
        .into_iter()
        .filter(|(_, model)| model.posed().count() > 2)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, model)| model)
}

/// The five-point pose and the ground plane's twins, as `second_from_first`.
fn rivals(pairs: &[BearingPair], camera: &Camera) -> Vec<Isometry3<f64>> {
    let mut rivals: Vec<_> =
        fit_epipolar(pairs, 1.0 / camera.focal_px()).iter().map(|found| found.model.second_from_first).collect();
    if let Some(plane) = fit_homography(pairs, 3.0 / camera.focal_px()) {
        let seen: Vector3<f64> = plane.inliers.iter().map(|&i| pairs[i].0).sum();
        rivals.extend(twin_poses(&plane.model, &seen));
    }
    rivals
}

/// Frames that see much of the jury's tracks, spread in time: a twin fits best close to the pair's own baseline.
fn jury_frames(jury: &[Track], pair: (usize, usize)) -> Vec<usize> {
    let mut counts = BTreeMap::<usize, usize>::new();
    jury.iter()
        .flatten()
        .filter(|seen| seen.frame != pair.0 && seen.frame != pair.1)
        .for_each(|seen| *counts.entry(seen.frame).or_default() += 1);
    let needed = counts.values().max().map_or(0, |most| most / 3);
    let able: Vec<usize> = counts.iter().filter(|(_, count)| **count >= needed).map(|(frame, _)| *frame).collect();
    let mut chosen: Vec<usize> = (0..JURY_FRAMES)
        .filter_map(|k| able.get(k * able.len().saturating_sub(1) / (JURY_FRAMES - 1)).copied())
        .collect();
    chosen.dedup();
    chosen.sort_by_key(|frame| std::cmp::Reverse(counts[frame]));
    chosen
}

fn thinned<'a>(tracks: &[&'a Track], count: usize) -> impl Iterator<Item = &'a Track> {
    tracks.iter().copied().step_by(tracks.len().div_ceil(count).max(1))
}

fn bearings<'a>(tracks: impl Iterator<Item = &'a Track>, camera: &Camera, pair: (usize, usize)) -> Vec<BearingPair> {
    let bearing = |track: &Track, frame: usize| camera.bearing(&sighting_in(track, frame)?.at());
    tracks.filter_map(|track| Some((bearing(track, pair.0)?, bearing(track, pair.1)?))).collect()
}

/// The median angle that the best pure turn leaves unexplained.
fn parallax_rad(pairs: &[BearingPair]) -> Option<f64> {
    let mut errors = vec![0.0; pairs.len()];
    for _ in 0..3 {
        let limit = 3.0 * median(errors.iter().copied())?;
        let kept = pairs.iter().zip(&errors).filter(|(_, error)| **error <= limit);
        let svd = kept
            .map(|((first, second), _)| second * first.transpose())
            .sum::<Matrix3<f64>>()
            .try_svd(true, true, 1e-14, 100)?;
        let turn = svd.u? * svd.v_t?;
        errors = pairs.iter().map(|(first, second)| (turn * first - second).norm()).collect();
    }
    median(errors)
}
