//! `hopmap run`.

use std::path::PathBuf;
use std::process::ExitCode;

use hopmap_base::error::Result;
use hopmap_data::summary::Summary;
use hopmap_pipeline::{Request, Stage};
use hopmap_report::text::closing_lines;

use crate::cli::arguments::RunArguments;
use crate::cli::output::print_result;
use crate::cli::parsers::one_of;
use crate::cli::progress::Progress;
use crate::cli::status;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap run mission -o out
  hopmap run throw.mp4 -o out --set gravity_mps2=9.81
  hopmap run mission.zip -o out --pipeline quick --hop hop_03
  hopmap run -o out --from classify --set hopper.max_slope_deg=15")]
pub struct Arguments {
    /// The mission's folder or archive, or a video; may be left out for stages that need no frames
    mission: Option<PathBuf>,
    /// The output folder
    #[arg(short, long, value_name = "OUT")]
    out: PathBuf,
    #[command(flatten)]
    settings: RunArguments,
    /// Redo this stage and the later ones, and keep the earlier ones as they are
    #[arg(long, value_name = "STAGE", value_parser = one_of(&Stage::ALL, |stage| stage.to_string()))]
    from: Option<Stage>,
    /// Stop after this stage
    #[arg(long, value_name = "STAGE", value_parser = one_of(&Stage::ALL, |stage| stage.to_string()))]
    until: Option<Stage>,
    /// Redo stages even if nothing has changed
    #[arg(long)]
    force: bool,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { mission, out, settings, from, until, force, json }: Arguments) -> Result<ExitCode> {
    run_and_print(&Request { from, until, force, ..settings.into_request(mission, out) }, json)
}

pub fn run_and_print(request: &Request, is_json: bool) -> Result<ExitCode> {
    let summary = hopmap_pipeline::run(request, &Progress::new())?;
    print_result(&summary, is_json, || in_words(request, &summary))?;
    Ok(status::of_run(&summary))
}

fn in_words(request: &Request, summary: &Summary) -> String {
    let mut lines = closing_lines(summary);
    if request.includes(Stage::Map) && summary.hops.iter().any(|hop| hop.points.is_some()) {
        lines.push(format!("Maps and clouds: {}", request.out.join("map").display()));
    }
    if request.includes(Stage::Report) {
        lines.push(format!("Report: {}", request.out.join("report.html").display()));
    }
    lines.join("\n")
}
