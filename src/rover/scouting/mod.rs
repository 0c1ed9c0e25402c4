//! A wheeled rover's drive across a scene, alone and with a hopper that looks ahead for it.

mod chart;
mod drive;
mod scout;

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::json;
use hopmap_data::cloud::Cloud;
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use hopmap_report::pictures::paths::{Paths, paths_picture};
use hopmap_report::pictures::{png, side_by_side};
use hopmap_sim::scene::Scene;
use hopmap_sim::world::World;
use hopmap_tasks::seeds::over_seeds;
use nalgebra::{Point2, Vector2};
use serde::Serialize;

use self::drive::{Course, drive};
use self::scout::Scout;
use super::data::{CostMap, Drive, Going};
use super::planning::costs::{self, cost_map};
use super::planning::going::{self, Window};

#[derive(Serialize)]
pub struct Trial {
    pub seed: u64,
    pub alone: Drive,
    pub scouted: Drive,
}

#[derive(Serialize)]
pub struct Study {
    format_version: u32,
    /// The seeds in which both rovers arrived; the means are over those.
    pub both_arrived: usize,
    pub mean_alone_m: Option<f64>,
    pub mean_scouted_m: Option<f64>,
    /// The standard error of the mean difference.
    pub saving_sigma_m: Option<f64>,
    pub trials: Vec<Trial>,
}

/// Writes `scout.json`, and `scout.png` of the first seed. The rover sees `sight_m` far.
pub fn study(scene: &Scene, seeds: u32, sight_m: f64, out: Option<&Path>) -> Result<Study> {
    let run = |offset: u32| {
        let scene = Scene { seed: scene.seed.wrapping_add(offset.into()), ..scene.clone() };
        trial(&scene, sight_m, out.filter(|_| offset == 0))
    };
    let trials: Vec<Trial> = over_seeds(seeds, run)?;
    let arrived = trials.iter().filter(|it| it.alone.failure.is_none() && it.scouted.failure.is_none());
    let lengths_m: Vec<_> = arrived.map(|it| Vector2::new(it.alone.length_m, it.scouted.length_m)).collect();
    let count = lengths_m.len() as f64;
    let mean_m = (count > 0.0).then(|| lengths_m.iter().sum::<Vector2<f64>>() / count);
    let variance =
        |mean_m: Vector2<f64>| lengths_m.iter().map(|it| (it.x - it.y - mean_m.x + mean_m.y).powi(2)).sum::<f64>();
    let study = Study {
        format_version: FORMAT_VERSION,
        both_arrived: lengths_m.len(),
        mean_alone_m: mean_m.map(|mean_m| mean_m.x),
        mean_scouted_m: mean_m.map(|mean_m| mean_m.y),
        saving_sigma_m: mean_m.filter(|_| count > 1.0).map(|mean_m| (variance(mean_m) / (count - 1.0) / count).sqrt()),
        trials,
    };
    out.map(|out| files::write_encoded(&out.join("scout.json"), json::encode_readable(&study))).transpose()?;
    Ok(study)
}

fn trial(scene: &Scene, sight_m: f64, out: Option<&Path>) -> Result<Trial> {
    let (world, goal_m) = (World::without_grain(scene), scene.goal.place_m());
    let costs = true_costs(scene, &world);
    let free_near = |place_m: Point2<f64>| {
        let free =
            costs.cells_around(&place_m, 5.0 * scene.rover.track_m).filter(|(cell, _)| costs.cells[*cell].is_finite());
        let nearest = free.min_by(|a, b| a.1.norm().total_cmp(&b.1.norm())).map(|(cell, _)| cell);
        let cause = || {
            format!(
                "scene {}, seed {}: no open ground lies near ({}, {})",
                scene.name, scene.seed, place_m.x, place_m.y
            )
        };
        nearest.ok_or_else(|| Error::invalid(cause()))
    };
    let course =
        Course { world: &world, costs: &costs, start: free_near(Point2::origin())?, goal: free_near(goal_m)?, sight_m };
    let drives = [drive(&course, None), drive(&course, Some(Scout::new(scene, &world)))];
    if let Some(out) = out {
        let draw = |((drive, known), title): (&(Drive, CostMap), &str)| {
            let caption = &format!("{:.1} m; {}", drive.length_m, drive.failure.as_deref().unwrap_or("arrived"));
            let lines = [("rover", &drive.path_m[..]), ("hopper", &drive.scout_m[..])];
            let lines = &lines[..1 + usize::from(!drive.scout_m.is_empty())];
            let paths = Paths { title, caption, unit: "m", start: Point2::origin(), goal: Some(goal_m), lines };
            (String::new(), vec![paths_picture(Some(known), &paths)])
        };
        let rows: Vec<_> = drives.iter().zip(["The rover alone", "With its scout"]).map(draw).collect();
        files::write_encoded(&out.join("scout.png"), png(&side_by_side(&rows)))?;
    }
    let [alone, scouted] = drives.map(|(drive, _)| drive);
    Ok(Trial { seed: scene.seed, alone, scouted })
}

/// What the rover would make of the whole ground, seen without error. Its cells are two fifths of its track.
fn true_costs(scene: &Scene, world: &World) -> CostMap {
    let Grid { placement, cells: heights } = &world.ground.heights;
    let point = |i: usize| {
        placement.centre_of(i % heights.width, i / heights.width).coords.push(heights.values[i].into()).into()
    };
    let cloud = Cloud { points: (0..heights.values.len()).map(point).collect(), ..Cloud::default() };
    let window = Window { placement: *placement, size: (heights.width, heights.height) };
    let fine = going::of_surface(&cloud, placement.cell_m, window, &scene.rover).cells;
    let block = ((0.4 * scene.rover.track_m / placement.cell_m).round() as usize).max(1);
    let worst = |x: usize, y: usize| {
        let cells = (0..block * block).filter_map(|k| fine[(block * x + k % block, block * y + k / block)]);
        cells.max_by(|a: &Going, b| a.chance.total_cmp(&b.chance))
    };
    let placement = Placement { cell_m: placement.cell_m * block as f64, ..*placement };
    let going = Grid { placement, cells: Raster::from_fn(heights.width / block, heights.height / block, worst) };
    cost_map(&going, None, &scene.rover, &costs::Settings::default())
}
