//! What makes a place a hazard, in a user's words.

use hopmap_data::hopper::Hopper;
use hopmap_data::surface::HazardMap;
use nalgebra::Point2;

use super::Limits;
use super::base::Base;
use crate::project::Settings;

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("ground that was not seen")]
    Unseen,
    #[error(
        "a rock or a step that is mapped {height_m:.2} m high, with a chance of {chance_pct:.0}% that it is over the limit,"
    )]
    Rock { height_m: f32, chance_pct: f32 },
    #[error("a slope that is mapped at {slope_deg:.0}°, with a chance of {chance_pct:.0}% that it is over the limit,")]
    Slope { slope_deg: f32, chance_pct: f32 },
}

/// Whichever of the rocks and the slope there is nearer to its limit, and where that lies.
pub fn cause_at(map: &HazardMap, place_m: &Point2<f64>, hopper: &Hopper, settings: &Settings) -> (Cause, Point2<f64>) {
    let Some(cell) = map.chances.cell_of(place_m).filter(|&cell| !map.chances.cells[cell].is_nan()) else {
        return (Cause::Unseen, *place_m);
    };
    let (limits, chance_pct) = (Limits::of(hopper, settings), 100.0 * map.chances.cells[cell]);
    let base = Base::under(&map.heights_m, &limits);
    let heights_m = base.bumps_m(&map.heights_m.cells, &limits).zip_map(&base.drops_m(&limits), f32::max);
    let under_body = map.heights_m.cells_around(place_m, hopper.radius_m + map.heights_m.placement.cell_m);
    let tallest =
        under_body.map(|(cell, step_m)| (heights_m[cell], place_m + step_m)).max_by(|a, b| a.0.total_cmp(&b.0));
    let slope_deg = base.slope_tangents()[cell].atan().to_degrees();
    match tallest.filter(|(height_m, _)| height_m / base.max_rock_m > slope_deg / hopper.max_slope_deg as f32) {
        Some((height_m, summit_m)) => (Cause::Rock { height_m, chance_pct }, summit_m),
        None => (Cause::Slope { slope_deg, chance_pct }, *place_m),
    }
}
