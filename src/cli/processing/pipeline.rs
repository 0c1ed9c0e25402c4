//! `hopmap pipeline`.

use std::path::PathBuf;
use std::process::ExitCode;

use hopmap_base::error::{Error, Result};
use hopmap_formats::FORMAT_VERSION;
use hopmap_pipeline::{Pipeline, explained};

use crate::cli::output::{print, print_json};
use crate::cli::parsers::parse_override;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap pipeline
  hopmap pipeline quick --set dense.references=8 > mine.toml")]
pub struct Arguments {
    /// A built-in pipeline or a file [default: list the built-in ones]
    #[arg(value_name = "NAME|FILE")]
    pipeline: Option<PathBuf>,
    /// Change a setting
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE", value_parser = parse_override, requires = "pipeline")]
    overrides: Vec<(String, String)>,
    /// Print JSON, without the explanations
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { pipeline, overrides, json }: Arguments) -> Result<ExitCode> {
    let built_in = Pipeline::built_in();
    let named = pipeline.map(|name| Pipeline::load(&name, &overrides)).transpose()?;
    match (named, json) {
        (Some(pipeline), true) => print_json(&pipeline)?,
        (Some(pipeline), false) => print(&explained(&pipeline).map_err(Error::other)?)?,
        (None, true) => {
            let pipelines = built_in.map(|(name, purpose)| serde_json::json!({ "name": name, "purpose": purpose }));
            print_json(&serde_json::json!({ "format_version": FORMAT_VERSION, "pipelines": pipelines }))?;
        }
        (None, false) => print(&built_in.map(|(name, purpose)| format!("{name:<11}{purpose}")).join("\n"))?,
    }
    Ok(ExitCode::SUCCESS)
}
