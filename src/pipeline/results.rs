//! The results of the stages, gathered by hop.

use hopmap_mission::Hop;

use super::stage::Stage;
use super::store::StageResult;

/// The stages that a hop has been through, in order.
pub struct HopResults<'a> {
    pub hop: &'a Hop,
    pub stages: Vec<StageResult>,
}

/// The stage's result, unless it is absent or a refusal.
pub fn result_of(stages: &[StageResult], stage: Stage) -> Option<&StageResult> {
    stages.iter().find(|result| result.record.stage == stage && result.record.refusal.is_none())
}

impl HopResults<'_> {
    pub fn get(&self, stage: Stage) -> Option<&StageResult> {
        result_of(&self.stages, stage)
    }

    /// Keeps a stage's outcome, and returns it if later stages can build on it.
    pub fn keep(&mut self, result: Option<StageResult>) -> Option<StageResult> {
        self.stages.extend(result.clone());
        result.filter(|result| result.record.refusal.is_none())
    }
}

/// A hop with a dense cloud.
pub struct ReconstructedHop<'a> {
    pub hop: &'a Hop,
    /// The hop's index among all of the mission's hops.
    pub index: usize,
    pub tracks: StageResult,
    pub scale: StageResult,
    pub dense: StageResult,
}
