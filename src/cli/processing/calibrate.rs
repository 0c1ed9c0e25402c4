//! `hopmap calibrate`.

use std::path::PathBuf;
use std::process::ExitCode;

use serde::Serialize;

use crate::cli::progress::Progress;
use crate::cli::{answer, parse_override};
use crate::data::calibration::Verdict;
use crate::data::summary::LensSummary;
use crate::error::{Error, Result};
use crate::formats::FORMAT_VERSION;
use crate::mission::camera_table;
use crate::pipeline::Request;
use crate::tasks::calibrate::calibrate;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap calibrate mission
  hopmap calibrate mission -o out
  hopmap calibrate photographs --pipeline photos --json")]
pub struct Arguments {
    /// The mission's folder or archive
    mission: PathBuf,
    /// An output folder whose tracks and poses are reused, or kept for a later run [default: a temporary one]
    #[arg(short, long, value_name = "OUT")]
    out: Option<PathBuf>,
    /// default, photos, quick, or a pipeline file
    #[arg(long, value_name = "NAME|FILE")]
    pipeline: Option<PathBuf>,
    /// Change a setting of a stage or of the mission
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE", value_parser = parse_override)]
    overrides: Vec<(String, String)>,
    /// Use only this hop
    #[arg(long = "hop", value_name = "NAME")]
    hops: Vec<String>,
    /// Print the lens as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Printed<'a> {
    format_version: u32,
    hops: &'a [String],
    #[serde(flatten)]
    lens: LensSummary,
}

pub fn run(Arguments { mission, out, pipeline, overrides, hops, json }: Arguments) -> Result<ExitCode> {
    let temporary;
    let out = match out {
        Some(out) => out,
        None => {
            temporary = tempfile::tempdir().map_err(|error| Error::failed(&std::env::temp_dir(), error))?;
            temporary.path().to_owned()
        }
    };
    let request = Request { mission: Some(mission), out, pipeline, overrides, hops, ..Request::default() };
    let (check, hops) = calibrate(&request, &Progress::new())?;
    let verdict = match check.verdict {
        Verdict::Estimated => "The mission states no calibration.".into(),
        Verdict::Kept => "The stated calibration agrees with the frames, and may be more exact than this.".into(),
        Verdict::Corrected | Verdict::Held => {
            format!("The frames contradict the stated calibration: {}.", check.changes())
        }
    };
    let count = format!("{} hop{}", hops.len(), if hops.len() == 1 { "" } else { "s" });
    let printed = Printed { format_version: FORMAT_VERSION, hops: &hops, lens: (&check).into() };
    answer(&printed, json, || format!("# Estimated from {count}. {verdict}\n{}", camera_table(&check).trim_end()))
}
