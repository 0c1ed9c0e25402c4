//! What the reconstruction's doubts do to a choice.

use crate::data::doubt::Doubt;
use crate::data::site::Choice;
use crate::raster::grid::{NO, YES};

/// Names the doubts in the choice. If one makes a command unsafe, the choice loses its site, and no aim point is safe.
pub fn apply(mut choice: Choice, doubts: &[Doubt]) -> Choice {
    choice.decision.warnings.extend(doubts.iter().map(Doubt::to_string));
    let Some(cause) = doubts.iter().find(|doubt| doubt.withholds_command) else { return choice };
    choice.decision.site = None;
    choice.decision.reason = Some(format!("no command is given, because {cause}; select.accept_doubts overrules this"));
    choice.decision.alternatives.clear();
    choice.decision.plan_m.clear();
    choice.safe.cells.values.iter_mut().filter(|cell| **cell == YES).for_each(|cell| *cell = NO);
    choice.score.cells.values.iter_mut().filter(|score| score.is_finite()).for_each(|score| *score = 0.0);
    let risks = choice.risk.iter_mut().flat_map(|grid| &mut grid.cells.values);
    risks.filter(|risk| risk.is_finite()).for_each(|risk| *risk = 1.0);
    choice
}
