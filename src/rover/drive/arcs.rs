//! The local planner of Ibrahim and others: of a fan of turn-and-straight paths through what the camera sees, the one
//! that promises the easiest way to the goal. It knows no obstacles, only harder and easier ground.

use std::f64::consts::TAU;

use hopmap_data::limits::within;
use hopmap_raster::grid::Grid;
use nalgebra::Point2;
use serde::Deserialize;

use crate::data::Stance;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub track_m: f64,
    pub wheelbase_m: f64,
    pub min_turn_radius_m: f64,
    /// The step at which a path is costed.
    pub sample_m: f64,
    /// The way from one plan to the next.
    pub replan_m: f64,
    /// On the cost, where the two wheels are on unlike ground.
    pub unlike_factor: f64,
    /// The weight of the ground at the goal, which stands for all that is not seen.
    pub goal_weight: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            track_m: 0.282,
            wheelbase_m: 0.22,
            min_turn_radius_m: 0.4,
            sample_m: 0.005,
            replan_m: 0.1,
            unlike_factor: 1.5,
            goal_weight: 1.0,
        }
    }
}

impl Settings {
    /// A bound on the places at which one plan is costed, with so many targets within `range_m`.
    pub fn most_samples(&self, targets: i32, range_m: f64) -> f64 {
        let widest_m = f64::from(STEERINGS) * (self.min_turn_radius_m + self.wheelbase_m);
        let longest_m = (2.0 * range_m * f64::from(targets)).max(range_m + (TAU + 2.0) * widest_m);
        2.0 * f64::from(STEERINGS) * longest_m / self.sample_m
    }

    pub fn check(&self) -> Result<(), String> {
        within("track_m", self.track_m, 0.01..=10.0)?;
        within("wheelbase_m", self.wheelbase_m, 0.01..=10.0)?;
        within("min_turn_radius_m", self.min_turn_radius_m, 0.01..=50.0)?;
        within("sample_m", self.sample_m, 0.002..=1.0)?;
        within("replan_m", self.replan_m, 0.02..=10.0)?;
        within("unlike_factor", self.unlike_factor, 1.0..=100.0)?;
        within("goal_weight", self.goal_weight, 1.0..=1000.0)
    }
}

/// Steering angles to each side.
const STEERINGS: u32 = 4;
/// Two weights further apart than this share are of unlike ground.
const UNLIKE_SHARE: f64 = 0.2;
/// Costs closer than this share are a tie.
const TIE_SHARE: f64 = 1e-6;

/// A turn, and then a straight run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Path {
    /// Positive to the left.
    curvature_pm: f64,
    turn_m: f64,
    pub length_m: f64,
}

impl Path {
    /// `None` if the target lies inside the circle.
    fn to(from: &Stance, target_m: &Point2<f64>, curvature_pm: f64) -> Option<Self> {
        let (step_m, radius_m) = (target_m - from.place_m, curvature_pm.abs().recip());
        // Mirrored into a left turn, and counted from the circle's centre.
        let (ahead_m, aside_m) =
            (step_m.dot(&from.ahead()), step_m.dot(&from.left()) * curvature_pm.signum() - radius_m);
        let straight_m = Some(ahead_m * ahead_m + aside_m * aside_m - radius_m * radius_m)
            .filter(|it| *it >= -1e-12)?
            .max(0.0)
            .sqrt();
        let turn_m =
            radius_m * ((aside_m.atan2(ahead_m) + radius_m.atan2(straight_m) + 1e-9).rem_euclid(TAU) - 1e-9).max(0.0);
        Some(Self { curvature_pm, turn_m, length_m: turn_m + straight_m })
    }

    pub fn stance_after(&self, from: &Stance, way_m: f64) -> Stance {
        let turn_m = way_m.min(self.turn_m);
        from.advanced(turn_m, turn_m * self.curvature_pm).advanced(way_m - turn_m, 0.0)
    }
}

pub struct Planner<'a> {
    pub settings: &'a Settings,
    /// The weights of the ground seen so far; NaN elsewhere.
    pub known: &'a Grid<f32>,
    pub goal_m: Point2<f64>,
}

impl Planner<'_> {
    /// `targets_m` lie on the far border of the visible region, from right to left. Ties go right.
    pub fn plan(&self, from: &Stance, targets_m: &[Point2<f64>]) -> Path {
        let (radius_m, to_goal_m) = (self.settings.min_turn_radius_m, (self.goal_m - from.place_m).norm());
        let reach_m = targets_m.iter().map(|target_m| (target_m - from.place_m).norm()).fold(0.0, f64::max);
        // So near, the goal may lie in sight or inside a turning circle beyond the border. All paths then end on it.
        let is_near = to_goal_m - reach_m < 2.0 * radius_m;
        let targets_m = if is_near { std::slice::from_ref(&self.goal_m) } else { targets_m };
        let paths =
            targets_m.iter().flat_map(|target_m| self.curvatures_pm().filter_map(|it| Path::to(from, target_m, it)));
        // The long way round a circle is of use only for a goal that the tightest turn toward it would miss.
        let direct = paths.filter(|path| is_near || path.turn_m * path.curvature_pm.abs() < TAU / 4.0);
        let cheaper =
            |best: (f64, Path), next: (f64, Path)| if next.0 < best.0 * (1.0 - TIE_SHARE) { next } else { best };
        let straight_on = Path { curvature_pm: 0.0, turn_m: 0.0, length_m: self.settings.replan_m };
        direct.map(|path| (self.cost(from, &path, is_near), path)).reduce(cheaper).map_or(straight_on, |best| best.1)
    }

    /// Of even steps of the steering angle, from the hardest right. A straight run is a turn of no length.
    fn curvatures_pm(&self) -> impl Iterator<Item = f64> {
        let Settings { wheelbase_m, min_turn_radius_m, .. } = *self.settings;
        let step_rad = wheelbase_m.atan2(min_turn_radius_m) / f64::from(STEERINGS);
        let steps = (1..=STEERINGS).rev().map(|k| -f64::from(k)).chain((1..=STEERINGS).rev().map(f64::from));
        steps.map(move |step| (step * step_rad).tan() / wheelbase_m)
    }

    /// The paper's equations 5 to 8.
    fn cost(&self, from: &Stance, path: &Path, ends_at_goal: bool) -> f64 {
        let steps = (path.length_m / self.settings.sample_m).ceil().max(1.0);
        let mut wheels = [self.settings.goal_weight; 2];
        let (mut last, mut seen) = (self.under_wheels(from, &mut wheels), 0.0);
        for step in 1..=steps as u32 {
            let now = self.under_wheels(&path.stance_after(from, path.length_m * f64::from(step) / steps), &mut wheels);
            (last, seen) = (now, seen + path.length_m / steps * (last + now) / 2.0);
        }
        let (end, tightest_pm) = (path.stance_after(from, path.length_m), self.settings.min_turn_radius_m.recip());
        let beyond = [-tightest_pm, tightest_pm].into_iter().filter_map(|it| Path::to(&end, &self.goal_m, it));
        let beyond_m = if ends_at_goal { 0.0 } else { beyond.map(|path| path.length_m).fold(f64::INFINITY, f64::min) };
        seen + (last + self.settings.goal_weight) / 2.0 * beyond_m
    }

    /// A wheel on ground that was not seen keeps the weight that it last had.
    fn under_wheels(&self, stance: &Stance, wheels: &mut [f64; 2]) -> f64 {
        let aside_m = stance.left() * self.settings.track_m / 2.0;
        for (weight, place_m) in wheels.iter_mut().zip([stance.place_m + aside_m, stance.place_m - aside_m]) {
            *weight = self.known.at(&place_m).filter(|it| !it.is_nan()).map_or(*weight, |&known| known.into());
        }
        let mean = (wheels[0] + wheels[1]) / 2.0;
        if (wheels[0] - wheels[1]).abs() > UNLIKE_SHARE * mean { self.settings.unlike_factor * mean } else { mean }
    }
}

#[cfg(test)]
mod tests {
    use hopmap_raster::Raster;
    use hopmap_raster::grid::Placement;

    use super::*;

    #[test]
    fn a_turn_and_straight_ends_on_its_target_from_any_side() {
        let from = Stance { place_m: Point2::new(1.0, -1.0), heading_rad: 0.7 };
        for (k, curvature_pm) in (0..24).map(f64::from).flat_map(|k| [(k, 2.0), (k, -0.9)]) {
            let target_m = from.place_m + nalgebra::Vector2::new(k.cos(), k.sin()) * 3.0;
            let path = Path::to(&from, &target_m, curvature_pm).unwrap();
            assert!((path.stance_after(&from, path.length_m).place_m - target_m).norm() < 1e-7);
        }
        assert_eq!(Path::to(&from, &(from.place_m + from.left() * 0.5), 2.0), None);
        assert!((Path::to(&from, &(from.place_m + from.ahead()), -2.0).unwrap().length_m - 1.0).abs() < 1e-7);
    }

    #[test]
    fn wheels_on_unlike_ground_cost_more_and_a_tie_goes_right() {
        let placement = Placement { left_m: -5.0, top_m: 5.0, cell_m: 0.5 };
        let ground =
            |left: f32| Grid { placement, cells: Raster::from_fn(20, 20, |_, row| if row < 10 { left } else { 1.0 }) };
        let (settings, from, goal_m) = (&Settings::default(), Stance::default(), Point2::new(4.0, 0.0));
        let straight = Path::to(&from, &Point2::new(1.0, 0.0), 1.0).unwrap();
        let cost = Planner { settings, known: &ground(3.0), goal_m }.cost(&from, &straight, false);
        assert!((cost - (3.0 + (3.0 + 1.0) / 2.0 * 3.0)).abs() < 1e-6, "{cost}");
        let path = Planner { settings, known: &ground(1.0), goal_m }
            .plan(&from, &[Point2::new(1.0, -0.3), Point2::new(1.0, 0.3)]);
        assert!(path.curvature_pm < 0.0);
    }
}
