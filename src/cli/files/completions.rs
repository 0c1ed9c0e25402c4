//! `hopmap completions`.

use std::process::ExitCode;

use clap::CommandFactory;
use hopmap_base::error::Result;

use crate::cli::output::print;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  source <(hopmap completions bash)
  hopmap completions fish > ~/.config/fish/completions/hopmap.fish")]
pub struct Arguments {
    shell: clap_complete::Shell,
}

pub fn run(Arguments { shell }: Arguments) -> Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut crate::cli::Arguments::command(), "hopmap", &mut script);
    print(&String::from_utf8_lossy(&script)).map(|()| ExitCode::SUCCESS)
}
