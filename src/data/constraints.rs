//! Where the hopper must go, and where it must not.

use nalgebra::{Point2, Vector2};
use serde::{Deserialize, Serialize};

/// A place to reach.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Goal {
    pub place_m: Point2<f64>,
    /// A hopper that stands this near has reached it.
    pub radius_m: f64,
}

/// The goal to head for after standing at each of these places in turn, and whether that is the last and is reached.
/// There must be a goal.
pub fn next_goal(goals: &[Goal], stands_m: &[Point2<f64>]) -> (Goal, bool) {
    let is_at = |goal: &Goal, stand_m: &Point2<f64>| (goal.place_m - stand_m).norm() <= goal.radius_m;
    let mut ahead = goals;
    for stand_m in stands_m {
        while let [first, rest @ ..] = ahead
            && !rest.is_empty()
            && is_at(first, stand_m)
        {
            ahead = rest;
        }
    }
    (ahead[0], ahead.len() == 1 && stands_m.last().is_some_and(|stand_m| is_at(&ahead[0], stand_m)))
}

/// Ground that the hopper must not touch: all that lies within `radius_m` of a polygon, which may be a single point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Zone {
    pub name: String,
    pub corners_m: Vec<Point2<f64>>,
    pub radius_m: f64,
}

impl Zone {
    /// Its edge as a ring that ends where it begins. A zone is a circle about one corner, or a polygon.
    pub fn outline_m(&self) -> Vec<Point2<f64>> {
        let around = |step: u32| {
            Vector2::new(f64::from(step % 72 * 5).to_radians().cos(), f64::from(step % 72 * 5).to_radians().sin())
        };
        match self.corners_m[..] {
            [centre_m] => (0..=72).map(|step| centre_m + around(step) * self.radius_m).collect(),
            _ => self.corners_m.iter().chain(self.corners_m.first()).copied().collect(),
        }
    }

    /// Whether a body of this radius touches it at a place.
    pub fn is_touched(&self, place_m: &Point2<f64>, body_radius_m: f64) -> bool {
        let edges = || self.corners_m.iter().zip(self.corners_m.iter().cycle().skip(1));
        let is_near = |(from_m, to_m): (&Point2<f64>, &Point2<f64>)| {
            let (edge_m, step_m): (Vector2<f64>, _) = (to_m - from_m, place_m - from_m);
            let along = (step_m.dot(&edge_m) / edge_m.norm_squared().max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            (step_m - edge_m * along).norm() <= self.radius_m + body_radius_m
        };
        // A place is inside if a ray from it crosses an odd number of edges.
        let is_crossed = |(from_m, to_m): &(&Point2<f64>, &Point2<f64>)| {
            let crossing_x_m = || from_m.x + (place_m.y - from_m.y) / (to_m.y - from_m.y) * (to_m.x - from_m.x);
            (from_m.y > place_m.y) != (to_m.y > place_m.y) && crossing_x_m() > place_m.x
        };
        edges().any(is_near) || edges().filter(is_crossed).count() % 2 == 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn goals_are_reached_in_their_order() {
        let goals = [0.0, 10.0, 20.0].map(|y_m| Goal { place_m: Point2::new(10.0, y_m), radius_m: 2.0 });
        let after = |ys_m: &[f64]| {
            let (goal, is_reached) =
                next_goal(&goals, &ys_m.iter().map(|&y_m| Point2::new(9.0, y_m)).collect::<Vec<_>>());
            (goal.place_m.y, is_reached)
        };
        assert_eq!([after(&[10.0, 20.0]), after(&[1.0, 5.0])], [(0.0, false), (10.0, false)]);
        assert_eq!([after(&[1.0, 10.0, 19.0]), after(&[1.0, 10.0, 19.0, 26.0])], [(20.0, true), (20.0, false)]);
    }

    #[test]
    fn a_zone_is_touched_inside_and_within_the_bodys_radius() {
        let zone = |corners_m: &[[f64; 2]], radius_m| Zone {
            name: String::new(),
            corners_m: corners_m.iter().map(|&corner_m| corner_m.into()).collect(),
            radius_m,
        };
        let ell = zone(&[[0.0, 0.0], [4.0, 0.0], [4.0, 1.0], [1.0, 1.0], [1.0, 4.0], [0.0, 4.0]], 0.0);
        let touched =
            [[0.5, 3.0], [2.0, 1.09], [2.0, 1.11], [3.0, 3.0], [-1.0, 1.0]].map(|at| ell.is_touched(&at.into(), 0.1));
        assert_eq!(touched, [true, true, false, false, false]);
        let disc = zone(&[[2.0, 2.0]], 1.0);
        assert_eq!([3.09, 3.11].map(|x_m| disc.is_touched(&Point2::new(x_m, 2.0), 0.1)), [true, false]);
    }
}
