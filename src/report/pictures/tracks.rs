//! Tracks over one frame.

use image::{Rgb, RgbImage};

use super::photo::{photo_view, place_of};
use super::sheet::{Key, sheet};
use super::{SKY_BLUE, YELLOW};
use crate::data::tracks::{Sighting, Track, sighting_in};
use crate::raster::Raster;

const MOST_TRACKS: usize = 350;
const LONG_FRAMES: usize = 5;

/// `grey` is the frame from 0 to 1, halved `halvings` times.
pub fn tracks_picture(title: &str, grey: &Raster<f32>, halvings: u8, frame: usize, tracks: &[Track]) -> RgbImage {
    let (size, place) = (1 << halvings, |seen: &Sighting| place_of(seen.at()));
    let level = |x: f64, y: f64| 255.0 * grey.sample(x as f32 / size as f32, y as f32 / size as f32);
    let mut view = photo_view((size * grey.width, size * grey.height), |x, y| Rgb([level(x, y) as u8; 3]));
    let here: Vec<_> = tracks.iter().filter_map(|track| Some((track, sighting_in(track, frame)?))).collect();
    for (track, seen) in here.iter().step_by(here.len().div_ceil(MOST_TRACKS).max(1)) {
        let colour = if track.len() >= LONG_FRAMES { YELLOW } else { SKY_BLUE };
        let next = sighting_in(track, frame + 1).map(place);
        view.path(&[place(seen)].into_iter().chain(next).collect::<Vec<_>>(), 1.0, colour);
        view.dot(&place(seen), 1, colour);
    }
    let caption =
        format!("{} tracks, of which at most {MOST_TRACKS} are drawn with their step to the next frame", here.len());
    let legend =
        [(Key::Line(YELLOW), format!("{LONG_FRAMES} frames or more")), (Key::Line(SKY_BLUE), "shorter".into())];
    sheet(view, title, &caption, "px", &legend)
}
