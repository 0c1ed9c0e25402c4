//! How far a hop's ground lies above an earlier hop's, before and after alignment.

use image::RgbImage;
use nalgebra::{Isometry3, Point2, Vector2};

use super::bands::{Bands, SMALL_SIDE_PX};
use super::sheet::{round_length, sheet};
use super::view::View;
use super::{NOT_SEEN, SAMPLE_STRIDE};
use crate::data::cloud::Cloud;
use crate::raster::Raster;
use crate::raster::grid::{Grid, Placement};
use crate::stats::{median, quantile};

const CELLS: usize = 174;
/// The white band, as a share of the picture's side.
const STEP_SHARE: f64 = 1e-3;

/// `poses` are `earlier_from_hop`, before and after. Both pictures share their window and their colours.
pub fn alignment_pictures(hop: &Cloud, earlier: &Cloud, poses: [Isometry3<f64>; 2]) -> Option<[RgbImage; 2]> {
    let places = || hop.points.iter().step_by(SAMPLE_STRIDE).map(|point| (poses[1] * point).xy());
    let centre_m = Point2::new(median(places().map(|place| place.x))?, median(places().map(|place| place.y))?);
    let side_m = 2.0 * quantile(places().map(|place| (place - centre_m).amax()), 0.8).filter(|m| m.is_normal())?;
    let (left_m, top_m) = (centre_m.x - side_m / 2.0, centre_m.y + side_m / 2.0);
    let placement = Placement { left_m, top_m, cell_m: side_m / CELLS as f64 };
    let base = mean_heights(earlier, &Isometry3::identity(), placement);
    let bands = Bands::about_zero(round_length(100.0 * STEP_SHARE * side_m).0, " cm");
    let draw = |title: &str, pose: &Isometry3<f64>| {
        let mut gaps_cm = mean_heights(hop, pose, placement);
        gaps_cm.cells.values.iter_mut().zip(&base.cells.values).for_each(|(own, base)| *own = 100.0 * (*own - base));
        let mut view = View::across(&gaps_cm, centre_m, Vector2::y(), SMALL_SIDE_PX);
        view.paint(|place_m| gaps_cm.at(place_m).map_or(NOT_SEEN, |&gap_cm| bands.colour(gap_cm)));
        let caption = match median(gaps_cm.cells.values.iter().map(|gap_cm| gap_cm.abs()).filter(|gap| !gap.is_nan())) {
            Some(gap_cm) => format!("Height over the earlier hop; median gap {gap_cm:.1} cm"),
            None => "The two hops share no ground here".into(),
        };
        sheet(view, title, &caption, "m", &bands.keys("not in both"))
    };
    Some(rayon::join(|| draw("Before alignment", &poses[0]), || draw("After alignment", &poses[1])).into())
}

fn mean_heights(cloud: &Cloud, pose: &Isometry3<f64>, placement: Placement) -> Grid<f64> {
    let mut sums = Grid { placement, cells: Raster::filled(CELLS, CELLS, (0.0, 0.0)) };
    for point in cloud.points.iter().map(|point| pose * point) {
        if let Some(cell) = sums.cell_of(&point.xy()) {
            sums.cells[cell] = (sums.cells[cell].0 + point.z, sums.cells[cell].1 + 1.0);
        }
    }
    Grid { placement, cells: sums.cells.map(|(sum, count)| sum / count) }
}
