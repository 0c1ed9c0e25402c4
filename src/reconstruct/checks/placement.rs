//! A hop's place in the site frame.

use hopmap_data::doubt::{Code, Doubt};
use hopmap_data::placement::HopPlacement;

/// `names` are those of the reconstructed hops, by which links count.
pub fn alignment(placement: &HopPlacement, names: &[&str]) -> Vec<Doubt> {
    let (position_m, heading_deg) = (placement.position_sigma_m, placement.heading_sigma_deg);
    let unaligned = (!placement.was_aligned_then()).then(|| {
        let finding = match placement.is_aligned {
            true => {
                "this hop was not aligned until later ones were flown, so its choice has an error of heading".into()
            }
            false => format!(
                "this hop is not aligned, so its place is known to {position_m:.1} m and its headings to \
                 {heading_deg:.0}° only"
            ),
        };
        let advice = "the risk leaves that out, so take a command's heading relative to this hop's ground track";
        Doubt::new(Code::NotAligned, position_m, finding, advice)
    });
    let unsettled = placement.links.iter().find(|link| !link.fit.is_converged).map(|link| {
        let name = names[link.earlier];
        let residual_m = link.fit.residual_m;
        let finding = format!("its alignment on {name} did not settle, at a residual of {residual_m:.3} m");
        Doubt::new(Code::AlignmentUnsettled, residual_m, finding, "look at the alignment's pictures in the report")
    });
    unaligned.into_iter().chain(unsettled).collect()
}

/// The goal is given from the mission's first launch. `lost` names the hops before the first that was reconstructed.
pub fn goal_frame(lost: &[&str]) -> Option<Doubt> {
    let finding = format!("the goal counts from the launch of {}, which has no reconstruction", lost.first()?);
    let advice = "reconstruct that hop, or take it out of the mission and give the goal from the next launch";
    Some(Doubt::new(Code::GoalFrameLost, lost.len() as f64, finding, advice).withholding_if(true))
}

/// The goal is lost too where a hop that this one is placed through, `name`, has a wrong scale or time.
pub fn placed_through_wrong_hop(name: &str) -> Doubt {
    let finding = format!("the way to the goal leads through {name}, whose scale or time is contradicted");
    let advice = "mend that hop, or take the hops up to it out of the mission and give the goal from the next launch";
    Doubt::new(Code::GoalFrameLost, 1.0, finding, advice).withholding_if(true)
}
