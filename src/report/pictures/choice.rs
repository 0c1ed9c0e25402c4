//! One method's choice, centred on the hopper with the goal upward.

use image::RgbImage;
use imageproc::pixelops::interpolate;
use nalgebra::Vector2;

use super::sheet::{Key, label, sheet};
use super::view::{SIDE_PX, View};
use super::{BLUE, Colour, GREEN, GROUND, NOT_SEEN, PURPLE, SKY_BLUE, VERMILION, WHITE, YELLOW, ground_colours};
use crate::data::site::{Choice, Decision, Site, Situation};
use crate::data::surface::Orthoimage;
use crate::raster::grid::{NO, YES};

/// Drawn for a method whose limit is no ellipse.
const USUAL_SIGMAS: f64 = 3.0;

/// `situation`, `choice` and `ortho` must be in one frame; the picture is the same in any.
pub fn choice_picture(title: &str, choice: &Choice, ortho: &Orthoimage, situation: &Situation) -> RgbImage {
    let (launch_m, up, hopper) = (situation.launch_m.xy(), situation.goal_direction(), &situation.hopper);
    let mut view = View::across(&choice.safe, launch_m, up, SIDE_PX);
    let ground_at = ground_colours(ortho);
    view.paint(|place_m| match (ground_at(place_m), choice.ground.at(place_m)) {
        (Some(ground), Some(&YES)) if choice.safe.at(place_m) == Some(&YES) => tinted(ground, SKY_BLUE),
        (Some(ground), Some(&YES)) => ground,
        (Some(ground), Some(&NO)) => tinted(ground, VERMILION),
        _ => NOT_SEEN,
    });
    for radius_m in [hopper.min_hop_m, hopper.max_hop_m] {
        view.ellipse(&launch_m, [Vector2::x() * radius_m, Vector2::y() * radius_m], 1.2, WHITE);
    }
    let sigmas = choice.decision.sigmas.unwrap_or(USUAL_SIGMAS);
    let foresight = draw_foresight(&mut view, &choice.decision);
    if let Some(site) = &choice.decision.site {
        let along = (site.place_m() - launch_m).normalize() * sigmas;
        let half_axes_m = [along * site.sigma_along_m, Vector2::new(-along.y, along.x) * site.sigma_across_m];
        view.path(&[launch_m, site.place_m()], 1.2, YELLOW);
        view.ellipse(&site.place_m(), half_axes_m, 2.2, YELLOW);
        view.dot(&site.place_m(), 4, YELLOW);
    }
    view.dot(&launch_m, 5, WHITE);
    let to_goal_m = (situation.goal_m - launch_m).norm();
    let edge_m = launch_m + up * view.pixel_m * (f64::from(view.image.height()) / 2.0 - 34.0);
    label(&mut view, &edge_m, &format!("↑ goal, {to_goal_m:.1} m from the hopper"));
    let legend = [
        (Key::Area(tinted(GROUND, SKY_BLUE)), "safe to aim at".into()),
        (Key::Area(GROUND), "other fit ground".into()),
        (Key::Area(tinted(GROUND, VERMILION)), "unfit ground".into()),
        (Key::Area(NOT_SEEN), "not seen".into()),
        (Key::Dot(WHITE), "hopper".into()),
        (Key::Line(WHITE), format!("reach, {} to {} m", hopper.min_hop_m, hopper.max_hop_m)),
        (Key::Dot(YELLOW), "chosen site".into()),
        (Key::Line(YELLOW), format!("{sigmas}-sigma error ellipse")),
    ];
    sheet(view, title, &caption(&choice.decision), "m", &legend.into_iter().chain(foresight).collect::<Vec<_>>())
}

/// What only `risk` knows. Returns its part of the legend.
fn draw_foresight(view: &mut View, decision: &Decision) -> Vec<(Key, String)> {
    let Some((site, forecast)) = decision.site.and_then(|site| Some((site, site.forecast?))) else { return Vec::new() };
    view.path(&[&[site.place_m()], &decision.plan_m[..]].concat(), 1.2, GREEN);
    decision.alternatives.iter().for_each(|other| view.dot(&other.place_m(), 3, BLUE));
    view.dot(&forecast.rest_m, 3, PURPLE);
    vec![
        (Key::Dot(PURPLE), "expected place of rest".into()),
        (Key::Dot(BLUE), "next best sites".into()),
        (Key::Line(GREEN), "planned way on".into()),
    ]
}

fn tinted(ground: Colour, tint: Colour) -> Colour {
    interpolate(tint, ground, 0.65)
}

fn caption(decision: &Decision) -> String {
    match decision.site {
        Some(Site { distance_m, off_goal_deg, speed_mps, heading_deg, launch_angle_deg, forecast, .. }) => format!(
            "{distance_m:.2} m, {off_goal_deg:.0}° off the goal: launch at {speed_mps:.3} m/s, \
             heading {heading_deg:.1}°, {launch_angle_deg}° up{}",
            forecast.map(|it| format!("; risk {:.2}%", 100.0 * it.risk)).unwrap_or_default()
        ),
        None => format!("No safe site: {}", decision.reason.as_deref().unwrap_or_default()),
    }
}
