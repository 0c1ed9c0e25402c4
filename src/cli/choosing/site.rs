//! `hopmap site`.

use std::path::PathBuf;
use std::process::ExitCode;

use nalgebra::Point2;

use crate::cli::arguments::ChoiceArguments;
use crate::cli::output::{print_result, warn};
use crate::cli::parsers::parse_place;
use crate::error::Result;
use crate::formats::FORMAT_VERSION;
use crate::report::text::next_hop;
use crate::tasks::site::{SiteRequest, Terrain, choose_site};

#[derive(clap::Args)]
#[command(after_help = "Example:
  hopmap site dem.tif --mission mission.toml --at 120,-40 --goal 500,0 -o out")]
pub struct Arguments {
    /// A PLY, LAS or LAZ cloud, or a GeoTIFF elevation model, in metres with z up
    #[arg(value_name = "CLOUD_OR_DEM")]
    ground: PathBuf,
    /// A mission.toml that gives gravity and the hopper
    #[arg(long, value_name = "FILE.toml")]
    mission: PathBuf,
    /// Where the hopper stands, in the file's coordinates
    #[arg(long, value_name = "X,Y", value_parser = parse_place, allow_hyphen_values = true)]
    at: Point2<f64>,
    /// Where it is going [default: the mission's goal]
    #[arg(long, value_name = "X,Y", value_parser = parse_place, allow_hyphen_values = true)]
    goal: Option<Point2<f64>>,
    /// Gets a folder landing/METHOD for each method
    #[arg(short, long, value_name = "OUT")]
    out: PathBuf,
    #[command(flatten)]
    settings: ChoiceArguments,
    /// Print the decisions as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { ground, mission, at, goal, out, settings, json }: Arguments) -> Result<ExitCode> {
    let ChoiceArguments { pipeline, overrides } = settings;
    let request = SiteRequest { mission, at_m: at, goal_m: goal, out: Some(out), pipeline, overrides };
    let decisions = choose_site(Terrain::File(&ground), &request)?;
    if let Some(recommended) = decisions.first() {
        recommended.warnings.iter().for_each(|warning| warn(warning));
    }
    let printed = serde_json::json!({ "format_version": FORMAT_VERSION, "landing": decisions });
    print_result(&printed, json, || decisions.iter().map(next_hop).collect::<Vec<_>>().join("\n"))
}
