//! From heights, their sigmas and the catalogue of rocks to the chance of a hazard.
//!
//! A cell is a hazard if a rock within the vehicle's radius stands too high above the [`Base`], or if the base itself is
//! too steep or broken. The rock may have been [measured](super::measured) or [missed](super::missed).

use hopmap_data::rocks::Catalogue;
use hopmap_data::surface::HazardMap;
use hopmap_raster::filter::gaussian_blur;
use hopmap_raster::grid::Grid;
use hopmap_raster::morphology::dilated;
use hopmap_raster::{Raster, gaps};
use nalgebra::Point2;

use super::base::Base;
use super::relief::Relief;
use super::{Limits, measured, missed, pits};

/// An error of alignment under this many cells is within the rim that every hazard gets.
const LEAST_DRIFT_PX: f32 = 0.5;

pub struct Judged {
    pub map: HazardMap,
    /// The slopes of the base.
    pub slope_tangents: Raster<f32>,
}

/// `seen_from_m` is a place on the way from the cameras to the ground, where one is known.
pub fn judge(relief: Relief, catalogue: &Catalogue, limits: &Limits, seen_from_m: Option<Point2<f64>>) -> Judged {
    let placement = relief.heights_m.placement;
    let is_seen = gaps::covered(&relief.is_sampled, limits.gap_m / placement.cell_m);
    let touches_unseen = dilated(&is_seen.map(|&is_seen| u8::from(!is_seen)), limits.body_px(placement.cell_m));

    let base = Base::under(&relief, limits);
    let bumps = base.bumps(&relief, &is_seen, limits);
    let rocks: Vec<_> = catalogue.rocks().into_iter().map(|(_, rock)| rock).collect();
    let sight = missed::Sight::new(&relief, &is_seen, &bumps, catalogue, &rocks, limits);
    let by_measured = measured::chances(&relief, &bumps, &sight, &rocks, limits);
    let by_missed = sight.chances(placement.cell_m, limits);
    let (mut by_ground, slope_tangents) = base.chances(&relief, limits, seen_from_m);
    pits::add_all(&mut by_ground, &relief, &base, &catalogue.pits().copied().collect::<Vec<_>>(), limits);

    let chances = Raster::from_fn(is_seen.width, is_seen.height, |x, y| {
        let by_rocks = by_measured[(x, y)].max(by_missed[(x, y)]);
        let by_ground = by_ground[(x, y)].max(pits::missed_chance(relief.sigmas_m[(x, y)], limits));
        let chance = 1.0 - (1.0 - by_rocks) * (1.0 - by_ground);
        // Beside unseen ground a cell can be known to be a hazard, but not to be safe.
        let is_known = is_seen[(x, y)] && (touches_unseen[(x, y)] == 0 || chance > HazardMap::LIKELY);
        if is_known { chance } else { f32::NAN }
    });
    let cells = spread_by_drift(chances, &relief.drifts_m.map(|drift_m| drift_m / placement.cell_m as f32));
    Judged { map: HazardMap { heights_m: relief.heights_m, chances: Grid { placement, cells } }, slope_tangents }
}

/// Ground that an earlier hop mapped may lie elsewhere, so a cell takes on the chances of those around it.
fn spread_by_drift(mut chances: Raster<f32>, drifts_px: &Raster<f32>) -> Raster<f32> {
    let certain = chances.map(|chance| chance.min(1.0));
    let most_px = drifts_px.values.iter().copied().fold(0.0, f32::max).min(chances.width as f32);
    let levels_px = std::iter::successors(Some(LEAST_DRIFT_PX), |level_px| Some(2.0 * level_px));
    for level_px in levels_px.take_while(|&level_px| level_px < most_px) {
        let spread = gaussian_blur(&certain, most_px.min(2.0 * level_px));
        for ((chance, spread), &drift_px) in chances.values.iter_mut().zip(spread.values).zip(&drifts_px.values) {
            if drift_px > level_px && spread > *chance {
                *chance = spread;
            }
        }
    }
    chances
}
