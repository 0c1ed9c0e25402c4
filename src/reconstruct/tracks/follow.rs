//! Following patches from each frame to the next.
//!
//! A homography of the ground predicts where a patch goes and how it deforms. A search down the pyramid finds it, and
//! the patch cut at the track's start then measures it, so that errors do not add up from frame to frame.

use std::ops::Range;

use nalgebra::{Matrix2, Matrix3, Vector2};
use rayon::prelude::*;

use super::corners::{Strength, find_corners};
use super::describe::FeatureCache;
use super::matching::match_frames;
use super::patch::{AFFINE_RADIUS_PX, AffinePatch, Alignment, SearchPatch, Warp};
use crate::data::tracks::{Sighting, Track};
use crate::geometry::BearingPair;
use crate::geometry::camera::Camera;
use crate::geometry::homography::fit_homography;
use crate::reconstruct::frames::footage::{Footage, Picture};

pub const SIGMA_PX: f32 = 0.4;
const MIN_CORRELATION: f32 = 0.75;
/// Patches that scout for the ground's motion before all are followed.
const SCOUTS: usize = 120;
/// With fewer patches, or a smaller share of those that stay in view, a step counts as wide.
const MIN_FOLLOWED: usize = 40;
const MIN_FOLLOWED_SHARE: f64 = 0.4;

struct Follower {
    track: Track,
    /// Boxed, since followers move from list to list with every frame.
    patch: Box<AffinePatch>,
    /// From the patch to the latest frame.
    warp: Warp,
}

/// The tracks, and the runs of frames that they join.
pub fn follow_patches(
    footage: &Footage,
    camera: &Camera,
    features: &FeatureCache,
    patches: usize,
) -> (Vec<Track>, Vec<Range<usize>>) {
    let cell_px = ((camera.width * camera.height / patches) as f64).sqrt() as usize;
    let (mut tracks, mut followers, mut stretches) = (Vec::new(), Vec::new(), Vec::new());
    let (mut motion, mut start) = (Matrix3::identity(), 0);
    let mut strength = Strength::of(&footage.pictures[0]);
    for frame in 1..footage.pictures.len() {
        followers.extend(recruit(footage, frame - 1, &strength, cell_px, &followers));
        let step = Step { footage, camera, frame, followers: &followers };
        let mut outcome;
        (outcome, strength) = rayon::join(|| step.attempt(&motion), || Strength::of(&footage.pictures[frame]));
        if !outcome.is_smooth && followers.len() >= MIN_FOLLOWED {
            let second = step.motion_by_descriptors(features).map(|guess| step.attempt(&guess));
            outcome = second.filter(|second| second.count() > outcome.count()).unwrap_or(outcome);
        }
        if !outcome.is_smooth {
            stretches.push(start..frame);
            start = frame;
        }
        motion = outcome.motion;
        let moved = followers
            .into_par_iter()
            .zip(outcome.found)
            .map(|(follower, found)| advance(follower, found, footage, frame));
        let ended: Vec<Track>;
        (followers, ended) =
            moved.partition_map(|moved| moved.map_or_else(rayon::iter::Either::Right, rayon::iter::Either::Left));
        tracks.extend(ended);
    }
    stretches.push(start..footage.pictures.len());
    tracks.extend(followers.into_iter().map(|follower| follower.track));
    tracks.retain(|track| track.len() >= 2);
    (tracks, stretches)
}

fn recruit(
    footage: &Footage,
    frame: usize,
    strength: &Strength,
    cell_px: usize,
    followers: &[Follower],
) -> Vec<Follower> {
    let taken: Vec<_> = followers.iter().map(|follower| follower.warp.centre).collect();
    let corners = find_corners(strength, cell_px, &taken);
    let follower = |pixel| {
        let warp = Warp::upright(pixel);
        let patch = AffinePatch::cut(&footage.pictures[frame].levels[0], pixel)?;
        Some(Follower { track: vec![Sighting { frame, pixel, sigma_px: SIGMA_PX }], patch: Box::new(patch), warp })
    };
    corners.into_par_iter().filter(|pixel| footage.is_clear(pixel, AFFINE_RADIUS_PX)).filter_map(follower).collect()
}

/// The follower in the new frame, or its finished track.
fn advance(
    mut follower: Follower,
    found: Option<Alignment>,
    footage: &Footage,
    frame: usize,
) -> Result<Follower, Track> {
    let Some(Alignment { warp, correlation, .. }) = found else { return Err(follower.track) };
    follower.track.push(Sighting { frame, pixel: warp.centre, sigma_px: SIGMA_PX });
    follower.warp = warp;
    let (least, most) = warp.stretches();
    if least < 0.7 || most > 1.5 || correlation < 0.88 {
        follower.warp = Warp::upright(warp.centre);
        let Some(patch) = AffinePatch::cut(&footage.pictures[frame].levels[0], warp.centre) else {
            return Err(follower.track);
        };
        *follower.patch = patch;
    }
    Ok(follower)
}

/// From the frame before `frame` to it.
struct Step<'a> {
    footage: &'a Footage,
    camera: &'a Camera,
    frame: usize,
    followers: &'a [Follower],
}

struct Outcome {
    motion: Matrix3<f64>,
    found: Vec<Option<Alignment>>,
    is_smooth: bool,
}

impl Outcome {
    fn count(&self) -> usize {
        self.found.iter().flatten().count()
    }
}

impl Step<'_> {
    fn attempt(&self, guess: &Matrix3<f64>) -> Outcome {
        let levels = self.footage.pictures[0].levels.len();
        // The first round may find only the distant ground; its homography then reaches the near ground.
        let scouted =
            self.scout(guess, levels - 1).map(|motion| self.scout(&motion, 2.min(levels - 1)).unwrap_or(motion));
        let Some(motion) = scouted else {
            return Outcome { motion: *guess, found: self.followers.iter().map(|_| None).collect(), is_smooth: false };
        };
        let predictions: Vec<_> = self.followers.par_iter().map(|follower| self.predict(follower, &motion)).collect();
        let find = |(follower, predicted): (&Follower, &Option<Warp>)| {
            self.find(follower, predicted.as_ref()?, levels.saturating_sub(3).max(1))
        };
        let found: Vec<_> = self.followers.par_iter().zip(&predictions).map(find).collect();
        let (count, in_view) = (found.iter().flatten().count(), predictions.iter().flatten().count());
        Outcome {
            motion,
            found,
            is_smooth: count >= MIN_FOLLOWED && count as f64 >= MIN_FOLLOWED_SHARE * in_view as f64,
        }
    }

    fn scout(&self, guess: &Matrix3<f64>, top_level: usize) -> Option<Matrix3<f64>> {
        let pair = |follower: &Follower| {
            let found = self.find(follower, &self.predict(follower, guess)?, top_level)?;
            self.bearings(&follower.warp.centre, &found.warp.centre)
        };
        let scouts = self.followers.par_iter().step_by(self.followers.len().div_ceil(SCOUTS).max(1));
        self.ground_motion(&scouts.filter_map(pair).collect::<Vec<_>>())
    }

    fn motion_by_descriptors(&self, features: &FeatureCache) -> Option<Matrix3<f64>> {
        let (before, after) = rayon::join(|| features.of(self.frame - 1), || features.of(self.frame));
        let matches = match_frames(before, after, self.camera);
        let pairs = matches.iter().filter_map(|&(i, j)| self.bearings(&before[i].pixel, &after[j].pixel));
        self.ground_motion(&pairs.collect::<Vec<_>>())
    }

    fn ground_motion(&self, pairs: &[BearingPair]) -> Option<Matrix3<f64>> {
        let found = fit_homography(pairs, 4.0 / self.camera.focal_px())?;
        (found.inliers.len() >= 10).then_some(found.model)
    }

    fn bearings(&self, before: &Vector2<f32>, after: &Vector2<f32>) -> Option<BearingPair> {
        Some((self.camera.bearing(&before.cast())?, self.camera.bearing(&after.cast())?))
    }

    /// From offsets in the earlier frame to pixels of the later one; `None` if the follower leaves the view.
    fn predict(&self, follower: &Follower, motion: &Matrix3<f64>) -> Option<Warp> {
        let bearing = self.camera.bearing(&follower.warp.centre.cast())?;
        let (_, before) = self.camera.project_with_jacobian(&bearing)?;
        let (centre, after) = self.camera.project_with_jacobian(&(motion * bearing))?;
        let linear: Matrix2<f64> = after * motion * before.transpose() * (before * before.transpose()).try_inverse()?;
        let warp = Warp::affine(centre.cast(), linear.cast());
        let (least, most) = warp.stretches();
        (least > 0.3 && most < 3.3 && self.footage.is_clear(&warp.centre, AFFINE_RADIUS_PX)).then_some(warp)
    }

    fn find(&self, follower: &Follower, predicted: &Warp, top_level: usize) -> Option<Alignment> {
        let (before, after) = (&self.footage.pictures[self.frame - 1], &self.footage.pictures[self.frame]);
        let centre = search(before, &follower.warp.centre, after, predicted, top_level);
        let found = follower.patch.align(
            &after.levels[0],
            Warp::affine(centre, predicted.linear * follower.warp.linear),
            0.03,
        )?;
        let is_sound = found.correlation > MIN_CORRELATION && (found.warp.centre - centre).norm() < 3.0;
        (is_sound && self.footage.is_clear(&found.warp.centre, AFFINE_RADIUS_PX)).then_some(found)
    }
}

/// Where `pixel` of one picture lies in another, to about a pixel. A level that fails leaves the guess as it was.
pub fn search(
    before: &Picture,
    pixel: &Vector2<f32>,
    after: &Picture,
    predicted: &Warp,
    top_level: usize,
) -> Vector2<f32> {
    (1..=top_level).rev().fold(predicted.centre, |guess, level| {
        let size = (1 << level) as f32;
        let patch = SearchPatch::cut(&before.levels[level], pixel / size);
        let found = patch
            .and_then(|patch| patch.align(&after.levels[level], Warp::affine(guess / size, predicted.linear), 0.1));
        found.filter(|found| found.correlation > 0.7).map_or(guess, |found| found.warp.centre * size)
    })
}
