//! The command line: arguments in; results to standard output, progress and warnings to standard error.

mod align;
mod calibrate;
mod check;
mod compare;
mod completions;
mod demo;
mod drive;
mod export;
mod fixate;
mod ground;
mod guide;
mod info;
mod init;
mod pipeline;
mod progress;
mod route;
mod run;
mod scout;
mod simulate;
mod site;
mod topo;
mod traverse;
mod verify;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Parser, Subcommand};
use nalgebra::Point2;

use crate::error::{Error, Result};

const AFTER_HELP: &str = "Examples:
  hopmap demo -o out           render a scene and process it, then open out/report.html
  hopmap init frames           draft frames/mission.toml
  hopmap run frames -o out     process that mission

Exit status: 0 done (also when no site is safe), 1 failed, 2 wrong call or unusable input, 3 done but for some hops.";

/// From a hopping rover's in-flight frames to a metric map and the next hop.
#[derive(Parser)]
#[command(name = "hopmap", version, after_help = AFTER_HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Threads to use [default: all cores]
    #[arg(short = 'j', long, global = true, value_name = "THREADS")]
    threads: Option<NonZeroUsize>,
    /// Show no progress; results, warnings and errors remain
    #[arg(short, long, global = true)]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Process a mission: trajectory, map and next hop
    Run(run::Arguments),
    /// Draft mission.toml for a folder of frames
    Init(init::Arguments),
    /// Estimate one lens from all of a mission's hops, and print it as a [camera] table
    Calibrate(calibrate::Arguments),
    /// Show the methods of choosing a hop side by side
    Compare(compare::Arguments),
    /// Choose a hop on any point cloud or elevation model
    Site(site::Arguments),
    /// List every problem of a mission, without processing it
    Check(check::Arguments),
    /// Describe an image, point cloud or calibration file, as JSON
    Info(info::Arguments),
    /// Check every file of an output folder against its record
    Verify(verify::Arguments),
    /// Write the poses and landmarks of a run for other programs
    Export(export::Arguments),
    /// Print a pipeline with every setting explained
    Pipeline(pipeline::Arguments),
    /// Simulate a built-in scene, then run on it
    Demo(demo::Arguments),
    /// Render a scene as a mission, with its truth
    Simulate(simulate::Arguments),
    /// Hop across a simulated scene in a closed loop: sense, choose, launch, bounce
    Traverse(traverse::Arguments),
    /// Align two point clouds by ICP, and print the result as JSON
    Align(align::Arguments),
    /// Plan a wheeled rover's route over a map
    Route(route::Arguments),
    /// Drive a rover across a simulated scene, alone and with a hopper as its scout
    Scout(scout::Arguments),
    /// Learn ground types from photographs, and find them in images
    Ground(ground::Arguments),
    /// Drive a rover by the ground's types, or find its path from a log of its sensors
    Drive(drive::Arguments),
    /// Find forms of terrain in one image, or in an elevation model
    Topo(topo::Arguments),
    /// Hold a target through a folder of frames, by fixation points
    Fixate(fixate::Arguments),
    /// Fly a hovering craft to what it recognises, in a closed loop
    Guide(guide::Arguments),
    /// Print a shell's completion script
    Completions(completions::Arguments),
}

/// For the commands that choose hops.
#[derive(clap::Args)]
struct Settings {
    /// default, published, quick, or a pipeline file
    #[arg(long, value_name = "NAME|FILE", default_value = "default")]
    pipeline: PathBuf,
    /// Change a setting of a stage, or of the mission or scene
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE", value_parser = parse_override)]
    overrides: Vec<(String, String)>,
}

/// Runs the `hopmap` command with this process's arguments.
pub fn main() -> ExitCode {
    match dispatch(Arguments::parse()) {
        Ok(status) => status,
        Err(error) => {
            error.to_string().lines().for_each(|line| progress::say(&format!("error: {line}")));
            ExitCode::from(if matches!(error, Error::Input(_)) { 2 } else { 1 })
        }
    }
}

fn dispatch(arguments: Arguments) -> Result<ExitCode> {
    progress::set_quiet(arguments.quiet);
    crate::pipeline::on_threads(arguments.threads.map_or(0, NonZeroUsize::get), || match arguments.command {
        Command::Init(arguments) => init::run(arguments),
        Command::Export(arguments) => export::run(arguments),
        Command::Pipeline(arguments) => pipeline::run(arguments),
        Command::Completions(arguments) => completions::run(arguments),
        Command::Route(arguments) => route::run(arguments),
        Command::Scout(arguments) => scout::run(arguments),
        Command::Ground(arguments) => ground::run(arguments),
        Command::Drive(arguments) => drive::run(arguments),
        Command::Topo(arguments) => topo::run(arguments),
        Command::Fixate(arguments) => fixate::run(arguments),
        Command::Guide(arguments) => guide::run(arguments),
        Command::Run(arguments) => run::run(arguments),
        Command::Calibrate(arguments) => calibrate::run(arguments),
        Command::Compare(arguments) => compare::run(arguments),
        Command::Site(arguments) => site::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Info(arguments) => info::run(arguments),
        Command::Verify(arguments) => verify::run(arguments),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Traverse(arguments) => traverse::run(arguments),
        Command::Align(arguments) => align::run(arguments),
    })
}

fn parse_override(text: &str) -> std::result::Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("expected table.key=value, such as hopper.max_slope_deg=15")?;
    Ok((key.trim().into(), value.into()))
}

fn parse_place(text: &str) -> std::result::Result<Point2<f64>, &'static str> {
    let number = |text: &str| text.trim().parse().ok().filter(|value: &f64| value.abs() < 1e12);
    let place = text.split_once(',').and_then(|(x, y)| Some(Point2::new(number(x)?, number(y)?)));
    place.ok_or("expected two numbers with a comma between them, such as 120.5,-40")
}

/// For the library's own enums, which must not tie their users to a version of clap.
fn one_of<T: Copy + Send + Sync>(all: &'static [T], name_of: fn(T) -> String) -> impl TypedValueParser<Value = T> {
    let named = move |name: String| all.iter().copied().find(|&it| name_of(it) == name).ok_or("unknown");
    PossibleValuesParser::new(all.iter().map(|&it| &*name_of(it).leak())).try_map(named)
}

fn parse_positive(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim().parse().ok().filter(|value: &f64| (1e-6..1e9).contains(value)).ok_or("expected a number above 0")
}

/// A reader that has gone, as after `| head`, is no failure.
fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints a result as JSON or in words, and ends well.
fn answer(value: &impl serde::Serialize, is_json: bool, words: impl FnOnce() -> String) -> Result<ExitCode> {
    if is_json { print_json(value) } else { print(&words()) }.map(|()| ExitCode::SUCCESS)
}

fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&serde_json::to_string_pretty(value).map_err(|error| Error::Failed(error.to_string()))?)
}
