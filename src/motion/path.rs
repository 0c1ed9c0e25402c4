//! A flight that is quick to look up at any time.

use nalgebra::{Point3, Vector3};
use serde::{Deserialize, Serialize};

/// Where the centre of mass is at a time, and how it moves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub time_s: f64,
    pub position_m: Point3<f64>,
    pub velocity_mps: Vector3<f64>,
}

/// A cubic Hermite spline through states, which is exact for a parabola. The first and last pieces go on beyond its ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<State>", into = "Vec<State>")]
pub struct Path(Vec<State>);

impl TryFrom<Vec<State>> for Path {
    type Error = &'static str;

    fn try_from(states: Vec<State>) -> Result<Self, Self::Error> {
        let is_valid = states.len() >= 2 && states.is_sorted_by(|a, b| a.time_s < b.time_s);
        if is_valid { Ok(Self(states)) } else { Err("a path needs two states or more, in the order of their times") }
    }
}

impl From<Path> for Vec<State> {
    fn from(path: Path) -> Self {
        path.0
    }
}

impl Path {
    /// The states must be two or more, at rising times.
    pub(super) fn through(states: Vec<State>) -> Self {
        Self(states)
    }

    #[inline]
    pub fn at(&self, time_s: f64) -> State {
        let piece = self.0[1..self.0.len() - 1].partition_point(|state| state.time_s <= time_s);
        let (start, end) = (&self.0[piece], &self.0[piece + 1]);
        let span_s = end.time_s - start.time_s;
        let mean_mps = (end.position_m - start.position_m) / span_s;
        let square_mps = 3.0 * mean_mps - 2.0 * start.velocity_mps - end.velocity_mps;
        let cube_mps = start.velocity_mps + end.velocity_mps - 2.0 * mean_mps;
        let share = (time_s - start.time_s) / span_s;
        State {
            time_s,
            position_m: start.position_m
                + (start.velocity_mps + (square_mps + cube_mps * share) * share) * (share * span_s),
            velocity_mps: start.velocity_mps + (2.0 * square_mps + 3.0 * cube_mps * share) * share,
        }
    }

    pub fn states(&self) -> &[State] {
        &self.0
    }

    /// The same path after a change of frame or of unit.
    pub fn transformed(&self, new_from_old: &nalgebra::Similarity3<f64>) -> Self {
        let transform = |&State { time_s, position_m, velocity_mps }| State {
            time_s,
            position_m: new_from_old * position_m,
            velocity_mps: new_from_old * velocity_mps,
        };
        Self(self.0.iter().map(transform).collect())
    }
}
