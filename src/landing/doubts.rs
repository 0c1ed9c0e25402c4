//! What the reconstruction's doubts do to a choice.

use std::f64::consts::FRAC_1_SQRT_2;

use serde::{Deserialize, Serialize};

use crate::data::doubt::Doubt;
use crate::data::flight::FlightSigmas;
use crate::data::hopper::Hopper;
use crate::data::site::Choice;
use crate::raster::grid::{NO, YES};

/// The errors of the map that widen the landing scatter.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MapSigmas {
    pub scale_sigma_pct: f64,
    #[serde(default)]
    pub vertical_sigma_deg: f64,
    #[serde(default)]
    pub gravity_sigma_pct: f64,
}

impl MapSigmas {
    pub fn new(flight: &FlightSigmas, gravity_sigma_pct: f64) -> Self {
        Self { scale_sigma_pct: flight.scale_pct, vertical_sigma_deg: flight.vertical_deg, gravity_sigma_pct }
    }

    /// A wrong scale moves the ground under a hop, so it counts as an error of position at the longest one. A wrong
    /// vertical raises that ground, which the falling hopper then meets sooner.
    pub fn widen(&self, hopper: Hopper) -> Hopper {
        // Gravity errs twice in the same way, in the map and in the command's speed. The scale's sigma holds one part
        // of the four that this makes of its variance.
        let by_scale_m = self.scale_sigma_pct.hypot(3f64.sqrt() * self.gravity_sigma_pct) / 100.0 * hopper.max_hop_m;
        let rise_m = self.vertical_sigma_deg.to_radians() * FRAC_1_SQRT_2 * hopper.max_hop_m;
        let by_map_m = by_scale_m.hypot(rise_m / hopper.launch_angle_deg.to_radians().tan());
        Hopper { position_sigma_m: hopper.position_sigma_m.hypot(by_map_m), ..hopper }
    }
}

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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::site::tests::situation;

    #[test]
    fn an_uncertain_scale_or_vertical_widens_the_scatter() {
        let sigmas = MapSigmas { scale_sigma_pct: 100.0 * 0.12 / 7.0, ..MapSigmas::default() };
        assert!((sigmas.widen(situation().hopper).position_sigma_m - 0.13).abs() < 1e-12);
        let half_pct = sigmas.scale_sigma_pct / 2.0;
        let by_gravity = MapSigmas { scale_sigma_pct: half_pct, gravity_sigma_pct: half_pct, ..sigmas };
        assert!((by_gravity.widen(situation().hopper).position_sigma_m - 0.13).abs() < 1e-12);
        let tilted = MapSigmas { vertical_sigma_deg: (0.12 / 7.0 * 2f64.sqrt()).to_degrees(), ..MapSigmas::default() };
        let hopper = Hopper { launch_angle_deg: 45.0, ..situation().hopper };
        assert!((tilted.widen(hopper).position_sigma_m - 0.13).abs() < 1e-12);
    }
}
