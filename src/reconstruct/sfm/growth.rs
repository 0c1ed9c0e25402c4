//! A model that grows one frame at a time.

use rayon::prelude::*;

use super::MIN_SIGHTINGS;
use super::triangulate::triangulate;
use crate::data::calibration::CameraPrior;
use crate::data::model::{Landmark, Model};
use crate::data::tracks::{Track, sighting_in};
use crate::geometry::p3p::{Correspondence, fit_pose};
use crate::geometry::pose::MovingPose;
use crate::reconstruct::bundle::{Bundle, set_rates};

/// Loose, since the rows' own poses are not known yet.
const MAX_ERROR_PX: f64 = 3.0;
const MIN_INLIER_SHARE: f64 = 0.25;
/// The model is adjusted whenever it has grown by this factor.
const GROWTH_BETWEEN_ADJUSTMENTS: f64 = 1.3;
/// A guessed lens is held until the model has this many frames.
const FRAMES_TO_FREE_LENS: usize = 4;

pub struct Growth<'a> {
    tracks: &'a [Track],
    tracks_in: Vec<Vec<usize>>,
    /// Its landmarks are kept in `landmarks`, one place for each track.
    bundle: Bundle,
    lens: Option<&'a CameraPrior>,
    landmarks: Vec<Option<Landmark>>,
}

impl<'a> Growth<'a> {
    pub fn from_poses(tracks: &'a [Track], model: Model, lens: Option<&'a CameraPrior>) -> Self {
        let mut tracks_in = vec![Vec::new(); model.poses.len()];
        for (index, track) in tracks.iter().enumerate() {
            track.iter().for_each(|seen| tracks_in[seen.frame].push(index));
        }
        let mut growth = Self { tracks, tracks_in, bundle: Bundle::new(model), lens, landmarks: Vec::new() };
        growth.triangulate_all();
        growth
    }

    /// Adds every frame that can be posed, the best-known first.
    pub fn complete(mut self, times_s: &[Option<f64>]) -> Model {
        self.adjust();
        // The second round knows the rolling shutter and the final lens, and so may pose what the first could not.
        for _ in 0..2 {
            let (mut adjusted_at, mut failed_with) = (self.posed_count(), vec![0; times_s.len()]);
            while let Some((known, frame)) = self.next_frame(&failed_with) {
                if !self.register(frame) {
                    failed_with[frame] = known;
                } else if self.posed_count() as f64 >= adjusted_at as f64 * GROWTH_BETWEEN_ADJUSTMENTS {
                    adjusted_at = self.posed_count();
                    self.adjust();
                }
            }
            set_rates(&mut self.bundle.model, times_s);
            self.triangulate_all();
            self.adjust();
        }
        set_rates(&mut self.bundle.model, times_s);
        Model { landmarks: self.landmarks.into_iter().flatten().collect(), ..self.bundle.model }
    }

    pub fn into_poses(self) -> Model {
        self.bundle.model
    }

    fn posed_count(&self) -> usize {
        self.bundle.model.posed().count()
    }

    /// The frame that sees the most landmarks, and how many. One that failed must see clearly more than it did then.
    fn next_frame(&self, failed_with: &[usize]) -> Option<(usize, usize)> {
        let waiting = (0..failed_with.len()).filter(|&frame| self.bundle.model.poses[frame].is_none());
        let known =
            |frame: usize| self.tracks_in[frame].iter().filter(|&&track| self.landmarks[track].is_some()).count();
        let counted = waiting.map(|frame| (known(frame), frame));
        counted.filter(|&(known, frame)| known >= MIN_SIGHTINGS && 4 * known > 5 * failed_with[frame]).max()
    }

    /// Whether the frame got a pose.
    pub fn register(&mut self, frame: usize) -> bool {
        let camera = &self.bundle.model.camera;
        let correspondence = |&track: &usize| -> Option<Correspondence> {
            Some((
                self.landmarks[track].as_ref()?.position,
                camera.bearing(&sighting_in(&self.tracks[track], frame)?.at())?,
            ))
        };
        let seen: Vec<_> = self.tracks_in[frame].iter().filter_map(correspondence).collect();
        let needed = MIN_SIGHTINGS.max((seen.len() as f64 * MIN_INLIER_SHARE) as usize);
        let found = fit_pose(&seen, MAX_ERROR_PX / camera.focal_px()).filter(|found| found.inliers.len() >= needed);
        let Some(found) = found else { return false };
        self.bundle.model.poses[frame] = Some(MovingPose::still(found.model.inverse()));
        let renew = |&track: &usize| (track, triangulate(&self.bundle.model, &self.tracks[track], MAX_ERROR_PX));
        for (track, landmark) in self.tracks_in[frame].par_iter().map(renew).collect::<Vec<_>>() {
            self.landmarks[track] = landmark;
        }
        true
    }

    pub fn adjust(&mut self) {
        self.bundle.lens = self.lens.filter(|_| self.posed_count() >= FRAMES_TO_FREE_LENS).cloned();
        self.bundle.model.landmarks = self.landmarks.drain(..).flatten().collect();
        self.bundle.adjust(
            if self.bundle.lens.is_some() { 20 } else { 8 },
            if self.bundle.lens.is_some() { 1e-3 } else { 1e-2 },
        );
        self.bundle.model.landmarks.clear();
        self.triangulate_all();
    }

    fn triangulate_all(&mut self) {
        self.landmarks =
            self.tracks.par_iter().map(|track| triangulate(&self.bundle.model, track, MAX_ERROR_PX)).collect();
    }

    /// The truncated squared error of all sightings in `frames`; those without a pose or a landmark cost the most.
    pub fn misfit(&self, frames: &[usize]) -> f64 {
        let error = |frame: usize, track: usize| {
            self.bundle
                .model
                .residual_px(&self.landmarks[track].as_ref()?.position, sighting_in(&self.tracks[track], frame)?)
        };
        let errors =
            frames.iter().flat_map(|&frame| self.tracks_in[frame].iter().map(move |&track| error(frame, track)));
        errors.map(|error| error.map_or(f64::MAX, |error| error.norm()).min(MAX_ERROR_PX / 2.0).powi(2)).sum()
    }
}
