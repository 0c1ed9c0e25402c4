//! The tables `[goal]`, `[[waypoints]]` and `[[keep_out]]`.

use hopmap_data::constraints::{Goal, Zone};
use nalgebra::Point2;
use serde::{Deserialize, Serialize};

use super::checks::Checker;
use super::checks::Rule::{Any, NotNegative, Positive};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GoalSettings {
    pub x_m: Option<f64>,
    pub y_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius_m: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ZoneSettings {
    name: Option<String>,
    x_m: Option<f64>,
    y_m: Option<f64>,
    radius_m: Option<f64>,
    polygon_m: Option<Vec<[f64; 2]>>,
}

impl GoalSettings {
    pub fn resolved(&self, least_radius_m: f64) -> Option<Goal> {
        Some(Goal {
            place_m: Point2::new(self.x_m?, self.y_m?),
            radius_m: self.radius_m.unwrap_or(0.0).max(least_radius_m),
        })
    }

    pub fn check_as_waypoint(&self, checker: &mut Checker) {
        if self.x_m.is_none() || self.y_m.is_none() {
            checker.refuse("waypoints", "each needs x_m and y_m");
        }
        checker.numbers("waypoints", self.x_m.into_iter().chain(self.y_m), Any);
        checker.numbers("waypoints.radius_m", self.radius_m, NotNegative);
    }
}

impl ZoneSettings {
    /// `None` unless it has a name, and is either a disc or a polygon.
    pub fn resolved(&self) -> Option<Zone> {
        let (corners_m, radius_m) = match (self.x_m, self.y_m, self.radius_m, &self.polygon_m) {
            (Some(x_m), Some(y_m), Some(radius_m), None) => (vec![Point2::new(x_m, y_m)], radius_m),
            (None, None, None, Some(corners_m)) if corners_m.len() >= 3 => {
                (corners_m.iter().map(|&corner_m| corner_m.into()).collect(), 0.0)
            }
            _ => return None,
        };
        Some(Zone { name: self.name.clone()?, corners_m, radius_m })
    }

    pub fn check(&self, checker: &mut Checker) {
        let Some(zone) = self.resolved() else {
            let which = self.name.as_ref().map_or("each zone".into(), |name| format!("`{name}`"));
            let needs = "a name, and either x_m, y_m and radius_m, or polygon_m with three corners or more";
            return checker.refuse("keep_out", format!("{which} needs {needs}"));
        };
        checker.numbers("keep_out", zone.corners_m.iter().flat_map(|corner_m| [corner_m.x, corner_m.y]), Any);
        checker.numbers("keep_out.radius_m", self.radius_m, Positive);
    }
}
