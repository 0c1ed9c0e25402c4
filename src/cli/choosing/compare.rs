//! `hopmap compare`.

use std::path::PathBuf;
use std::process::ExitCode;

use hopmap_base::error::Result;
use hopmap_pipeline::Request;
use hopmap_tasks::compare::table::comparison_table;
use hopmap_tasks::compare::{Sweep, compare};

use crate::cli::arguments::ChoiceArguments;
use crate::cli::output::print_result;
use crate::cli::parsers::parse_override;
use crate::cli::progress::Progress;
use crate::cli::status;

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
    /// Try the choices on this true ground [default: the folder `truth` beside the mission, as `simulate` writes it]
    #[arg(long, value_name = "FOLDER")]
    truth: Option<PathBuf>,
    #[command(flatten)]
    settings: ChoiceArguments,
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
    if key == "methods" {
        Err("all methods are always compared".into())
    } else if values.iter().any(String::is_empty) {
        Err(expected.into())
    } else {
        Ok(Sweep { key, values })
    }
}

pub fn run(Arguments { mission, out, sweep, truth, settings, hops, json }: Arguments) -> Result<ExitCode> {
    let is_truth = |folder: &PathBuf| ["dem.tif", "truth.json"].iter().all(|file| folder.join(file).is_file());
    let truth = truth.or_else(|| Some(mission.with_file_name("truth")).filter(is_truth));
    let ChoiceArguments { pipeline, overrides } = settings;
    let request =
        Request { mission: Some(mission), out, pipeline: Some(pipeline), overrides, hops, ..Request::default() };
    let (comparison, summary) = compare(&request, sweep.as_ref(), truth.as_deref(), &Progress::new())?;
    print_result(&comparison, json, || {
        let folder = request.out.join("compare");
        format!("{}\nTable and pictures: {}", comparison_table(&comparison).aligned(), folder.display())
    })?;
    Ok(status::of_run(&summary))
}
