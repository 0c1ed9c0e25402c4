//! `hopmap init`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::progress::warn;
use crate::cli::{parse_override, print, print_json};
use crate::error::{Error, Result};
use crate::formats::{FORMAT_VERSION, files};
use crate::mission::{MISSION_FILE, draft};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap init frames
  hopmap init frames --set gravity_mps2=1.62 --set camera.fps=8")]
pub struct Arguments {
    /// It holds one hop's frames, or a folder of frames for each hop
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Fill in a key of the mission
    #[arg(long = "set", value_name = "TABLE.KEY=VALUE", value_parser = parse_override)]
    given: Vec<(String, String)>,
    /// Print what was found as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { folder, given, json }: Arguments) -> Result<ExitCode> {
    let file = folder.join(MISSION_FILE);
    if file.symlink_metadata().is_ok() {
        return Err(Error::input(&file, "it exists already, and is left as it is"));
    }
    let draft = draft(&folder, &given)?;
    files::write_atomically(&file, draft.text.as_bytes())?;
    draft.hops.iter().flat_map(|hop| &hop.problems).for_each(|problem| warn(problem));
    let is_timed = draft.hops.iter().flat_map(|hop| &hop.frames).all(|frame| frame.time_s.is_some());
    let for_scale =
        [(draft.settings.gravity_mps2.is_none(), "gravity_mps2"), (!is_timed, "camera.fps or a frames.csv")];
    let for_choice =
        [(draft.settings.hopper_for("").is_err(), "[hopper]"), (draft.settings.goal_for("").is_err(), "[goal]")];
    let [for_scale, for_choice] =
        [for_scale, for_choice].map(|needs| needs.iter().filter(|need| need.0).map(|need| need.1).collect::<Vec<_>>());
    let flags = match (for_scale.is_empty(), for_choice.is_empty()) {
        (false, _) => " --pipeline photos",
        (true, false) => " --set 'methods=[]'",
        (true, true) => "",
    };
    // The output folder may not lie inside the mission.
    let is_here =
        std::env::current_dir().ok().zip(folder.canonicalize().ok()).is_some_and(|(here, it)| here.starts_with(it));
    let command = format!(
        "hopmap run {} -o {}{flags}",
        quoted(&folder.to_string_lossy()),
        if is_here { "../out" } else { "out" }
    );
    if json {
        let hops: Vec<_> =
            draft.hops.iter().map(|hop| serde_json::json!({ "name": hop.name, "frames": hop.frames.len() })).collect();
        let lacking = [for_scale, for_choice].concat();
        let file = file.to_string_lossy();
        return print_json(&serde_json::json!({
            "format_version": FORMAT_VERSION, "file": file, "hops": hops, "lacking": lacking, "command": command
        }))
        .map(|()| ExitCode::SUCCESS);
    }
    let mut lines: Vec<String> =
        draft.hops.iter().map(|hop| format!("{}: {} frames", hop.name, hop.frames.len())).collect();
    lines.push(format!("Wrote {}", file.display()));
    for (purpose, needs) in [("a map in metres", for_scale), ("the next hop", for_choice)] {
        lines.extend((!needs.is_empty()).then(|| format!("For {purpose}, add {}.", needs.join(", and "))));
    }
    print(&format!("{}\nAs it stands: {command}", lines.join("\n"))).map(|()| ExitCode::SUCCESS)
}

/// For a POSIX shell.
fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', "'\\''")) }
}
