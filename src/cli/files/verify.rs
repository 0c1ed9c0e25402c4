//! `hopmap verify`.

use std::path::PathBuf;
use std::process::ExitCode;

use hopmap_base::error::Result;
use hopmap_tasks::verify::{Verdict, verify};

use crate::cli::output::print_result;
use crate::cli::progress::Progress;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap verify out
  hopmap verify out --mission mission.zip")]
pub struct Arguments {
    /// The output folder of a run
    out: PathBuf,
    /// Also check that this folder or archive holds the files that the run read
    #[arg(long)]
    mission: Option<PathBuf>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { out, mission, json }: Arguments) -> Result<ExitCode> {
    let verdict = verify(&out, mission.as_deref(), &Progress::new())?;
    print_result(&verdict, json, || in_words(&verdict))?;
    Ok(if verdict.problems.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn in_words(verdict: &Verdict) -> String {
    let mut lines: Vec<String> = verdict.unrecorded.iter().map(|file| format!("note: {file}: in no record")).collect();
    lines.extend(verdict.problems.iter().map(|note| format!("error: {}: {}", note.file, note.reason)));
    let intact = verdict.files_checked - verdict.problems.len();
    lines.push(format!("{intact} of {} files are as recorded", verdict.files_checked));
    lines.join("\n")
}
