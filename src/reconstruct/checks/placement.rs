//! A hop's place in the site frame.

use std::f64::consts::SQRT_2;

use hopmap_data::doubt::{Code, Doubt};
use hopmap_data::placement::{HEADING_SIGMA_RAD, HopPlacement};
use nalgebra::Vector2;

use super::{CONFLICTING_SIGMAS, UNSAFE_MISS_PCT};

/// A link has four residuals, whose length chance keeps under this.
const FALSE_LINK_SIGMAS: f64 = 6.0;
/// A place of rest is worth stating if it is known to this share of a bounce.
const STATED_REST_SHARE: f64 = 0.1;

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
        let advice = "a hop that is absent or out of order would put it further off; check that first";
        Doubt::new(Code::NotAligned, position_m, finding, advice)
    });
    let unsettled = placement.links.iter().find(|link| !link.fit.is_converged).map(|link| {
        let name = names[link.earlier];
        let residual_m = link.fit.residual_m;
        let finding = format!("its alignment on {name} did not settle, at a residual of {residual_m:.3} m");
        Doubt::new(Code::AlignmentUnsettled, residual_m, finding, "look at the alignment's pictures in the report")
    });
    let contradicted = placement.links.iter().find(|link| link.misfit_sigmas > FALSE_LINK_SIGMAS).map(|link| {
        let (name, sigmas) = (names[link.earlier], link.misfit_sigmas);
        let finding =
            format!("its alignment on {name} contradicts the other links by {sigmas:.0} sigmas, and counts for little");
        Doubt::new(Code::LinkConflict, sigmas, finding, "look at the merged map where the two hops overlap")
    });
    let deformed = placement.links.iter().find_map(|link| {
        let (name, pct) = (names[link.earlier], link.conflict_pct?);
        let finding =
            format!("its ground differs from that of {name} by about {pct:.1}% in scale or slope, beyond their sigmas");
        let advice = "check the frames' times and the lens of both hops";
        Some(Doubt::new(Code::LinkConflict, pct, finding, advice).withholding_if(pct > UNSAFE_MISS_PCT))
    });
    [unaligned, unsettled, contradicted, deformed].into_iter().flatten().collect()
}

/// What is known of the way from the hop before to this one's launch.
#[derive(Clone, Copy, PartialEq)]
pub enum Arrival {
    Bounce,
    /// The hop before states its place of rest.
    StatedRest,
    /// A thrown camera may have been carried anywhere.
    Carried,
}

/// The launch that the ground shows, against where the hop `before` ended.
pub fn launch_place(placement: &HopPlacement, before: &str, arrival: Arrival) -> Option<Doubt> {
    let (miss_m, bounce_m) = (placement.correction_m, placement.reckoned_sigma_m?);
    let finding = format!("its launch lies {miss_m:.2} m from where {before} ended");
    if miss_m > CONFLICTING_SIGMAS * bounce_m {
        let advice =
            "check that no hop is absent, doubled or out of order; for so long a bounce, set align.bounce_sigma_m";
        return Some(
            Doubt::new(Code::LaunchPlace, miss_m, finding, advice).withholding_if(arrival != Arrival::Carried),
        );
    }
    let doubt = Doubt::new(Code::LaunchPlace, miss_m, finding, format!("check rest_offset_m of {before}"));
    (arrival == Arrival::StatedRest && miss_m > CONFLICTING_SIGMAS * STATED_REST_SHARE * bounce_m).then_some(doubt)
}

/// A stated place of rest against the one that frames show. Both are level steps from the touchdown.
pub fn rest_place(stated_m: &Vector2<f64>, seen_m: &Vector2<f64>, position_sigma_m: f64) -> Option<Doubt> {
    let miss_m = (stated_m - seen_m).norm();
    let finding = format!(
        "its frames show it at rest at [{:.2}, {:.2}] from the touchdown, {miss_m:.2} m from its rest_offset_m",
        seen_m.x, seen_m.y
    );
    let doubt = Doubt::new(Code::RestPlace, miss_m, finding, "correct rest_offset_m, or remove it to go by the frames");
    (miss_m > CONFLICTING_SIGMAS * position_sigma_m).then(|| doubt.withholding_if(true))
}

/// The stated headings against the ground, for the last of these hops. The first hop's heading turns the whole map, so it
/// is in doubt unless more hops agree with it, itself among them, than do not.
pub fn headings(placements: &[&HopPlacement], names: &[&str]) -> Option<Doubt> {
    let misses_deg = || placements.iter().zip(names).filter_map(|(it, name)| Some((it.heading_miss_deg?, name)));
    let is_wrong = |miss_deg: f64| miss_deg.abs() > CONFLICTING_SIGMAS * SQRT_2 * HEADING_SIGMA_RAD.to_degrees();
    let wrong_count = misses_deg().filter(|(miss_deg, _)| is_wrong(*miss_deg)).count();
    let is_map_in_doubt = 2 * wrong_count > misses_deg().count();
    let (miss_deg, name) = misses_deg().rfind(|(miss_deg, _)| is_wrong(*miss_deg))?;
    let finding = format!("on the ground of {}, {name} heads {miss_deg:+.0}° from its stated heading", names[0]);
    let advice = "check heading_deg of both, which runs anticlockwise from +x and is no compass bearing";
    let doubt = Doubt::new(Code::HeadingConflict, miss_deg, finding, advice).withholding_if(is_map_in_doubt);
    (is_map_in_doubt || *name == names[placements.len() - 1]).then_some(doubt)
}

/// Nothing but dead reckoning tells where a hop without links lies, and the lack of links speaks against that.
pub fn place_unknown() -> Doubt {
    let finding = "no chain of links joins this hop to the first, so the way to the goal is not known";
    let advice = "add any hop that is absent, or take the hops before this one out and give the goal from its launch";
    Doubt::new(Code::GoalFrameLost, 0.0, finding, advice).withholding_if(true)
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
