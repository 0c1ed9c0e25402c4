//! Starting `ffmpeg` and `ffprobe`.

use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use hopmap_base::error::Fault;

/// A command with no input, whose output and messages are piped.
pub fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    // These would make it write a log file, or colour the lines that are parsed.
    command.env_remove("FFREPORT").env("AV_LOG_FORCE_NOCOLOR", "1");
    command.arg("-hide_banner").stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    // A program that handles Ctrl-C lets its stages end. The key must not reach ffmpeg, or they would keep a cut video
    // for the whole. If we die, so does ffmpeg, by its broken pipe.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    command
}

pub fn start(command: &mut Command) -> Result<Child, Fault> {
    let program = command.get_program().to_string_lossy().into_owned();
    command.spawn().map_err(|error| match error.kind() {
        ErrorKind::NotFound => Fault::new(
            "video needs the programs ffmpeg and ffprobe on the PATH; install them, as by `apt install ffmpeg` or \
             `brew install ffmpeg`",
            error,
        ),
        _ => Fault::new(format!("{program} cannot be started: {error}"), error),
    })
}

/// An absolute path as an address, so that no name is taken for an option or for another protocol.
pub fn address(path: &Path) -> OsString {
    let mut address = OsString::from("file:");
    address.push(path);
    address
}

/// The arguments that open one file as one kind of container, and let it name no other file.
pub fn input(path: &Path, demuxer: &str) -> Vec<OsString> {
    let limits = ["-protocol_whitelist", "file", "-format_whitelist", demuxer, "-f", demuxer];
    let own = if demuxer == "mov" { &["-enable_drefs", "0"][..] } else { &[] };
    limits.iter().chain(own).chain(&["-i"]).map(OsString::from).chain([address(path)]).collect()
}

/// The decoder's name and version, such as `ffmpeg 5.1.9`.
pub fn version() -> Result<String, Fault> {
    let output = start(command("ffmpeg").arg("-version"))?.wait_with_output().map_err(failed)?;
    Ok(format!("ffmpeg {}", String::from_utf8_lossy(&output.stdout).split_whitespace().nth(2).unwrap_or("?")))
}

pub fn failed(error: std::io::Error) -> Fault {
    Fault::new(format!("ffmpeg failed: {error}"), error)
}

/// A message of theirs without the names and addresses in brackets, and without the file's address.
pub fn plain_message(line: &str) -> String {
    let text = line.rsplit("] ").next().unwrap_or(line);
    let text = if text.starts_with("file:") { text.rsplit(": ").next().unwrap_or(text) } else { text };
    text.trim().chars().filter(|letter| !letter.is_control()).take(120).collect()
}

/// A filter's expression that is 1 where `variable` has one of the values. Its depth is kept low for ffmpeg's parser.
pub fn any_of(variable: &str, values: &[i64]) -> String {
    match values {
        [] => "0".into(),
        [value] => format!("eq({variable},{value})"),
        _ => {
            let (first, second) = values.split_at(values.len() / 2);
            format!("({}+{})", any_of(variable, first), any_of(variable, second))
        }
    }
}
