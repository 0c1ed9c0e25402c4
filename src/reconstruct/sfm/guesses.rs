//! Trying poses that were guessed from elsewhere against the tracks.

use hopmap_base::parallel::InParallel;
use hopmap_data::model::{Landmark, Model};
use hopmap_data::tracks::{Track, sighting_in};
use hopmap_geometry::pose::MovingPose;

use super::MIN_SIGHTINGS;
use super::triangulate::triangulate;

const MAX_ERROR_PX: f64 = 3.0;

/// Gives each frame its guessed pose if that explains more sightings than the pose that it has, and triangulates all
/// tracks anew. The landmarks that judge come from the other frames alone.
pub fn with_better_guesses(model: Model, guesses: &[(usize, MovingPose)], tracks: &[Track]) -> Model {
    let mut own = Model { landmarks: Vec::new(), ..model };
    let (mut without, mut guessed) = (own.clone(), own.clone());
    for &(frame, pose) in guesses {
        (without.poses[frame], guessed.poses[frame]) = (None, Some(pose));
    }
    let judges = landmarks_of(&without, tracks);
    let explained = |model: &Model, frame: usize| {
        let error_px = |(track, judge): (&Track, &Option<Landmark>)| {
            Some(model.residual_px(&judge.as_ref()?.position, sighting_in(track, frame)?)?.norm())
        };
        tracks.iter().zip(&judges).filter_map(error_px).filter(|&error_px| error_px < MAX_ERROR_PX).count()
    };
    for &(frame, pose) in guesses {
        if explained(&guessed, frame) > explained(&own, frame).max(MIN_SIGHTINGS) {
            own.poses[frame] = Some(pose);
        }
    }
    Model { landmarks: landmarks_of(&own, tracks).into_iter().flatten().collect(), ..own }
}

fn landmarks_of(model: &Model, tracks: &[Track]) -> Vec<Option<Landmark>> {
    tracks.iter().par_map(|track| triangulate(model, track, MAX_ERROR_PX))
}

#[cfg(test)]
mod tests {
    use hopmap_geometry::camera::{Camera, Lens};
    use hopmap_testing::hop::synthetic_hop;

    use super::*;

    #[test]
    fn a_true_guess_replaces_a_wrong_pose_and_a_wrong_guess_replaces_nothing() {
        let truth = synthetic_hop(Camera::centred(Lens::Pinhole, 640, 480, 400.0), 0.0, 0.0).model;
        let tracks: Vec<Track> = truth.landmarks.iter().map(|landmark| landmark.sightings.clone()).collect();
        let mut model = truth.clone();
        (model.poses[2], model.poses[5]) = (truth.poses[3], None);
        let guesses = [(2, 2), (5, 5), (8, 9)].map(|(frame, like)| (frame, truth.poses[like].unwrap()));
        assert_eq!(with_better_guesses(model, &guesses, &tracks).poses, truth.poses);
    }
}
