//! The exit statuses beside success (0) and failure (1).

use std::process::ExitCode;

use hopmap_data::summary::{Status, Summary};

pub const UNUSABLE_INPUT: u8 = 2;
pub const SOME_HOPS_FAILED: u8 = 3;

/// The status of a command that ran the pipeline.
pub fn of_run(summary: &Summary) -> ExitCode {
    let any_hop_is = |status: Status| summary.hops.iter().any(|hop| hop.status == status);
    match (any_hop_is(Status::Failed), any_hop_is(Status::Done)) {
        (false, _) => ExitCode::SUCCESS,
        (true, true) => SOME_HOPS_FAILED.into(),
        (true, false) => ExitCode::FAILURE,
    }
}
