//! Tracks on things that ride with the camera but sway, such as a wheel or a boom, so that no mask holds them.
//!
//! Among tracks of the ground they are outliers. Where dust or sky hides the ground, they would make a model of their
//! own. Such a step shows as a few places that barely move, while nothing else that has texture can be followed.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector2;

use super::corners::{Strength, find_corners};
use crate::data::doubt::{Code, Doubt};
use crate::data::tracks::Track;
use crate::reconstruct::frames::footage::Footage;

/// A rider sways by at most this share of the image's diagonal in a step.
const MAX_SWAY_SHARE: f32 = 0.03;
/// What moves less stands still, and gives no parallax to build on.
const STILL_PX: f32 = 0.5;
/// The image is cut into so many cells a side. Riders fill less than a third of those with texture.
const CELLS: usize = 8;
/// Fewer sightings give no pose.
const MIN_SIGHTINGS: usize = 15;

/// Frames that were joined by riders alone.
pub struct Riders {
    frames: usize,
    image_pct: f64,
}

impl Riders {
    /// As a clause.
    pub fn finding(&self) -> String {
        let Self { frames, image_pct } = self;
        format!(
            "in {frames} frames, all that could be followed fills {image_pct:.0}% of the image and stays in place, \
             as a part of the vehicle does, so it was left out"
        )
    }

    pub fn doubt(&self) -> Doubt {
        Doubt::new(Code::FixedInImage, self.image_pct, self.finding(), "cover the vehicle's parts with camera.mask")
    }
}

/// Drops the tracks that lie within runs of such steps. One step alone may show far ground and nothing nearer.
pub fn drop_riders(footage: &Footage, tracks: &mut Vec<Track>) -> Option<Riders> {
    let mut steps = BTreeMap::<usize, Vec<_>>::new();
    for pair in tracks.iter().flat_map(|track| track.windows(2)).filter(|pair| pair[1].frame == pair[0].frame + 1) {
        steps.entry(pair[0].frame).or_default().push((pair[0].pixel, (pair[1].pixel - pair[0].pixel).norm()));
    }
    let blind: BTreeMap<usize, usize> =
        steps.iter().filter_map(|(&frame, moves)| Some((frame, riders_cells(footage, frame, moves)?))).collect();
    let is_in_run = |frame: &usize| blind.contains_key(&(frame + 1)) || blind.contains_key(&frame.wrapping_sub(1));
    let run: BTreeSet<usize> = blind.keys().copied().filter(is_in_run).collect();
    let cells = run.iter().map(|frame| blind[frame]).max()?;
    tracks.retain(|track| !track.windows(2).all(|pair| (pair[0].frame..pair[1].frame).all(|step| run.contains(&step))));
    let frames = run.iter().flat_map(|&frame| [frame, frame + 1]).collect::<BTreeSet<_>>().len();
    Some(Riders { frames, image_pct: 100.0 * cells as f64 / (CELLS * CELLS) as f64 })
}

/// How many cells riders fill, if they are all that the step from `frame` has. `moves` are places and distances.
fn riders_cells(footage: &Footage, frame: usize, moves: &[(Vector2<f32>, f32)]) -> Option<usize> {
    let (width, height) = footage.size();
    let cell_of = |pixel: &Vector2<f32>| (pixel.x as usize * CELLS / width, pixel.y as usize * CELLS / height);
    let sway_px = STILL_PX..MAX_SWAY_SHARE * (width as f32).hypot(height as f32);
    let swaying = || moves.iter().filter(|(_, distance_px)| sway_px.contains(distance_px));
    if moves.len() < MIN_SIGHTINGS || 2 * swaying().count() < moves.len() {
        return None;
    }
    let cells = swaying().map(|(pixel, _)| cell_of(pixel)).collect::<BTreeSet<_>>().len();
    let textured = || {
        let corners = find_corners(&Strength::of(&footage.pictures[frame]), width.min(height) / (2 * CELLS), &[]);
        corners.iter().filter(|pixel| footage.is_clear(pixel, 0.0)).map(cell_of).collect::<BTreeSet<_>>().len()
    };
    (3 * cells < CELLS * CELLS && 3 * cells < textured()).then_some(cells)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::tracks::Sighting;
    use crate::reconstruct::frames::test_pattern::{frames_of, ground};

    /// How many of 100 slow tracks, spread over a square at the top left, remain.
    fn kept(side_px: usize, textured_px: usize) -> usize {
        let frames = frames_of(4, |k, x, y| if x.max(y) < textured_px { ground(k, x, y) } else { 0.5 });
        let track = |i: usize| -> Track {
            let pixel =
                |frame| Vector2::new((i % 10 * side_px / 10 + 2 * frame) as f32, (i / 10 * side_px / 10) as f32);
            (0..4).map(|frame| Sighting { frame, pixel: pixel(frame), sigma_px: 0.4 }).collect()
        };
        let mut tracks: Vec<Track> = (0..100).map(track).collect();
        let riders = drop_riders(&Footage::new(frames, None), &mut tracks);
        assert_eq!(riders.map(|riders| riders.frames), tracks.is_empty().then_some(4));
        tracks.len()
    }

    #[test]
    fn slow_tracks_are_riders_only_if_most_of_the_texture_cannot_be_followed() {
        assert_eq!([kept(80, 320), kept(230, 320), kept(80, 80)], [0, 100, 100]);
    }
}
