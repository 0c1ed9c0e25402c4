//! The risk of every aim point at once.
//!
//! Each exact launch, a heading and a speed, has one first contact. The hopper's errors spread a command over its
//! neighbours in that table, so its risk is a Gaussian blur there. Crests, walls and the stretch that a slope gives the
//! scatter are all in the table already.

use std::f64::consts::TAU;

use nalgebra::{Point3, Vector2};
use rayon::prelude::*;

use crate::data::site::Situation;
use crate::data::surface::HazardMap;
use crate::landing::aim::aimer;
use crate::raster::Raster;
use crate::raster::grid::Grid;
use crate::simd::vectorised;

/// Errors count up to this many sigmas.
const TAIL_SIGMAS: f32 = 4.0;

/// The command for one cell of the map.
pub struct Command {
    pub cell: (usize, usize),
    /// As a share of a full turn.
    heading: f32,
    speed_mps: f32,
    /// The error of speed that would scatter the landings here as much as all errors along the track do.
    sigma_mps: f32,
    /// A flight that ends nearer than this has met something on its way.
    least_range_m: f32,
}

pub struct Verdict {
    pub command: Command,
    pub risk: f32,
    /// Whether the exact launch gets as far as its cell.
    pub arrives: bool,
}

/// For each known cell in reach that a launch can come down on.
pub fn judge_aims(map: &HazardMap, situation: &Situation) -> Vec<Verdict> {
    let commands = commands(&map.heights_m, &map.chances.cells, situation);
    let Some(table) = Table::new(&commands, map, situation) else { return Vec::new() };
    commands.into_par_iter().map(|command| table.judge(command)).collect()
}

fn commands(heights_m: &Grid<f32>, chances: &Raster<f32>, situation: &Situation) -> Vec<Command> {
    let (aim_at, hopper, placement) = (&aimer(situation), &situation.hopper, heights_m.placement);
    let command = move |cell: (usize, usize)| {
        let place_m = placement.centre_of(cell.0, cell.1);
        let distance_m = (place_m - situation.launch_m.xy()).norm();
        if chances[cell].is_nan() || !(hopper.min_hop_m..=hopper.max_hop_m).contains(&distance_m) {
            return None;
        }
        let aim = aim_at(Point3::new(place_m.x, place_m.y, heights_m.cells[cell].into()))?;
        Some(Command {
            cell,
            heading: (aim.direction.y as f32).atan2(aim.direction.x as f32) / TAU as f32,
            speed_mps: aim.shot.speed_mps as f32,
            sigma_mps: (aim.sigma_along_m / aim.shot.range_by_speed_s) as f32,
            least_range_m: (distance_m - aim.sigma_along_m.min(distance_m / 10.0) - 2.0 * placement.cell_m) as f32,
        })
    };
    let row = move |y| (0..chances.width).filter_map(move |x| command((x, y)));
    (0..chances.height).into_par_iter().flat_map_iter(row).collect()
}

/// A row for each heading and a column for each speed, about a cell apart at the longest hop.
struct Table {
    speeds: Speeds,
    ranges_m: Raster<f32>,
    /// Already blurred over the headings.
    chances: Raster<f32>,
}

#[derive(Clone, Copy)]
struct Speeds {
    slowest_mps: f32,
    step_mps: f32,
    count: usize,
}

impl Speeds {
    fn at(&self, column: usize) -> f32 {
        self.slowest_mps + column as f32 * self.step_mps
    }
}

impl Table {
    fn new(commands: &[Command], map: &HazardMap, situation: &Situation) -> Option<Self> {
        let reach_cells = situation.hopper.max_hop_m / map.heights_m.placement.cell_m;
        let reach_cells = reach_cells.clamp(1.0, map.heights_m.cells.width as f64);
        let tail = |side: f32| commands.iter().map(move |it| it.speed_mps + side * TAIL_SIGMAS * it.sigma_mps);
        let (slowest_mps, fastest_mps) = (tail(-1.0).reduce(f32::min)?.max(0.0), tail(1.0).reduce(f32::max)?);
        // Range grows with the square of speed.
        let step_mps = fastest_mps / (2.0 * reach_cells as f32);
        let speeds = Speeds { slowest_mps, step_mps, count: ((fastest_mps - slowest_mps) / step_mps) as usize + 2 };
        let headings = (TAU * reach_cells).ceil() as usize;

        let mut ranges_m = Raster::filled(speeds.count, headings, f32::INFINITY);
        let mut chances = Raster::filled(speeds.count, headings, 1.0);
        let rows = ranges_m.values.par_chunks_mut(speeds.count).zip(chances.values.par_chunks_mut(speeds.count));
        rows.enumerate().for_each(|(row, (ranges_m, chances))| {
            let (sin, cos) = (TAU * row as f64 / headings as f64).sin_cos();
            first_contacts(map, situation, Vector2::new(cos, sin), speeds, ranges_m, chances);
        });
        Some(Self { speeds, ranges_m, chances: blurred_over_headings(&chances, speeds, situation) })
    }

    fn judge(&self, command: Command) -> Verdict {
        let (headings, Speeds { slowest_mps, step_mps, count }) = (self.chances.height, self.speeds);
        let (row, column) = ((command.heading + 1.0) * headings as f32, (command.speed_mps - slowest_mps) / step_mps);
        let [before, after] = [0, 1].map(|next| self.chances.row((row as usize + next) % headings));
        let (share, sigma) = (row - (row as usize) as f32, (command.sigma_mps / step_mps).max(0.5));
        let first = (column - TAIL_SIGMAS * sigma + 0.5) as usize;
        let last = ((column + TAIL_SIGMAS * sigma + 0.5) as usize).min(count - 1);
        // Successive Gaussian weights differ by a ratio that shrinks by a constant factor.
        let curve = (sigma * sigma).recip();
        let (mut weight, mut ratio, shrink) = (1.0, ((column - first as f32 - 0.5) * curve).exp(), (-curve).exp());
        let (mut sum, mut total) = (0.0, 0.0);
        for (before, after) in before[first..=last].iter().zip(&after[first..=last]) {
            (sum, total) = (sum + weight * (before + share * (after - before)), total + weight);
            (weight, ratio) = (weight * ratio, ratio * shrink);
        }
        let exact = (((column + 0.5) as usize).min(count - 1), (row + 0.5) as usize % headings);
        Verdict { risk: (sum / total).min(1.0), arrives: self.ranges_m[exact] >= command.least_range_m, command }
    }
}

/// Walks out along one heading. Each step stops the launches that are too slow to clear it and cleared all before it.
fn first_contacts(
    map: &HazardMap,
    situation: &Situation,
    way: Vector2<f64>,
    speeds: Speeds,
    ranges_m: &mut [f32],
    chances: &mut [f32],
) {
    let (hopper, placement, cells) = (&situation.hopper, map.heights_m.placement, &map.chances.cells);
    let (origin, cell_m) = (placement.pixel_of(&situation.launch_m.xy()).cast::<f32>(), placement.cell_m as f32);
    let pixel_at = |steps: f32| origin + Vector2::new(way.x as f32, -way.y as f32) * steps;
    let clearance = situation.dynamics.clearance(hopper.launch_angle_deg.to_radians());
    let belly_m = (situation.launch_m.z - hopper.radius_m) as f32;
    let (mut column, mut before_mps) = (0, 0.0);
    let first_step = (hopper.lift_off_m() / placement.cell_m).ceil() as usize;
    for step in first_step..cells.width.min(cells.height) / 2 {
        let (pixel, run_m) = (pixel_at(step as f32), step as f32 * cell_m);
        let needed_mps = clearance.speed_mps(run_m, map.heights_m.cells.sample(pixel.x, pixel.y) - belly_m);
        while column < speeds.count && speeds.at(column) <= needed_mps {
            let steps = step as f32 - ((needed_mps - speeds.at(column)) / (needed_mps - before_mps)).min(1.0);
            let pixel = pixel_at(steps);
            let cell =
                (((pixel.x + 0.5) as usize).min(cells.width - 1), ((pixel.y + 0.5) as usize).min(cells.height - 1));
            // The minimum turns NaN, unknown ground, into certain failure.
            (ranges_m[column], chances[column]) = (steps * cell_m, cells[cell].min(1.0));
            column += 1;
        }
        before_mps = needed_mps;
    }
}

/// An error of position across the track acts as one of heading, the more so the shorter the hop.
fn blurred_over_headings(chances: &Raster<f32>, speeds: Speeds, situation: &Situation) -> Raster<f32> {
    let (hopper, headings) = (&situation.hopper, chances.height);
    let elevation_rad = hopper.launch_angle_deg.to_radians();
    let sigma_rows = |column| {
        let range_m =
            situation.dynamics.level_range_m(speeds.at(column).into(), elevation_rad).max(hopper.max_hop_m / 10.0);
        let sigma_rad = hopper.angle_sigma_deg.to_radians().hypot(hopper.position_sigma_m / range_m);
        (sigma_rad / TAU * headings as f64).max(0.1) as f32
    };
    let sigmas: Vec<f32> = (0..speeds.count).map(sigma_rows).collect();
    let reach = ((TAIL_SIGMAS * sigmas[0]) as usize).min(headings / 2);
    // The sigmas fall with the speed, so far rows matter to the first columns only.
    let weights_at = |offset: usize| -> Vec<f32> {
        let apart = sigmas.iter().map(|sigma| offset.abs_diff(reach) as f32 / sigma);
        apart.take_while(|&apart| apart <= TAIL_SIGMAS).map(|apart| (-apart * apart / 2.0).exp()).collect()
    };
    let weights: Vec<Vec<f32>> = (0..=2 * reach).map(weights_at).collect();
    let totals: Vec<f32> =
        (0..speeds.count).map(|column| weights.iter().filter_map(|row| row.get(column)).sum()).collect();
    let mut blurred = chances.map(|_| 0.0);
    blurred.values.par_chunks_mut(speeds.count).enumerate().for_each(|(row, sums)| {
        vectorised!({
            for (offset, weights) in weights.iter().enumerate() {
                let other = chances.row((row + headings + offset - reach) % headings);
                for ((sum, weight), chance) in sums.iter_mut().zip(weights).zip(other) {
                    *sum += weight * chance;
                }
            }
        });
        sums.iter_mut().zip(&totals).for_each(|(sum, total)| *sum /= total);
    });
    blurred
}
