//! The commands that choose a hop outside a plain run.

mod compare;
mod site;

use std::process::ExitCode;

use hopmap_base::error::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Choose a hop on any point cloud or elevation model
    Site(site::Arguments),
    /// Show the methods of choosing a hop side by side
    Compare(compare::Arguments),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Site(arguments) => site::run(arguments),
            Self::Compare(arguments) => compare::run(arguments),
        }
    }
}
