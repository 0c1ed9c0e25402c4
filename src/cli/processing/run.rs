//! `hopmap run`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::progress::Progress;
use crate::cli::{one_of, parse_override, print, print_json};
use crate::data::summary::{Status, Summary};
use crate::error::Result;
use crate::pipeline::{self, Request, Stage};
use crate::report::text::closing_lines;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap run mission -o out
  hopmap run mission.zip -o out --pipeline quick --hop hop_03
  hopmap run -o out --from classify --set hopper.max_slope_deg=15")]
pub struct Arguments {
    /// The mission's folder or archive; may be left out for stages that need no frames
    mission: Option<PathBuf>,
    /// The output folder
    #[arg(short, long, value_name = "OUT")]
    out: PathBuf,
    /// default, published, photos, quick, or a pipeline file
    #[arg(long, value_name = "NAME|FILE")]
    pipeline: Option<PathBuf>,
    /// Change a setting of a stage or of the mission
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE", value_parser = parse_override)]
    overrides: Vec<(String, String)>,
    /// Reconstruct only this hop; later stages use all hops that are reconstructed
    #[arg(long = "hop", value_name = "NAME")]
    hops: Vec<String>,
    /// Redo this stage and the later ones, and keep the earlier ones as they are
    #[arg(long, value_name = "STAGE", value_parser = one_of(&Stage::ALL, |it| it.to_string()))]
    from: Option<Stage>,
    /// Stop after this stage
    #[arg(long, value_name = "STAGE", value_parser = one_of(&Stage::ALL, |it| it.to_string()))]
    until: Option<Stage>,
    /// Redo stages even if nothing has changed
    #[arg(long)]
    force: bool,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(
    Arguments { mission, out, pipeline, overrides, hops, from, until, force, json }: Arguments,
) -> Result<ExitCode> {
    carry_out(&Request { mission, out, pipeline, overrides, hops, from, until, force }, json)
}

pub fn carry_out(request: &Request, is_json: bool) -> Result<ExitCode> {
    let summary = pipeline::run(request, &Progress::new())?;
    if is_json {
        print_json(&summary)?;
    } else {
        let has_map = request.includes(Stage::Map) && summary.hops.iter().any(|hop| hop.points.is_some());
        let places = [(has_map, "Maps and clouds", "map"), (request.includes(Stage::Report), "Report", "report.html")];
        let written = places.iter().filter(|place| place.0);
        let places = written.map(|(_, what, name)| format!("{what}: {}", request.out.join(name).display()));
        print(&closing_lines(&summary).into_iter().chain(places).collect::<Vec<_>>().join("\n"))?;
    }
    Ok(exit_status(&summary))
}

pub fn exit_status(summary: &Summary) -> ExitCode {
    let has = |status: Status| summary.hops.iter().any(|hop| hop.status == status);
    ExitCode::from(match (has(Status::Failed), has(Status::Done)) {
        (false, _) => 0,
        (true, true) => 3,
        (true, false) => 1,
    })
}
