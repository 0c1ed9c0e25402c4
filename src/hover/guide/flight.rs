//! The closed loop. The craft knows its frames, its altimeter and the sun; the truth serves only to judge it.

use hopmap_base::error::Result;
use hopmap_landforms::expression::Expression;
use hopmap_landforms::recognise::{Settings, Terrain, level_brightness};
use hopmap_landforms::shading::{Light, Reflectance};
use hopmap_landforms::sites::{Site, best_sites};
use hopmap_raster::Raster;
use nalgebra::{Point3, Vector2, Vector3};
use serde::Serialize;

use super::craft::Hoverer;
use super::landscape::{self, Kind};
use super::pilot::{Axis, Thrusters};
use super::scene::{Demand, HoverScene};
use crate::fixation::navigator::Navigator;
use crate::fixation::{Fixation, State};

/// After this many frames in a row without the target, the plan is given up.
const MAX_LOST: usize = 12;
/// Sites this near to the image's edge, as a share of its side, are passed over: a descent would push them out of it.
const EDGE_SHARE: f64 = 0.1;
/// How much higher or lower than the ground under the craft the target may lie, for each metre from it.
const RELIEF_SLOPE: f64 = 0.05;

#[derive(Serialize)]
pub struct Leg {
    pub find: String,
    pub site: Site,
    /// The ground that the site's pixel showed, and what lies there.
    pub target_m: Point3<f64>,
    pub true_kind: Kind,
    /// From the place asked for, at the time asked for; and that over the altitude. Absent if the leg was not ended.
    pub miss_m: Option<f64>,
    pub miss_pct: Option<f64>,
    pub inheritances: usize,
    pub frames_lost: usize,
    pub pulses: usize,
}

pub struct Moment<'a> {
    pub time_s: f64,
    pub place_m: Point3<f64>,
    pub step: usize,
    pub frame: &'a Raster<f32>,
    pub sighting: Fixation,
    pub pulses_s: Vector3<f64>,
}

/// The legs, and why the plan ended early.
pub fn fly(
    scene: &HoverScene,
    demands: &[Expression],
    tell: &mut dyn FnMut(Moment) -> Result<()>,
) -> Result<(Vec<Leg>, Option<String>)> {
    let ((world, landforms), craft) = (landscape::build(scene), &scene.craft);
    let thrusters = Thrusters {
        acceleration_mps2: craft.thrust_mps2,
        shortest_s: craft.shortest_pulse_s,
        interval_s: craft.interval_s,
    };
    let (mut truth, mut axes, mut legs) =
        (Hoverer::new(scene, &world), [(); 3].map(|()| Axis::new(thrusters)), Vec::<Leg>::new());
    for (step, (demand, expression)) in scene.plan.iter().zip(demands).enumerate() {
        let (mut navigator, mut lost_in_a_row, mut is_confirmed) = (None::<Navigator>, 0, false);
        while truth.time_s + craft.interval_s / 2.0 <= demand.time_s {
            let Some((frame, altitude_m)) = truth.sense() else {
                return Ok((legs, Some(format!("at {} s the craft met the ground or left the scene", truth.time_s))));
            };
            let designated = navigator.is_none().then(|| designate(scene, &frame, expression)).flatten();
            let designated =
                designated.and_then(|it| Some((truth.ground_at(Vector2::new(it.0.x_px, it.0.y_px).cast())?, it)));
            let sighting = if let Some((target_m, (site, new, sighting))) = designated {
                let (find, true_kind) = (demand.find.clone(), landscape::kind_at(&world, &landforms, &target_m.xy()));
                legs.truncate(step);
                legs.push(Leg {
                    find,
                    site,
                    target_m,
                    true_kind,
                    miss_m: None,
                    miss_pct: None,
                    inheritances: 0,
                    frames_lost: 0,
                    pulses: 0,
                });
                axes.iter_mut().for_each(Axis::forget_place);
                navigator = Some(new);
                sighting
            } else {
                navigator.as_mut().map_or(Fixation::LOST, |navigator| navigator.follow(&frame))
            };
            // A target may have been designated in noise, so it counts only once a second frame has shown it.
            let is_held = !matches!(sighting.state, State::Designated | State::Lost);
            is_confirmed |= is_held;
            navigator.take_if(|_| sighting.state == State::Lost && !is_confirmed);
            let seen = sighting.target_px.filter(|_| is_held).map(|pixel| (pixel, altitude_m));
            let pulses_s = steer(scene, demand, &mut axes, seen, truth.time_s);
            if let Some(leg) = legs.get_mut(step) {
                leg.inheritances += usize::from(sighting.state == State::Inherited);
                leg.frames_lost += usize::from(sighting.state == State::Lost);
                leg.pulses += pulses_s.iter().filter(|&&length_s| length_s != 0.0).count();
            }
            tell(Moment { time_s: truth.time_s, place_m: truth.place_m, step, frame: &frame, sighting, pulses_s })?;
            lost_in_a_row = if is_held { 0 } else { lost_in_a_row + 1 };
            if lost_in_a_row == MAX_LOST {
                return Ok((
                    legs,
                    Some(format!("at {} s, {MAX_LOST} frames in a row had shown no target", truth.time_s)),
                ));
            }
            truth.fly(pulses_s);
        }
        let Some(leg) = legs.get_mut(step) else {
            return Ok((legs, Some(format!("no site was found for step {}", step + 1))));
        };
        let miss_m = (truth.place_m - Vector3::z() * demand.altitude_m - leg.target_m).norm();
        (leg.miss_m, leg.miss_pct) = (Some(miss_m), Some(100.0 * miss_m / demand.altitude_m));
    }
    Ok((legs, None))
}

fn designate(scene: &HoverScene, frame: &Raster<f32>, expression: &Expression) -> Option<(Site, Navigator, Fixation)> {
    let (sun, settings) =
        (&scene.sun, Settings { step_px: Settings::USUAL_STEP_PX, flat_deg: Settings::USUAL_FLAT_DEG });
    let light = Light {
        azimuth_deg: 90.0 - sun.heading_deg,
        elevation_deg: sun.elevation_deg,
        reflectance: Reflectance::Lambert,
    };
    let truth = Terrain::of_image(frame, &light, level_brightness(frame)?, Settings::USUAL_TOLERANCE, settings)
        .truth(expression);
    let is_inside = |at: usize| (EDGE_SHARE..1.0 - EDGE_SHARE).contains(&(at as f64 / frame.width as f64));
    let inner =
        Raster::from_fn(
            frame.width,
            frame.height,
            |x, y| if is_inside(x) && is_inside(y) { truth[(x, y)] } else { 0.0 },
        );
    let site = *best_sites(&inner, settings.step_px, 1).first()?;
    let (navigator, sighting) =
        Navigator::designate(frame, Some(Vector2::new(site.x_px, site.y_px).cast()), scene.craft.resights)?;
    Some((site, navigator, sighting))
}

/// `seen` is the target's pixel and the altimeter's reading. Without them the craft stops, by dead reckoning.
fn steer(
    scene: &HoverScene,
    demand: &Demand,
    axes: &mut [Axis; 3],
    seen: Option<(Vector2<f32>, f64)>,
    now_s: f64,
) -> Vector3<f64> {
    if let Some((pixel, altitude_m)) = seen {
        let (craft, pixel_m) = (&scene.craft, altitude_m / scene.craft.focal_px());
        let aside_m = pixel.cast().add_scalar((1.0 - craft.side_px as f64) / 2.0) * pixel_m;
        let height_sigma_m =
            (craft.altimeter_sigma_pct / 100.0 * altitude_m).hypot(RELIEF_SLOPE * aside_m.norm()).max(0.01);
        let level_sigma_m = (0.5 * pixel_m).hypot(height_sigma_m * aside_m.norm() / altitude_m);
        axes[0].measure(-aside_m.x, level_sigma_m);
        axes[1].measure(aside_m.y, level_sigma_m);
        axes[2].measure(altitude_m - demand.altitude_m, height_sigma_m);
    }
    axes.each_mut().map(|axis| axis.fire(seen.map(|_| demand.time_s - now_s))).into()
}
