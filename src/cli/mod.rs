//! The command line: arguments in; results to standard output, progress and warnings to standard error.

mod choosing;
mod files;
mod help;
mod hover;
mod processing;
mod progress;
mod rover;
mod simulation;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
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
    #[command(flatten)]
    Processing(processing::Command),
    #[command(flatten)]
    Choosing(choosing::Command),
    #[command(flatten)]
    Files(files::Command),
    #[command(flatten)]
    Simulation(simulation::Command),
    #[command(flatten)]
    Rover(rover::Command),
    #[command(flatten)]
    Hover(hover::Command),
}

/// The headings of `hopmap --help`, each with the commands under it.
fn command_groups() -> Vec<(&'static str, clap::Command)> {
    let empty = || clap::Command::new("");
    vec![
        ("Processing", processing::Command::augment_subcommands(empty())),
        ("Choosing", choosing::Command::augment_subcommands(empty())),
        ("Files", files::Command::augment_subcommands(empty())),
        ("Simulation", simulation::Command::augment_subcommands(empty())),
        ("Rover", rover::Command::augment_subcommands(empty())),
        ("Hovering", hover::Command::augment_subcommands(empty())),
    ]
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
    let command = help::with_groups(Arguments::command(), &command_groups());
    let arguments = Arguments::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit());
    match dispatch(arguments) {
        Ok(status) => status,
        Err(error) => {
            error.to_string().lines().for_each(|line| progress::say(&format!("error: {line}")));
            ExitCode::from(if error.is_input() { 2 } else { 1 })
        }
    }
}

fn dispatch(arguments: Arguments) -> Result<ExitCode> {
    progress::set_quiet(arguments.quiet);
    crate::pipeline::on_threads(arguments.threads.map_or(0, NonZeroUsize::get), || match arguments.command {
        Command::Processing(command) => command.run(),
        Command::Choosing(command) => command.run(),
        Command::Files(command) => command.run(),
        Command::Simulation(command) => command.run(),
        Command::Rover(command) => command.run(),
        Command::Hover(command) => command.run(),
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
            Err(Error::other(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints a result as JSON or in words, and ends well.
fn answer(value: &impl serde::Serialize, is_json: bool, words: impl FnOnce() -> String) -> Result<ExitCode> {
    if is_json { print_json(value) } else { print(&words()) }.map(|()| ExitCode::SUCCESS)
}

fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&serde_json::to_string_pretty(value).map_err(|error| Error::other(error.to_string()))?)
}
