//! `hopmap check`.

use std::path::PathBuf;
use std::process::ExitCode;

use hopmap_base::error::Result;
use hopmap_mission::Review;
use hopmap_reconstruct::sfm::MIN_FRAMES;

use crate::cli::output::{counted, print_result};
use crate::cli::parsers::parse_override;
use crate::cli::status;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap check mission
  hopmap check downlink.tar.gz --json")]
pub struct Arguments {
    /// The mission's folder or archive
    mission: PathBuf,
    /// Change a setting of the mission, or check one of a stage
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE", value_parser = parse_override)]
    overrides: Vec<(String, String)>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { mission, overrides, json }: Arguments) -> Result<ExitCode> {
    let (overrides, of_stages): (Vec<_>, Vec<_>) =
        overrides.into_iter().partition(|(key, _)| hopmap_mission::is_mission_key(key));
    hopmap_pipeline::Pipeline::load("default".as_ref(), &of_stages)?;
    let review = hopmap_mission::review(&mission, &overrides, MIN_FRAMES)?;
    print_result(&review, json, || in_words(&review))?;
    let failing_hops = review.hops.iter().filter(|hop| !hop.errors.is_empty()).count();
    Ok(if !review.errors.is_empty() || failing_hops == review.hops.len() {
        status::UNUSABLE_INPUT.into()
    } else if failing_hops > 0 {
        status::SOME_HOPS_FAILED.into()
    } else {
        ExitCode::SUCCESS
    })
}

fn in_words(review: &Review) -> String {
    let mut errors = review.errors.clone();
    let mut warnings = review.warnings.clone();
    let mut hop_lines = Vec::new();
    for hop in &review.hops {
        errors.extend(hop.errors.iter().cloned());
        warnings.extend(hop.warnings.iter().cloned());
        warnings.extend(hop.frames_skipped.iter().map(|note| format!("{}/{}: {}", hop.name, note.file, note.reason)));
        let listed = hop.frames_usable + hop.frames_skipped.len();
        hop_lines.push(format!("{}: {} of {listed} frames usable", hop.name, hop.frames_usable));
    }
    let mut lines: Vec<String> = errors.iter().map(|error| format!("error: {error}")).collect();
    lines.extend(warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.extend(hop_lines);
    lines.push(format!(
        "{}: {}, {}",
        review.mission,
        counted(errors.len(), "error"),
        counted(warnings.len(), "warning")
    ));
    lines.join("\n")
}
