//! `hopmap verify`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::progress::Progress;
use crate::cli::{print, print_json};
use crate::error::Result;
use crate::tasks::verify::verify;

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
    if json {
        print_json(&verdict)?;
    } else {
        let unrecorded = verdict.unrecorded.iter().map(|file| format!("note: {file}: in no record"));
        let problems = verdict.problems.iter().map(|note| format!("error: {}: {}", note.file, note.reason));
        let intact = verdict.files_checked - verdict.problems.len();
        let total = format!("{intact} of {} files are as recorded", verdict.files_checked);
        print(&unrecorded.chain(problems).chain([total]).collect::<Vec<_>>().join("\n"))?;
    }
    Ok(if verdict.problems.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
