//! Measuring every landmark again, in every frame that sees it, once the poses are known.
//!
//! The local plane and the two poses say exactly how a patch looks in another frame, perspective, lens and rolling
//! shutter included. One patch then serves a whole track, and tracks grow across gaps and back to the lowest frames.

use std::collections::BTreeSet;

use nalgebra::{Point3, Vector2};
use rayon::prelude::*;

use super::patch::{AFFINE_RADIUS_PX, AffinePatch, Warp};
use super::stencil::{PLANE_NEIGHBOURS, Stencil};
use crate::data::model::{Landmark, Model};
use crate::data::tracks::Sighting;
use crate::geometry::neighbours::Neighbours;
use crate::geometry::plane::Plane;
use crate::reconstruct::frames::footage::Footage;
use crate::stats::median;

const MIN_CORRELATION: f32 = 0.7;
/// What the images cannot show: relief inside the patch, and light that changes with the view.
const SIGMA_FLOOR_PX: f32 = 0.03;
/// Strong contrast is a rock or a shadow's edge, which seems to move with the view: pixels of error for each unit.
const CONTRAST_SIGMA_PX: f32 = 6.0;
/// The logarithm of the stretch between two views that doubles a sighting's sigma.
const DOUBLING_STRETCH: f32 = 0.45;
/// A seed may move this far along each axis, to plainer ground, if it is then still found in this many frames.
const SEED_STEP_PX: f32 = 10.0;
const MIN_MOVED_SIGHTINGS: usize = 4;
/// In grey levels.
const TYPICAL_NOISE: f32 = 1.5;
const MAX_SHIFT_PX: f32 = 2.5;
/// Landmarks closer than this in one reference frame are the same.
const SPACING_PX: f32 = 6.0;
/// Longer tracks take every so many frames: the adjustment's cost grows with the square of their length.
const MAX_SIGHTINGS: usize = 40;
/// The typical concentration of the plainest patches' detail: at most this on textured ground, and this on bland.
const TEXTURE_CONCENTRATION: f64 = 3.1;
const PEBBLE_CONCENTRATION: f64 = 3.9;
const DETAIL_SAMPLES: usize = 300;

pub fn retrack(footage: &Footage, model: &Model) -> Vec<Landmark> {
    let positions: Vec<_> = model.landmarks.iter().map(|landmark| landmark.position).collect();
    let Some(neighbours) = Neighbours::new(&positions) else { return Vec::new() };
    let mut taken = BTreeSet::new();
    let mut seeds: Vec<_> =
        model.landmarks.iter().filter_map(|landmark| Some((landmark.position, reference(model, landmark)?))).collect();
    seeds.retain(|(_, seen)| {
        taken.insert((seen.frame, (seen.pixel.x / SPACING_PX) as i32, (seen.pixel.y / SPACING_PX) as i32))
    });
    let blandness = blandness(footage, seeds.iter().map(|seed| &seed.1));
    let landmark = |(index, (position, reference)): (usize, &(Point3<f64>, Sighting))| {
        let normal = neighbours.plane_at(position, PLANE_NEIGHBOURS)?.normal;
        let measure =
            |seen: &Sighting| measure(footage, model, &Plane { point: *position, normal }, seen, index, blandness);
        let plain = plainest_near(footage, reference).and_then(|seen| measure(&seen));
        plain.filter(|landmark| landmark.sightings.len() >= MIN_MOVED_SIGHTINGS).or_else(|| measure(reference))
    };
    seeds.par_iter().enumerate().filter_map(landmark).collect()
}

/// 0 if the plainest patches near the seeds show an even texture, and 1 if they show lone pebbles.
fn blandness<'a>(footage: &Footage, seeds: impl ExactSizeIterator<Item = &'a Sighting>) -> f32 {
    let concentration = |seen: &Sighting| {
        let patch = AffinePatch::cut(&footage.pictures[seen.frame].levels[0], plainest_near(footage, seen)?.pixel)?;
        Some(f64::from(patch.concentration))
    };
    let stride = seeds.len().div_ceil(DETAIL_SAMPLES).max(1);
    let typical = median(seeds.step_by(stride).filter_map(concentration)).unwrap_or(0.0);
    ((typical - TEXTURE_CONCENTRATION) / (PEBBLE_CONCENTRATION - TEXTURE_CONCENTRATION)).clamp(0.0, 1.0) as f32
}

/// The sighting from the middle range, which the others resemble most.
fn reference(model: &Model, landmark: &Landmark) -> Option<Sighting> {
    let range = |seen: &Sighting| Some(((model.poses[seen.frame]?.centre() - landmark.position).norm(), *seen));
    let mut ranges: Vec<_> = landmark.sightings.iter().filter_map(range).collect();
    ranges.sort_by(|a, b| a.0.total_cmp(&b.0));
    ranges.get(ranges.len() / 2).map(|&(_, seen)| seen)
}

/// The spot near a sighting that promises the least error: textured, but with no rock or shadow in it.
fn plainest_near(footage: &Footage, seen: &Sighting) -> Option<Sighting> {
    let promise = |k: usize| {
        let pixel = seen.pixel + Vector2::new((k % 3) as f32 - 1.0, (k / 3) as f32 - 1.0) * SEED_STEP_PX;
        let patch = AffinePatch::cut(&footage.pictures[seen.frame].levels[0], pixel)?;
        footage
            .is_clear(&pixel, AFFINE_RADIUS_PX)
            .then(|| (patch.noise_px(TYPICAL_NOISE).hypot(CONTRAST_SIGMA_PX * patch.contrast), pixel))
    };
    (0..9).filter_map(promise).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, pixel)| Sighting { pixel, ..*seen })
}

fn measure(
    footage: &Footage,
    model: &Model,
    plane: &Plane,
    reference: &Sighting,
    index: usize,
    blandness: f32,
) -> Option<Landmark> {
    // On whole pixels, the patch's own samples need no interpolation.
    let pixel = reference.pixel.map(|at| at.floor() + 0.5);
    let patch = AffinePatch::cut_from_bland(&footage.pictures[reference.frame].levels[0], pixel, blandness)?;
    let stencil = Stencil::new(model, model.poses[reference.frame].as_ref()?, &pixel.cast(), plane)?;
    let others = model.posed().filter(|&(frame, _)| frame != reference.frame);
    let warps: Vec<_> = others.filter_map(|(frame, pose)| Some((frame, stencil.warp(model, pose)?))).collect();
    let stride = warps.len().div_ceil(MAX_SIGHTINGS).max(1);
    let find = |&(frame, warp): &(usize, Warp)| find(footage, frame, &patch, &warp, blandness);
    let mut sightings: Vec<_> = warps.iter().skip(index % stride).step_by(stride).filter_map(find).collect();
    let sigma_px = sightings.iter().map(|seen| seen.sigma_px).min_by(f32::total_cmp)?;
    sightings.push(Sighting { frame: reference.frame, pixel, sigma_px });
    sightings.sort_by_key(|seen| seen.frame);
    footage.is_clear(&pixel, AFFINE_RADIUS_PX).then_some(Landmark { position: stencil.centre(), sightings })
}

fn find(footage: &Footage, frame: usize, patch: &AffinePatch, predicted: &Warp, blandness: f32) -> Option<Sighting> {
    let (least, most) = predicted.stretches();
    let found = patch.align(&footage.pictures[frame].levels[0], *predicted, 0.01)?;
    let pixel = found.warp.centre;
    let is_sound =
        found.correlation > MIN_CORRELATION && (pixel - predicted.centre).norm() < MAX_SHIFT_PX * most.max(1.0);
    let unlikeness = most.ln().hypot(least.ln()) / DOUBLING_STRETCH;
    // Where all patches are pebbles, the faint ones are no truer than the clear ones.
    let by_relief_px = (1.0 - blandness) * CONTRAST_SIGMA_PX * patch.contrast;
    let sigma_px = found.sigma_px.hypot(SIGMA_FLOOR_PX + by_relief_px) * (1.0 + unlikeness.powi(3));
    (is_sound && footage.is_clear(&pixel, AFFINE_RADIUS_PX * most)).then_some(Sighting { frame, pixel, sigma_px })
}
