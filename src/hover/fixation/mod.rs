//! What one frame shows of a target that is held by a fixation point.

pub mod matching;
pub mod navigator;
pub mod points;

use nalgebra::Vector2;
use serde::Serialize;

/// The side of the block that is matched.
pub const BLOCK_PX: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Designated,
    Tracked,
    /// A new point has taken over.
    Inherited,
    /// Nothing is known of the target in this frame.
    Lost,
    Recovered,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Fixation {
    pub state: State,
    pub fixation_px: Option<Vector2<f32>>,
    pub target_px: Option<Vector2<f32>>,
    /// Whether the target's own block was matched. If not, its place is only the offset's.
    pub target_seen: bool,
}

impl Fixation {
    pub const LOST: Self = Self { state: State::Lost, fixation_px: None, target_px: None, target_seen: false };
}

impl State {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}
