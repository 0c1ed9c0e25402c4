//! Printing: results go to standard output, and everything else to standard error.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use hopmap_base::error::{Error, Result};
use serde::Serialize;

/// Prints a result. It is no failure if the reader has gone, as after `| head`.
pub fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::other(format!("standard output: {error}"))),
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    print(&serde_json::to_string_pretty(value).map_err(|error| Error::other(error.to_string()))?)
}

/// Prints a command's result as JSON or in words, and gives the exit status of success.
pub fn print_result(value: &impl Serialize, is_json: bool, words: impl FnOnce() -> String) -> Result<ExitCode> {
    if is_json {
        print_json(value)?;
    } else {
        print(&words())?;
    }
    Ok(ExitCode::SUCCESS)
}

pub fn warn(warning: &str) {
    print_to_stderr(&format!("warning: {warning}"));
}

/// A failure to write is ignored, since a closed standard error must not stop the work.
pub fn print_to_stderr(line: &str) {
    writeln!(std::io::stderr(), "{line}").ok();
}

/// A count with its noun, such as "1 hop" or "2 hops".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
