//! `hopmap align`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use serde::Serialize;

use crate::cli::output::print_json;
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
    /// The rigid motion as a matrix, row by row.
    target_from_source: [[f64; 4]; 4],
    #[serde(flatten)]
    fit: Fit,
    /// The time of the alignment, without reading the files.
    seconds: f64,
}

pub fn run(Arguments { source, target, .. }: Arguments) -> Result<ExitCode> {
    let source_cloud = files::read_as(&source, decode_cloud)?;
    let target_cloud = files::read_as(&target, decode_cloud)?;
    let start = Instant::now();
    let (target_from_source, fit) = align_clouds(&source_cloud, &target_cloud)
        .map_err(|cause| Error::other(format!("{} and {}: {cause}", source.display(), target.display())))?;
    print_json(&Printed {
        format_version: FORMAT_VERSION,
        target_from_source: target_from_source.to_homogeneous().transpose().into(),
        fit,
        seconds: start.elapsed().as_secs_f64(),
    })?;
    Ok(ExitCode::SUCCESS)
}
