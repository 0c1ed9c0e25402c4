//! `hopmap check`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::{parse_override, print, print_json};
use crate::error::Result;
use crate::mission::{self, Review};
use crate::reconstruct::sfm::MIN_FRAMES;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap check mission
  hopmap check downlink.tar.gz --json")]
pub struct Arguments {
    /// The mission's folder or archive
    mission: PathBuf,
    /// Change a setting of the mission
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE", value_parser = parse_override)]
    overrides: Vec<(String, String)>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { mission, overrides, json }: Arguments) -> Result<ExitCode> {
    let review = mission::review(&mission, &overrides, MIN_FRAMES)?;
    if json { print_json(&review) } else { print(&lines(&review).join("\n")) }?;
    let failing = review.hops.iter().filter(|hop| !hop.errors.is_empty()).count();
    Ok(ExitCode::from(match failing {
        _ if !review.errors.is_empty() || failing == review.hops.len() => 2,
        0 => 0,
        _ => 3,
    }))
}

fn lines(review: &Review) -> Vec<String> {
    let (mut errors, mut warnings, mut hops) = (review.errors.clone(), review.warnings.clone(), Vec::new());
    for hop in &review.hops {
        errors.extend(hop.errors.iter().cloned());
        warnings.extend(hop.warnings.iter().cloned());
        warnings.extend(hop.frames_skipped.iter().map(|note| format!("{}/{}: {}", hop.name, note.file, note.reason)));
        let listed = hop.frames_usable + hop.frames_skipped.len();
        hops.push(format!("{}: {} of {listed} frames usable", hop.name, hop.frames_usable));
    }
    let counted = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let total =
        format!("{}: {}, {}", review.mission, counted(errors.len(), "error"), counted(warnings.len(), "warning"));
    let errors = errors.iter().map(|error| format!("error: {error}"));
    errors.chain(warnings.iter().map(|warning| format!("warning: {warning}"))).chain(hops).chain([total]).collect()
}
