//! A rover's drive by the ground's types, and how well its sensors tell where it ends.

pub mod arcs;
pub mod course;
pub mod log;
pub mod reckoning;
pub mod replay;
pub mod wheels;

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_base::parallel::InParallel;
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_raster::grid::Grid;
use hopmap_report::pictures::paths::{Paths, paths_picture};
use hopmap_report::pictures::png;
use nalgebra::Point2;
use serde::Serialize;

use self::arcs::Planner;
use self::course::Course;
use self::reckoning::{by_encoders, by_filter};
use super::data::{Stance, length_of};
use super::ground::oblique::Mount;
use super::line;

/// Target angles to each side of straight ahead.
const TARGETS: i32 = 10;
/// The rover gives up after this many times the straight way, with a few turning circles to spare.
const MAX_DETOUR: f64 = 6.0;
const POINTS_PER_PLAN: u32 = 5;
/// A drive is refused if it could take more looks at a cell than this, or simulate more readings. Each is a few
/// minutes of one core.
const MAX_LOOKS: f64 = 2e10;
const MAX_READINGS: f64 = 1e9;
/// No single drive is longer than this, since its readings are in memory together.
const MAX_LENGTH_M: f64 = 2e4;

#[derive(Serialize)]
pub struct Driven {
    format_version: u32,
    pub arrived: bool,
    pub length_m: f64,
    /// The part of it on ground that is harder than that at the goal.
    pub hard_m: f64,
    /// The part of it where the given map has no weight.
    pub unknown_m: f64,
    pub seeds: u32,
    /// Mean distances from the true end, and the filter's own sigma of that.
    pub encoder_error_m: f64,
    pub filter_error_m: f64,
    pub filter_sigma_m: f64,
    pub path_m: Vec<Point2<f64>>,
}

/// The sensors' errors are drawn anew for each of the `seeds`; the files are of the first.
pub fn drive(course: &Course, seeds: u32, out: Option<&Path>) -> Result<Driven> {
    let goal_m = course.goal_m.ok_or_else(|| Error::invalid("the course has no goal_m; give --goal"))?;
    let ground = course.ground(&goal_m);
    check_work(course, &ground, goal_m).map_err(Error::invalid)?;
    let (stances, known) = steer(course, &ground, goal_m);
    let path_m: Vec<_> = stances.iter().map(|stance| stance.place_m).collect();
    let readings = f64::from(seeds) * wheels::count_over(length_of(&path_m));
    if readings > MAX_READINGS {
        let cause =
            format!("the drives would take {readings:.1e} readings, over the limit of {MAX_READINGS:e}; lower --seeds");
        return Err(Error::invalid(cause));
    }
    let reckon = |offset: u32| {
        let (track_m, seed) = (course.rover.track_m, course.seed.wrapping_add(offset.into()));
        let (readings, end) = wheels::readings(&stances, track_m, &course.sensors, seed);
        let (filtered, sigma_m) = by_filter(&readings, stances[0], track_m, &course.sensors);
        let ways = [by_encoders(&readings, stances[0], track_m), filtered];
        let [by_encoders_m, by_filter_m] = ways.each_ref().map(|way| (way[way.len() - 1].place_m - end.place_m).norm());
        ([by_encoders_m, by_filter_m, sigma_m], (offset == 0).then_some((readings, ways)))
    };
    let reckoned: Vec<_> = (0..seeds).par_map(reckon);
    let [encoder_error_m, filter_error_m, filter_sigma_m] =
        [0, 1, 2].map(|k| reckoned.iter().map(|it| it.0[k]).sum::<f64>() / f64::from(seeds));
    let (arrived, length_m) = ((path_m[path_m.len() - 1] - goal_m).norm() < 1e-3, length_of(&path_m));
    if let Some((out, (readings, ways))) = out.zip(reckoned[0].1.as_ref()) {
        files::write_atomically(&out.join("path.csv"), &line::encode_csv(&path_m))?;
        files::write_atomically(&out.join("simulated-sensors.csv"), &log::encode(readings))?;
        let [encoders_m, filter_m] = ways.each_ref().map(|way| way.iter().map(|it| it.place_m).collect::<Vec<_>>());
        let lines = &[("driven", &path_m[..]), ("by the filter", &filter_m), ("by the encoders alone", &encoders_m)];
        let caption = &format!("{length_m:.2} m; {}", if arrived { "arrived" } else { "did not arrive" });
        let paths = Paths { title: "Drive", caption, unit: "m", start: path_m[0], goal: Some(goal_m), lines };
        files::write_encoded(&out.join("drive.png"), png(&paths_picture(Some(&known), &paths)))?;
    }
    let length_where = |holds: &dyn Fn(f64) -> bool| {
        let is_counted = |ends: &&[Point2<f64>]| holds(ground.at(&ends[0]).map_or(f64::NAN, |&it| it.into()));
        path_m.windows(2).filter(is_counted).fold(0.0, |sum, ends| sum + length_of(ends))
    };
    let (hard_m, unknown_m) =
        (length_where(&|weight| weight > 1.2 * course.rover.goal_weight), length_where(&f64::is_nan));
    Ok(Driven {
        format_version: FORMAT_VERSION,
        arrived,
        length_m,
        hard_m,
        unknown_m,
        seeds,
        encoder_error_m,
        filter_error_m,
        filter_sigma_m,
        path_m,
    })
}

/// The way after which the rover gives up.
fn most_m(course: &Course, goal_m: Point2<f64>) -> f64 {
    let circles_m = 4.0 * course.rover.min_turn_radius_m;
    (MAX_DETOUR * ((goal_m - course.start().place_m).norm() + circles_m)).min(MAX_LENGTH_M)
}

fn check_work(course: &Course, ground: &Grid<f32>, goal_m: Point2<f64>) -> std::result::Result<(), String> {
    let (settings, range_m) = (&course.rover, course.mount().range_m());
    let in_sight = (2.0 * range_m / ground.placement.cell_m).powi(2).min(ground.cells.values.len() as f64);
    let looks =
        most_m(course, goal_m) / settings.replan_m * (in_sight + settings.most_samples(2 * TARGETS + 1, range_m));
    if looks > MAX_LOOKS {
        return Err(format!(
            "the drive could take {looks:.1e} looks at the ground, over the limit of {MAX_LOOKS:e}; raise \
             rover.replan_m or rover.sample_m, or shorten the way or the camera's view"
        ));
    }
    Ok(())
}

/// As in the paper, the planner knows where the rover is. Also returns the ground that it saw.
fn steer(course: &Course, ground: &Grid<f32>, goal_m: Point2<f64>) -> (Vec<Stance>, Grid<f32>) {
    let (settings, mount, mut here) = (&course.rover, course.mount(), course.start());
    let mut known = Grid { placement: ground.placement, cells: ground.cells.map(|_| f32::NAN) };
    let (mut stances, border) = (vec![here], far_border(&mount));
    for _ in 0..(most_m(course, goal_m) / settings.replan_m) as usize + 1 {
        if (goal_m - here.place_m).norm() < 1e-4 {
            break;
        }
        for (cell, step_m) in ground.cells_around(&here.place_m, mount.range_m()) {
            if known.cells[cell].is_nan() && mount.pixel_of(&here, &(here.place_m + step_m)).is_some() {
                known.cells[cell] = ground.cells[cell];
            }
        }
        let targets_m: Vec<_> =
            border.iter().map(|at_m| here.place_m + here.ahead() * at_m.x + here.left() * at_m.y).collect();
        let path = Planner { settings, known: &known, goal_m }.plan(&here, &targets_m);
        let step_m = settings.replan_m.min(path.length_m) / f64::from(POINTS_PER_PLAN);
        stances.extend((1..=POINTS_PER_PLAN).map(|k| path.stance_after(&here, step_m * f64::from(k))));
        here = stances[stances.len() - 1];
    }
    (stances, known)
}

/// For even target angles from right to left, the farthest place in sight: ahead, and to the left.
fn far_border(mount: &Mount) -> Vec<Point2<f64>> {
    let half_rad = (mount.camera.width as f64 / 2.0 / mount.camera.fx).atan();
    let farthest = |target: i32| {
        let way =
            Stance { heading_rad: half_rad * f64::from(target) / f64::from(TARGETS), ..Stance::default() }.ahead();
        let places_m = (1..=500).map(|step| Point2::from(way * mount.range_m() * f64::from(step) / 500.0));
        places_m.rev().find(|place_m| mount.pixel_of(&Stance::default(), place_m).is_some())
    };
    (-TARGETS..=TARGETS).filter_map(farthest).collect()
}
