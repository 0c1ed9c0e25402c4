//! Posing the frames that tracking lost, from where the flight says they must be.
//!
//! Near the ground the view changes too fast to follow, and a blank frame cuts every track. The neighbours' motion
//! still predicts such a frame's pose well enough to look for the landmarks in it. Only what is found there poses it.

use nalgebra::{UnitQuaternion, Vector3};
use rayon::prelude::*;

use super::follow::{SIGMA_PX, search};
use super::patch::{AFFINE_RADIUS_PX, AffinePatch, Warp};
use super::stencil::{PLANE_NEIGHBOURS, Stencil};
use crate::data::model::{Landmark, Model};
use crate::data::tracks::Sighting;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::p3p::fit_pose;
use crate::geometry::plane::Plane;
use crate::geometry::pose::MovingPose;
use crate::reconstruct::frames::footage::Footage;

/// The most frames from a lost one to a posed one, and to a landmark's nearest sighting.
const MAX_GAP: usize = 3;
const MAX_SIGHTING_GAP: usize = 6;
const MIN_CORRELATION: f32 = 0.8;
const MAX_ERROR_PX: f64 = 1.5;
/// Chance matches scatter, so a true pose has many more inliers than a false one, in number and in share.
const MIN_INLIERS: usize = 25;
const MIN_INLIER_SHARE: f64 = 0.6;

pub fn recover_frames(footage: &Footage, mut model: Model, times_s: &[Option<f64>]) -> Model {
    let positions: Vec<_> = model.landmarks.iter().map(|landmark| landmark.position).collect();
    let mut lost: Vec<usize> = (0..times_s.len()).filter(|&frame| model.poses[frame].is_none()).collect();
    let Some(neighbours) = Neighbours::new(&positions).filter(|_| !lost.is_empty()) else { return model };
    loop {
        let gap = |k: usize| Some((model.posed().map(|(posed, _)| posed.abs_diff(lost[k])).min()?, k));
        let Some((_, next)) = (0..lost.len()).filter_map(gap).min().filter(|(gap, _)| *gap <= MAX_GAP) else {
            return model;
        };
        let frame = lost.remove(next);
        let Some(guess) = predicted_pose(&model, times_s, frame) else { continue };
        let find = |(index, landmark)| Some((index, find(footage, &model, &neighbours, landmark, frame, &guess)?));
        let found: Vec<(usize, Sighting)> = model.landmarks.par_iter().enumerate().filter_map(find).collect();
        adopt(&mut model, frame, guess, &found);
    }
}

/// On the parabola, in place and in attitude, through the three posed frames nearest in time.
fn predicted_pose(model: &Model, times_s: &[Option<f64>], frame: usize) -> Option<MovingPose> {
    let now_s = times_s[frame]?;
    let mut near: Vec<_> = model.posed().filter_map(|(other, pose)| Some((times_s[other]? - now_s, pose))).collect();
    near.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
    let near = near.get(..3)?;
    let (mut guess, mut shift, mut turn) = (*near[0].1, Vector3::zeros(), Vector3::zeros());
    for (k, (time_s, pose)) in near.iter().enumerate() {
        let weight: f64 = [1, 2].map(|step| near[(k + step) % 3].0).map(|at_s| at_s / (at_s - time_s)).iter().product();
        shift += (pose.centre() - guess.centre()) * weight;
        turn += (guess.world_from_camera.rotation.inverse() * pose.world_from_camera.rotation).scaled_axis() * weight;
    }
    guess.world_from_camera.translation.vector += shift;
    guess.world_from_camera.rotation *= UnitQuaternion::from_scaled_axis(turn);
    (shift + turn).sum().is_finite().then_some(guess)
}

fn find(
    footage: &Footage,
    model: &Model,
    neighbours: &Neighbours,
    landmark: &Landmark,
    frame: usize,
    guess: &MovingPose,
) -> Option<Sighting> {
    let gap = |seen: &&Sighting| seen.frame.abs_diff(frame);
    let seen = landmark.sightings.iter().min_by_key(gap).filter(|seen| gap(seen) <= MAX_SIGHTING_GAP)?;
    let plane = Plane { point: landmark.position, ..neighbours.plane_at(&landmark.position, PLANE_NEIGHBOURS)? };
    let predicted = Stencil::new(model, model.poses[seen.frame].as_ref()?, &seen.at(), &plane)?.warp(model, guess)?;
    let (before, after) = (&footage.pictures[seen.frame], &footage.pictures[frame]);
    let start = Warp { centre: search(before, &seen.pixel, after, &predicted, 1), ..predicted };
    let found = AffinePatch::cut(&before.levels[0], seen.pixel)?.align(&after.levels[0], start, 0.03)?;
    let is_sound = found.correlation > MIN_CORRELATION && footage.is_clear(&found.warp.centre, AFFINE_RADIUS_PX);
    is_sound.then_some(Sighting { frame, pixel: found.warp.centre, sigma_px: SIGMA_PX })
}

/// Gives the frame the pose that its sightings agree on, if they do. `found` holds their landmarks' indices.
fn adopt(model: &mut Model, frame: usize, guess: MovingPose, found: &[(usize, Sighting)]) {
    let camera = &model.camera;
    let correspondence = |&(index, seen): &(usize, Sighting)| {
        // Undoing the row's own motion leaves a view at the frame's time.
        let (origin, way) = guess.ray(camera, &seen.at())?;
        let position = model.landmarks[index].position - (origin - guess.centre());
        Some(((index, seen), (position, guess.world_from_camera.inverse_transform_vector(&way))))
    };
    let (found, pairs): (Vec<_>, Vec<_>) = found.iter().filter_map(correspondence).unzip();
    let needed = MIN_INLIERS.max((MIN_INLIER_SHARE * pairs.len() as f64) as usize);
    let Some(fit) = fit_pose(&pairs, MAX_ERROR_PX / camera.focal_px()).filter(|fit| fit.inliers.len() >= needed) else {
        return;
    };
    model.poses[frame] = Some(MovingPose { world_from_camera: fit.model.inverse(), ..guess });
    for (index, seen) in fit.inliers.iter().map(|&k| found[k]) {
        let sightings = &mut model.landmarks[index].sightings;
        sightings.insert(sightings.partition_point(|other| other.frame < frame), seen);
    }
}
