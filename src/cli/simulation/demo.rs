//! `hopmap demo`.

use std::path::PathBuf;
use std::process::ExitCode;

use hopmap_base::error::Result;
use hopmap_pipeline::Request;

use super::simulate;
use crate::cli::processing::run;

#[derive(clap::Args)]
#[command(after_help = "Example:
  hopmap demo -o out")]
pub struct Arguments {
    /// The output folder; the simulated mission and its truth go to OUT/simulated
    #[arg(short, long, value_name = "OUT")]
    out: PathBuf,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { out, json }: Arguments) -> Result<ExitCode> {
    let simulated = out.join("simulated");
    simulate::render("demo", &[], &simulated)?;
    run::run_and_print(&Request { mission: Some(simulated.join("mission")), out, ..Request::default() }, json)
}
