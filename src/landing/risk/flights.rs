//! One command, flown many times over the map with the hopper's errors, and on to rest.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use nalgebra::{Point2, Vector2, Vector3};

use crate::data::site::{Forecast, Site, Situation};
use crate::data::surface::HazardMap;
use crate::motion::{Launch, Trajectory};
use crate::raster::Raster;
use crate::raster::morphology::dilated;
use crate::stats::median;

const LAUNCHES: usize = 2048;
/// Of those, the first are followed to rest.
const BOUNCES: usize = 192;
/// A flight crosses this many cells at a time where it is above them all.
const BLOCK_CELLS: usize = 8;

/// In sigmas: speed, elevation, heading, x and y. Halton points cover the tails more evenly than random ones.
static ERRORS: LazyLock<Vec<[f64; 5]>> = LazyLock::new(|| {
    let halton = |index: usize, base: usize| {
        let digits = std::iter::successors(Some(index), |rest| (*rest >= base).then_some(rest / base));
        digits.zip(1..).map(|(rest, place)| (rest % base) as f64 / (base as f64).powi(place)).sum::<f64>()
    };
    let normals = |index, [first, second]: [usize; 2]| {
        let (length, (sin, cos)) = ((-2.0 * halton(index, first).ln()).sqrt(), (TAU * halton(index, second)).sin_cos());
        [length * cos, length * sin]
    };
    let errors = |index| {
        let [[speed, x], [elevation, y], [heading, _]] = [[2, 7], [3, 11], [5, 13]].map(|bases| normals(index, bases));
        [speed, elevation, heading, x, y]
    };
    (1..=LAUNCHES).map(errors).collect()
});

pub struct Flights<'a> {
    map: &'a HazardMap,
    situation: &'a Situation,
    /// The highest ground of each block and the eight around it.
    ceilings_m: Raster<f32>,
}

struct Contact {
    place_m: Point2<f64>,
    velocity_mps: Vector3<f64>,
}

impl<'a> Flights<'a> {
    pub fn new(map: &'a HazardMap, situation: &'a Situation) -> Self {
        let heights_m = &map.heights_m.cells;
        let [width, height] = [heights_m.width, heights_m.height].map(|side| side.div_ceil(BLOCK_CELLS));
        let mut tops_m = Raster::filled(width, height, f32::NEG_INFINITY);
        for y in 0..heights_m.height {
            for (top_m, block) in tops_m.row_mut(y / BLOCK_CELLS).iter_mut().zip(heights_m.row(y).chunks(BLOCK_CELLS)) {
                *top_m = block.iter().copied().fold(*top_m, f32::max);
            }
        }
        Self { map, situation, ceilings_m: dilated(&tops_m, 1.5) }
    }

    /// Whether the launch without errors comes down within a cell of its site.
    pub fn arrives(&self, site: &Site) -> bool {
        (self.fly(site, &[0.0; 5]).place_m - site.place_m()).norm() <= self.map.heights_m.placement.cell_m
    }

    pub fn forecast(&self, site: &Site) -> Forecast {
        let contacts: Vec<Contact> = ERRORS.iter().map(|errors| self.fly(site, errors)).collect();
        let rests_m: Vec<Point2<f64>> = contacts[..BOUNCES].iter().map(|contact| self.rest_m(contact)).collect();
        let ends_badly =
            |(contact, rest_m): (&Contact, _)| (self.chance(rest_m) - self.chance(&contact.place_m)).max(0.0);
        let middle = |axis: usize| median(rests_m.iter().map(|rest_m| rest_m[axis])).unwrap_or_default();
        Forecast {
            risk: contacts.iter().map(|contact| self.chance(&contact.place_m)).sum::<f64>() / LAUNCHES as f64,
            bounce_risk: contacts.iter().zip(&rests_m).map(ends_badly).sum::<f64>() / BOUNCES as f64,
            rest_m: Point2::new(middle(0), middle(1)),
        }
    }

    /// Unknown ground counts as a hazard, and so does all beyond the map.
    fn chance(&self, place_m: &Point2<f64>) -> f64 {
        self.map.chances.at(place_m).map_or(1.0, |chance| chance.min(1.0).into())
    }

    fn rest_m(&self, contact: &Contact) -> Point2<f64> {
        let Situation { hopper, dynamics, .. } = self.situation;
        let height_m = |place_m: &Point2<f64>| self.map.heights_m.interpolated(place_m);
        dynamics.rest_place_m(contact.place_m, contact.velocity_mps, &hopper.body(), height_m)
    }

    fn fly(&self, site: &Site, [speed, elevation, heading, x, y]: &[f64; 5]) -> Contact {
        let Situation { hopper, dynamics, launch_m, .. } = *self.situation;
        let launch = Launch {
            from_m: launch_m + (Vector2::new(*x, *y) * hopper.position_sigma_m).push(-hopper.radius_m),
            heading_rad: (site.heading_deg + heading * hopper.angle_sigma_deg).to_radians(),
            elevation_rad: (site.launch_angle_deg + elevation * hopper.angle_sigma_deg).to_radians(),
            speed_mps: site.speed_mps + speed * hopper.speed_sigma_mps,
        };
        let belly = Trajectory::new(&launch, dynamics);
        let time_s = self.contact_time_s(&belly);
        Contact { place_m: belly.position_m(time_s).xy(), velocity_mps: belly.velocity_at_mps(time_s) }
    }

    /// Or the time at which it leaves the map.
    fn contact_time_s(&self, belly: &Trajectory) -> f64 {
        let heights_m = &self.map.heights_m;
        let level_mps = belly.velocity_mps.xy().norm().max(f64::EPSILON);
        let step_s = heights_m.placement.cell_m / level_mps;
        let leap_s = (BLOCK_CELLS - 1) as f64 * step_s;
        let gap_m = |time_s: f64| {
            let at_m = belly.position_m(time_s);
            heights_m.interpolated(&at_m.xy()).map(|ground_m| at_m.z - ground_m)
        };
        let mut time_s = self.situation.hopper.lift_off_m() / level_mps;
        loop {
            let at_m = belly.position_m(time_s);
            let Some((x, y)) = heights_m.cell_of(&at_m.xy()) else { return time_s };
            let ceiling_m = self.ceilings_m[(x / BLOCK_CELLS, y / BLOCK_CELLS)].into();
            // An arc is lowest at one of its ends.
            if at_m.z.min(belly.position_m(time_s + leap_s).z) > ceiling_m {
                time_s += leap_s;
                continue;
            }
            match gap_m(time_s + step_s) {
                Some(after_m) if after_m <= 0.0 => {
                    let before_m = gap_m(time_s).unwrap_or(0.0).max(f64::EPSILON);
                    return time_s + step_s * before_m / (before_m - after_m);
                }
                _ => time_s += step_s,
            }
        }
    }
}
