//! Tracks over one frame.

use hopmap_data::tracks::{Sighting, Track, sighting_in};
use hopmap_raster::Raster;
use image::{Rgb, RgbImage};

use super::photo::{photo_view, place_of};
use super::sheet::{LegendSymbol, sheet};
use super::{SKY_BLUE, YELLOW};

const MAX_TRACKS: usize = 350;
/// A track of this many frames or more is drawn as long.
const LONG_FRAMES: usize = 5;

/// `grey` is the frame's brightness from 0 to 1, with its width and height halved `halvings` times.
pub fn tracks_picture(title: &str, grey: &Raster<f32>, halvings: u8, frame: usize, tracks: &[Track]) -> RgbImage {
    let reduction = 1 << halvings;
    let grey_at = |x: f64, y: f64| 255.0 * grey.sample(x as f32 / reduction as f32, y as f32 / reduction as f32);
    let full_size = (reduction * grey.width, reduction * grey.height);
    let mut view = photo_view(full_size, |x, y| Rgb([grey_at(x, y) as u8; 3]));
    let place = |sighting: &Sighting| place_of(sighting.at());
    let in_frame: Vec<_> = tracks.iter().filter_map(|track| Some((track, sighting_in(track, frame)?))).collect();
    let stride = in_frame.len().div_ceil(MAX_TRACKS).max(1);
    for (track, sighting) in in_frame.iter().step_by(stride) {
        let colour = if track.len() >= LONG_FRAMES { YELLOW } else { SKY_BLUE };
        let next = sighting_in(track, frame + 1).map(place);
        view.path(&[place(sighting)].into_iter().chain(next).collect::<Vec<_>>(), 1.0, colour);
        view.dot(&place(sighting), 1, colour);
    }
    let caption =
        format!("{} tracks, of which at most {MAX_TRACKS} are drawn with their step to the next frame", in_frame.len());
    let legend = [
        (LegendSymbol::Line(YELLOW), format!("{LONG_FRAMES} frames or more")),
        (LegendSymbol::Line(SKY_BLUE), "shorter".into()),
    ];
    sheet(view, title, &caption, "px", &legend)
}
