//! `hopmap guide`: a hovering craft flies a plan of expressions, from rendered images alone.

pub mod craft;
mod flight;
pub mod landscape;
pub mod pilot;
pub mod scene;

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::json;
use hopmap_formats::built_in::built_in_or_file;
use hopmap_formats::toml_file::TomlFile;
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_landforms::expression::{Expression, parse};
use hopmap_report::pictures::paths::{Paths, paths_picture};
use hopmap_report::pictures::png;
use hopmap_tasks::seeds::over_seeds;
use nalgebra::{Point2, Point3};
use serde::Serialize;

use self::flight::{Leg, Moment, fly};
use self::scene::HoverScene;
use super::marked::write_marked;

const BUILT_IN: [(&str, &str); 1] = [("survey", include_str!("../../../datasets/scenes/survey.toml"))];

#[derive(Serialize)]
pub struct Guided {
    format_version: u32,
    pub flights: Vec<Flight>,
}

#[derive(Serialize)]
pub struct Flight {
    pub seed: u64,
    /// Why the plan was not flown to its end.
    pub failure: Option<String>,
    pub legs: Vec<Leg>,
}

/// A built-in scene or a scene file, with pairs of `table.key` and a value set over it.
// Inlining leaves the large parser to the callers, which are compiled without optimisation.
#[inline]
pub fn load_scene(name_or_file: &Path, overrides: &[(String, String)]) -> Result<HoverScene> {
    let bytes = built_in_or_file(name_or_file, &BUILT_IN, "scene")?;
    let scene: HoverScene = TomlFile::new(name_or_file, &bytes)?.with_overrides(overrides).parse()?;
    scene.check().map_err(|cause| Error::input(name_or_file, cause))?;
    Ok(scene)
}

/// `name_or_file` names the scene in errors. The files, but for `guide.json`, are of the first seed.
pub fn guide(scene: &HoverScene, name_or_file: &Path, seeds: u32, out: Option<&Path>) -> Result<Guided> {
    let parsed = (1..).zip(&scene.plan).map(|(number, step)| {
        parse(&step.find).map_err(|fault| Error::input(name_or_file, format!("find of step {number}: {fault}")))
    });
    let demands: Vec<Expression> = parsed.collect::<Result<_>>()?;
    let run = |offset: u32| {
        let scene = HoverScene { seed: scene.seed.wrapping_add(offset.into()), ..scene.clone() };
        record(&scene, &demands, out.filter(|_| offset == 0))
    };
    let guided = Guided { format_version: FORMAT_VERSION, flights: over_seeds(seeds, run)? };
    out.map(|out| files::write_encoded(&out.join("guide.json"), json::encode_readable(&guided))).transpose()?;
    Ok(guided)
}

fn record(scene: &HoverScene, demands: &[Expression], out: Option<&Path>) -> Result<Flight> {
    let (mut trajectory, mut pulses) =
        ("time_s,x_m,y_m,z_m,step,state\n".to_owned(), "time_s,axis,length_s\n".to_owned());
    let mut track_m: Vec<Point2<f64>> = Vec::new();
    let (legs, failure) = fly(scene, demands, &mut |Moment { time_s, place_m, step, frame, sighting, pulses_s }| {
        let Some(out) = out else { return Ok(()) };
        let (state, [x, y, z]) = (sighting.state.name(), <[f64; 3]>::from(place_m));
        trajectory += &format!("{time_s:.2},{x:.3},{y:.3},{z:.3},{},{state}\n", step + 1);
        let fired = ["x", "y", "z"].iter().zip(&pulses_s).filter(|(_, length_s)| **length_s != 0.0);
        pulses.extend(fired.map(|(axis, length_s)| format!("{time_s:.2},{axis},{length_s:.3}\n")));
        track_m.push(place_m.xy());
        let title = format!("{time_s:.0} s, step {}: {}", step + 1, scene.plan[step].find);
        write_marked(out, track_m.len(), &title, frame, &sighting)
    })?;
    if let Some(out) = out {
        files::write_atomically(&out.join("flown.csv"), trajectory.as_bytes())?;
        files::write_atomically(&out.join("pulses.csv"), pulses.as_bytes())?;
        let targets_m: Vec<_> =
            [Point2::origin()].into_iter().chain(legs.iter().map(|leg| Point3::xy(&leg.target_m))).collect();
        let (lines, caption) = (
            &[("flown", &track_m[..]), ("from target to target", &targets_m)],
            failure.as_deref().unwrap_or("The plan was flown to its end"),
        );
        let paths = Paths {
            title: "Ground track",
            caption,
            unit: "m",
            start: Point2::origin(),
            goal: targets_m.last().copied(),
            lines,
        };
        files::write_encoded(&out.join("guide.png"), png(&paths_picture(None, &paths)))?;
    }
    Ok(Flight { seed: scene.seed, failure, legs })
}
