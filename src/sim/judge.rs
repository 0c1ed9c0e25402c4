//! Whether the true ground is a hazard to a hopper's body, and where a launch truly comes down.
//!
//! It shares no filter with the planner. A rock is what was placed on the bare ground, and a slope is that of the plane
//! under the body.

use hopmap_base::stats::median;
use hopmap_data::hopper::Hopper;
use hopmap_data::site::{Site, Situation};
use hopmap_geometry::plane::Plane;
use hopmap_motion::{Launch, Trajectory};
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, UNSEEN};
use nalgebra::{Point2, Point3, Vector2};

use super::random::{Purpose, Random};

/// Without the bare ground, its height is the median within this many of the hopper's radii.
const MEDIAN_RADII: f64 = 3.0;
/// A step toward the ground takes this share of the time that the gap would last, so that no rock is flown through.
const CAUTION: f64 = 0.25;
/// On a turning body a flight is followed for this many times its climb.
const PATH_CLIMBS: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct TrueGround<'a> {
    pub heights_m: &'a Grid<f32>,
    /// The same cells without their rocks, where that is known.
    pub bare_m: Option<&'a Raster<f32>>,
}

/// The share of the contacts that are on a hazard or off the map, or that never came.
pub fn share_on_hazards(contacts_m: &[Option<Point2<f64>>], hazards: &Grid<bool>) -> f64 {
    let is_good =
        |contact_m: &&Option<Point2<f64>>| contact_m.is_some_and(|place_m| hazards.at(&place_m) == Some(&false));
    1.0 - contacts_m.iter().filter(is_good).count() as f64 / contacts_m.len() as f64
}

/// Whether a mask has seen the ground of every contact. `shift_m` leads from the mask's frame to the true one.
pub fn are_all_seen(contacts_m: &[Option<Point2<f64>>], mask: &Grid<u8>, shift_m: &Vector2<f64>) -> bool {
    let is_seen = |place_m: &Point2<f64>| mask.at(&(place_m - shift_m)).is_some_and(|&mark| mark != UNSEEN);
    contacts_m.iter().all(|contact_m| contact_m.as_ref().is_some_and(is_seen))
}

impl TrueGround<'_> {
    /// Whether each cell is a hazard. Those beyond `reach_m` of the centre all count as hazards.
    pub fn hazards_within(&self, centre_m: &Point2<f64>, reach_m: f64, hopper: &Hopper) -> Grid<bool> {
        let Grid { placement, cells } = self.heights_m;
        let is_hazard = |x: usize, y: usize| {
            let place_m = placement.centre_of(x, y);
            (place_m - centre_m).norm() > reach_m || self.is_hazard(&place_m, hopper)
        };
        Grid { placement: *placement, cells: Raster::par_from_fn(cells.width, cells.height, is_hazard) }
    }

    /// Whether a rock, a pit or a step under the body exceeds `max_rock_m`, or the ground there is too steep.
    pub fn is_hazard(&self, place_m: &Point2<f64>, hopper: &Hopper) -> bool {
        let reach_m = hopper.radius_m.max(1.5 * self.heights_m.placement.cell_m);
        let under = self.heights_m.cells_around(place_m, reach_m).filter(|(_, step_m)| step_m.norm() <= reach_m);
        let at = |(cell, step_m): (_, Vector2<f64>)| {
            let bare_m = self.bare_height_m(cell, hopper);
            (Point3::from(step_m.push(bare_m)), f64::from(self.heights_m.cells[cell]) - bare_m)
        };
        let (bare_m, rocks_m): (Vec<_>, Vec<_>) = under.map(at).unzip();
        Plane::fit(bare_m.iter().copied()).is_none_or(|plane| {
            plane.normal.z.abs() < hopper.max_slope_deg.to_radians().cos()
                || bare_m.iter().any(|point_m| plane.height_of(point_m).abs() > hopper.max_rock_m / 2.0)
                || rocks_m.iter().any(|&height_m| height_m > hopper.max_rock_m)
        })
    }

    fn bare_height_m(&self, cell @ (x, y): (usize, usize), hopper: &Hopper) -> f64 {
        if let Some(bare_m) = self.bare_m {
            return bare_m[cell].into();
        }
        // Pairs of opposite cells cancel a slope.
        let Grid { placement, cells } = self.heights_m;
        let reach_px = (MEDIAN_RADII * hopper.radius_m / placement.cell_m) as f32;
        let pair_m = |k: u8| {
            let (down, right) = (2.4 * f32::from(k)).sin_cos();
            let run_px = reach_px * (f32::from(k) / 24.0).sqrt();
            let ends_m =
                [run_px, -run_px].map(|run_px| cells.sample(x as f32 + run_px * right, y as f32 + run_px * down));
            f64::from(ends_m[0] + ends_m[1]) / 2.0
        };
        median((1..=24).map(pair_m)).unwrap_or_default()
    }

    /// The first contacts of `count` launches by a command, with the hopper's errors. `None` is off the ground's edge.
    pub fn contacts_m(&self, command: &Site, situation: &Situation, count: usize) -> Vec<Option<Point2<f64>>> {
        let (hopper, mut random) = (&situation.hopper, Random::new(0, Purpose::Launch, 0));
        let fly = |_| {
            let mut from_m = situation.launch_m;
            from_m +=
                nalgebra::Vector2::from_fn(|_, _| hopper.position_sigma_m * random.normal()).push(-hopper.radius_m);
            self.contact_m(&with_errors(hopper, from_m, command, &mut random), situation)
        };
        (0..count).map(fly).collect()
    }

    fn contact_m(&self, launch: &Launch, Situation { hopper, dynamics, .. }: &Situation) -> Option<Point2<f64>> {
        let belly = Trajectory::new(launch, *dynamics);
        let span_s = PATH_CLIMBS * belly.velocity_mps.z / dynamics.gravity_mps2;
        let path = (!dynamics.is_parabolic() && span_s > 0.0).then(|| belly.path(span_s));
        let mut time_s = hopper.lift_off_m() / belly.velocity_mps.xy().norm();
        loop {
            let state = path.as_ref().map_or_else(|| belly.at(time_s), |path| path.at(time_s));
            let gap_m = state.position_m.z - self.heights_m.interpolated(&state.position_m.xy())?;
            if gap_m.is_nan() || gap_m <= 0.0 {
                return Some(state.position_m.xy());
            }
            let step_m = (CAUTION * gap_m).max(self.heights_m.placement.cell_m / 2.0);
            time_s += step_m / state.velocity_mps.norm().max(launch.speed_mps / 2.0);
        }
    }
}

/// The launch that a command gives.
pub fn with_errors(hopper: &Hopper, from_m: Point3<f64>, command: &Site, random: &mut Random) -> Launch {
    Launch {
        from_m,
        heading_rad: (command.heading_deg + hopper.angle_sigma_deg * random.normal()).to_radians(),
        elevation_rad: (command.launch_angle_deg + hopper.angle_sigma_deg * random.normal()).to_radians(),
        speed_mps: (command.speed_mps + hopper.speed_sigma_mps * random.normal()).max(command.speed_mps / 100.0),
    }
}

#[cfg(test)]
mod tests {
    use hopmap_testing::hopper::situation;

    use super::*;
    use crate::height_field::tests::sampled;

    #[test]
    fn hazards_are_tall_rocks_under_the_body_steep_ground_and_pits() {
        let block =
            |x: f64, y: f64, at: f64, height_m: f64| if (x - at).abs() < 0.1 && y.abs() < 0.1 { height_m } else { 0.0 };
        let bare_m = |x: f64, y| block(x, y, 4.0, -0.15) + 0.3 * (x - 5.0).clamp(0.0, 2.0) + 0.4 * (x - 7.0).max(0.0);
        let heights_m = sampled(|x, y| bare_m(x, y) + block(x, y, 1.0, 0.08) + block(x, y, 3.0, 0.12));
        for bare_m in [Some(&sampled(bare_m).cells), None] {
            let ground = TrueGround { heights_m: &heights_m, bare_m };
            let is_hazard = |x| ground.is_hazard(&Point2::new(x, 0.0), &situation().hopper);
            assert_eq!([1.0, 3.0, 3.17, 3.3, 6.0, 7.5].map(is_hazard), [false, true, true, false, false, true]);
            assert!(is_hazard(4.1) || bare_m.is_none());
        }
    }
}
