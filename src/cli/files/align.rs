//! `hopmap align`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use serde::Serialize;

use crate::cli::print_json;
use crate::data::placement::Fit;
use crate::error::{Error, Result};
use crate::formats::cloud::decode_cloud;
use crate::formats::{FORMAT_VERSION, files};
use crate::reconstruct::align::align_clouds;

#[derive(clap::Args)]
#[command(after_help = "Example:
  hopmap align second.ply first.ply")]
pub struct Arguments {
    /// The cloud to move: PLY, LAS or LAZ
    source: PathBuf,
    /// The cloud that stays; the two must be roughly in place already
    target: PathBuf,
    /// Has no effect: the result is always JSON
    #[arg(long, hide = true)]
    json: bool,
}

#[derive(Serialize)]
struct Printed {
    format_version: u32,
    /// Row by row.
    target_from_source: [[f64; 4]; 4],
    #[serde(flatten)]
    fit: Fit,
    /// Without reading the files.
    seconds: f64,
}

pub fn run(Arguments { source, target, .. }: Arguments) -> Result<ExitCode> {
    let clouds = [files::read_as(&source, decode_cloud)?, files::read_as(&target, decode_cloud)?];
    let start = Instant::now();
    let (pose, fit) = align_clouds(&clouds[0], &clouds[1])
        .map_err(|cause| Error::other(format!("{} and {}: {cause}", source.display(), target.display())))?;
    print_json(&Printed {
        format_version: FORMAT_VERSION,
        target_from_source: pose.to_homogeneous().transpose().into(),
        fit,
        seconds: start.elapsed().as_secs_f64(),
    })?;
    Ok(ExitCode::SUCCESS)
}
