//! A run's results in words.

use hopmap_data::calibration::Verdict;
use hopmap_data::placement::Motion;
use hopmap_data::site::{Decision, Forecast};
use hopmap_data::summary::{AlignmentSummary, HopSummary, LensSummary, LinkSummary, Status, Summary};
use nalgebra::Point3;

pub const ARBITRARY_SCALE: &str = "The scale is arbitrary and z is not up: lengths are not metres.";

/// A line for each hop, then the latest choices.
pub fn closing_lines(summary: &Summary) -> Vec<String> {
    let mut lines: Vec<String> = summary.hops.iter().map(|hop| format!("{}: {}", hop.name, outcome(hop))).collect();
    if !summary.is_metric {
        lines.push(ARBITRARY_SCALE.to_owned());
    }
    if let Some(last) = summary.hops.last() {
        lines.extend(last.landing.iter().map(next_hop));
        if let Some(recommended) = last.landing.first() {
            lines.extend(recommended.warnings.iter().map(|warning| format!("Doubt: {warning}")));
        }
    }
    lines
}

/// What became of a hop, in one line.
pub fn outcome(hop: &HopSummary) -> String {
    if let Some(failure) = &hop.failure {
        return format!("failed in {}: {}", failure.stage, failure.cause);
    }
    let listed = hop.frames_used + hop.frames_skipped.len();
    let codes: Vec<String> = hop.doubts.iter().map(|doubt| doubt.code.to_string()).collect();
    let parts = [
        hop.landmarks.map(|_| format!("{} of {listed} frames posed", hop.frames_used)),
        (!hop.frames_off_parabola.is_empty()).then(|| format!("{} off the parabola", hop.frames_off_parabola.len())),
        hop.estimated_camera.as_ref().map(|camera| format!("focal length estimated at {:.1} px", camera.focal_px())),
        hop.scale.as_ref().map(|scale| format!("scale sigma {:.3}%", scale.sigma.scale_pct)),
        hop.recording.as_ref().and(hop.alignment.as_ref()).and_then(throw),
        hop.points.map(|points| format!("{points} points")),
        hop.alignment.as_ref().filter(|alignment| !alignment.aligned).map(|_| "NOT aligned".into()),
        (!hop.doubts.is_empty()).then(|| format!("doubts: {}", codes.join(" "))),
    ];
    let known: Vec<String> = parts.into_iter().flatten().collect();
    match hop.status {
        Status::Pending => "not reconstructed yet".into(),
        _ if known.is_empty() => "done".into(),
        _ => known.join(", "),
    }
}

/// The lengths that a tape measure can check.
fn throw(alignment: &AlignmentSummary) -> Option<String> {
    let level_m = |place_m: Point3<f64>| (place_m - alignment.launch_m).xy().norm();
    let at_rest = alignment.rest_m.map(|rest_m| format!(" and at rest {:.2} m", level_m(rest_m))).unwrap_or_default();
    let (speed, touchdown_m) = (speed(alignment.velocity_mps.norm(), 2), level_m(alignment.touchdown_m?));
    Some(format!("launched at {speed} m/s, down {touchdown_m:.2} m{at_rest} from there"))
}

pub fn lens(lens: &LensSummary) -> String {
    let (camera, sigma) = (&lens.estimate, &lens.sigma);
    let verdict = match lens.verdict {
        Verdict::Kept => "agrees with the calibration, which is used",
        Verdict::Corrected => "used in place of the calibration",
        Verdict::Estimated => "used, as there is no calibration",
        Verdict::Held => "contradicts the calibration, which is used all the same",
    };
    format!(
        "focal length {:.1} px ± {:.2}%, principal point {:.1}, {:.1} ± {:.1} px, readout {:.1} ± {:.1} ms: {verdict}",
        camera.focal_px(),
        sigma.focal_pct.unwrap_or(0.0),
        camera.cx,
        camera.cy,
        sigma.centre_px.unwrap_or(0.0),
        1e3 * camera.readout_s,
        1e3 * sigma.readout_s.unwrap_or(0.0)
    )
}

/// How well a hop's ground fits an earlier one's, and what holds it in place.
pub fn link(LinkSummary { fit, .. }: &LinkSummary) -> String {
    let is_weak = |motion: Motion| fit.weak_directions.iter().any(|weak| weak.motion == motion);
    let loose = match (is_weak(Motion::Shift), is_weak(Motion::Turn)) {
        (true, true) => Some("position and heading"),
        (true, false) => Some("position"),
        (false, true) => Some("heading"),
        (false, false) => None,
    };
    let held_by = match (loose, fit.image_correlation) {
        (None, _) => "The ground's shape fixes the position and heading".into(),
        (Some(loose), Some(_)) => {
            format!("The ground is too even to fix the {loose} by its shape, so its markings were matched too")
        }
        (Some(loose), None) => format!(
            "The ground is too even to fix the {loose}, and no markings were matched, so the flights' own estimate counts"
        ),
    };
    format!(
        "{:.0}% of the ground is shared, and agrees within {:.1} mm. {held_by}.",
        fit.overlap_pct,
        1e3 * fit.residual_m
    )
}

pub fn next_hop(decision: &Decision) -> String {
    let on_body = decision.on_body.as_ref().and_then(|body| body.site);
    let on_body = on_body.map(|site| format!("; on the body, at ({:.5}, {:.5}, {:.5})", site.x, site.y, site.z));
    format!("Next hop by {}: {}{}", decision.method.name(), command(decision), on_body.unwrap_or_default())
}

/// A chance as a percentage. It is never shown as zero.
pub fn percent(chance: f64) -> String {
    if chance < 1e-4 { "under 0.01%".into() } else { format!("{:.2}%", 100.0 * chance) }
}

/// A speed with these decimals, and with more under 1 m/s, so that it keeps as many digits.
pub fn speed(speed_mps: f64, decimals: usize) -> String {
    let more = (-speed_mps.log10().floor()).clamp(0.0, 9.0) as usize;
    format!("{speed_mps:.*}", decimals + more)
}

fn risks(forecast: Forecast) -> String {
    format!("; risk {}, and {} after the bounce", percent(forecast.risk), percent(forecast.bounce_risk))
}

/// The launch that a decision commands, or why there is none.
pub fn command(decision: &Decision) -> String {
    match &decision.site {
        Some(site) => format!(
            "heading {:.1}°, launch angle {:.1}°, {} m/s, to ({:.2}, {:.2}), {:.2} m away{}",
            site.heading_deg,
            site.launch_angle_deg,
            speed(site.speed_mps, 4),
            site.x_m,
            site.y_m,
            site.distance_m,
            site.forecast.map(risks).unwrap_or_default()
        ),
        None => format!("no safe site: {}", decision.reason.as_deref().unwrap_or_default()),
    }
}
