//! `hopmap compare`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::processing::run;
use crate::cli::progress::Progress;
use crate::cli::{Settings, parse_override, print, print_json};
use crate::error::Result;
use crate::pipeline::Request;
use crate::tasks::compare::table::comparison_table;
use crate::tasks::compare::{Sweep, compare};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap compare mission -o out
  hopmap compare mission -o out --sweep select.sigmas=1,2,3")]
pub struct Arguments {
    /// The mission
    mission: PathBuf,
    /// The output folder; what an earlier run left there is reused
    #[arg(short, long, value_name = "OUT")]
    out: PathBuf,
    /// Repeat the comparison for each value of one setting, such as select.sigmas=1,2,3
    #[arg(long, value_name = "TABLE.KEY=A,B,C", value_parser = parse_sweep)]
    sweep: Option<Sweep>,
    #[command(flatten)]
    settings: Settings,
    /// Reconstruct and compare only this hop
    #[arg(long = "hop", value_name = "NAME")]
    hops: Vec<String>,
    /// Print the table as JSON
    #[arg(long)]
    json: bool,
}

fn parse_sweep(text: &str) -> std::result::Result<Sweep, String> {
    let expected = "expected table.key=a,b,c, such as select.sigmas=1,2,3";
    let (key, list) = parse_override(text).map_err(|_| expected)?;
    let values: Vec<String> = list.split(',').map(|value| value.trim().to_owned()).collect();
    match (key.as_str(), values.iter().any(String::is_empty)) {
        ("methods", _) => Err("all methods are always compared".into()),
        (_, true) => Err(expected.into()),
        _ => Ok(Sweep { key, values }),
    }
}

pub fn run(Arguments { mission, out, sweep, settings, hops, json }: Arguments) -> Result<ExitCode> {
    let (pipeline, overrides) = (Some(settings.pipeline), settings.overrides);
    let request = Request { mission: Some(mission), out, pipeline, overrides, hops, ..Request::default() };
    let (comparison, summary) = compare(&request, sweep.as_ref(), &Progress::new())?;
    if json {
        print_json(&comparison)?;
    } else {
        let folder = request.out.join("compare");
        print(&format!("{}\nTable and pictures: {}", comparison_table(&comparison).aligned(), folder.display()))?;
    }
    Ok(run::exit_status(&summary))
}
