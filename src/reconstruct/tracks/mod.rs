//! Finding the same spots of ground in many frames.
//!
//! Where the steps are small, corners (Shi and Tomasi, 1994) are followed from frame to frame as patches (Lucas and
//! Kanade, 1981). A run of frames that patches join is called a segment. Descriptors of the SIFT kind (Lowe, 2004) join
//! the segments across wide steps, gaps and sky. Once poses are known, [`retrack`] measures every sighting again, more
//! exactly.

mod corners;
mod describe;
mod follow;
mod footprint;
#[cfg(feature = "kernels")]
mod kernels;
mod keypoints;
mod matching;
mod patch;
mod recover;
mod retrack;
mod step;
mod vehicle;
mod wide_baseline;

use serde::{Deserialize, Serialize};

use self::describe::FeatureCache;
use self::follow::follow_patches;
#[cfg(feature = "kernels")]
pub use self::kernels::visit_kernels;
pub use self::recover::recover_frames;
pub use self::retrack::retrack;
pub use self::vehicle::{VehicleTracks, drop_vehicle_tracks};
use self::wide_baseline::join_segments;
use super::frames::footage::Footage;
use crate::data::limits::within;
use crate::data::tracks::Track;
use crate::geometry::camera::Camera;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The number of patches to follow in a frame that is all ground.
    pub patches: usize,
    /// The most descriptors a frame, for wide steps.
    pub descriptors: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { patches: 1200, descriptors: 3000 }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), String> {
        within("patches", self.patches, 100..=100_000)?;
        within("descriptors", self.descriptors, 100..=100_000)
    }
}

/// The tracks of a hop. The camera may be a rough guess, since it only steers the search.
pub fn find_tracks(footage: &Footage, camera: &Camera, settings: &Settings) -> Vec<Track> {
    let features = FeatureCache::new(footage, settings.descriptors);
    let (mut tracks, segments) = follow_patches(footage, camera, &features, settings.patches);
    tracks.extend(join_segments(&segments, camera, &features));
    tracks
}

/// How many frames share enough moving tracks with others to be posed by them.
pub fn frames_with_motion(tracks: &[Track], frame_count: usize) -> usize {
    const MIN_MOTION_PX: f32 = 2.0;
    const MIN_TRACKS: usize = 30;
    let moves = |track: &&Track| track.iter().any(|seen| (seen.pixel - track[0].pixel).norm() > MIN_MOTION_PX);
    let mut counts = vec![0; frame_count];
    tracks.iter().filter(moves).flatten().for_each(|seen| counts[seen.frame] += 1);
    counts.into_iter().filter(|&count| count >= MIN_TRACKS).count()
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;

    use super::*;
    use crate::data::frame::Frame;
    use crate::geometry::camera::Lens;
    use crate::raster::Raster;
    use crate::reconstruct::frames::test_pattern::pattern;
    use crate::stats::median;

    /// The length and the error of each track through views of the pattern that are turned, scaled and moved by these
    /// amounts.
    fn errors_px(views: &[(f32, f32, f32)]) -> Vec<(usize, f64)> {
        let centre = Vector2::new(159.5, 119.5);
        let ground = |frame: usize, pixel: Vector2<f32>| {
            let (turn, scale, shift) = views[frame];
            nalgebra::Rotation2::new(turn) * (pixel - centre) * scale + Vector2::new(shift, 0.0)
        };
        let grey = |frame| Raster::from_fn(320, 240, |x, y| pattern(ground(frame, Vector2::new(x as f32, y as f32))));
        let footage = Footage::new((0..views.len()).map(|i| Frame { grey: grey(i), colour: None }).collect(), None);
        let tracks = find_tracks(&footage, &Camera::centred(Lens::Pinhole, 320, 240, 250.0), &Settings::default());
        let error = |track: &Track| {
            let (first, last) = (track[0], track[track.len() - 1]);
            (track.len(), f64::from((ground(first.frame, first.pixel) - ground(last.frame, last.pixel)).norm()))
        };
        tracks.iter().map(error).collect()
    }

    #[test]
    fn small_steps_are_followed_without_drift() {
        let views: Vec<_> = (0..8).map(|i| i as f32).map(|i| (0.03 * i, 1.0 - 0.03 * i, 6.3 * i)).collect();
        let whole: Vec<f64> =
            errors_px(&views).into_iter().filter_map(|(length, error)| (length == 8).then_some(error)).collect();
        assert!(whole.len() > 100, "{} tracks", whole.len());
        assert!(median(whole).unwrap() < 0.05);
    }

    #[test]
    fn a_wide_turn_and_zoom_is_matched() {
        let errors = errors_px(&[(0.0, 1.0, 0.0), (2.0, 0.6, 20.0)]);
        assert!(errors.len() > 50, "{} tracks", errors.len());
        assert!(median(errors.iter().map(|&(_, error)| error)).unwrap() < 0.3);
    }
}
