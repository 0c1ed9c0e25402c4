//! Checking an output folder against its records.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;

use crate::data::summary::FrameNote as Note;
use crate::error::{Error, Result};
use crate::formats::{FORMAT_VERSION, Outcome, files, image};
use crate::mission::Source;
use crate::pipeline::ledger::{self, Ledger, name_of};
use crate::pipeline::lock::{self, Access};
use crate::pipeline::request::stored_mission;
use crate::pipeline::store::{StageResult, record_path};
use crate::pipeline::{Observer, Stage};

#[derive(Serialize)]
pub struct Verdict {
    format_version: u32,
    pub files_checked: usize,
    pub problems: Vec<Note>,
    /// Files that no record lists: someone else's, or left by a run that was stopped.
    pub unrecorded: Vec<String>,
}

/// With `mission`, its files are also held against the hashes that the folder keeps of them.
pub fn verify(out: &Path, mission: Option<&Path>, observer: &dyn Observer) -> Result<Verdict> {
    if ![ledger::RECORD, ledger::MISSION].iter().any(|name| out.join(name).exists()) {
        return Err(Error::input(out, "this is no output folder of hopmap run"));
    }
    // An archived folder may be read-only, and then no run can be at work in it.
    let _lock = lock::lock(out, Access::Exclusive, observer).ok();
    let present: BTreeSet<String> = files::list_below(out).iter().map(|file| name_of(file)).collect();
    let mut checks = check_records(out, &present)?;
    let recorded: BTreeSet<&String> = checks.iter().map(|(file, _)| file).collect();
    let is_unrecorded = |file: &&String| !recorded.contains(file) && !lock::is_lock(file);
    let unrecorded = present.iter().filter(is_unrecorded).cloned().collect();
    if let Some(mission) = mission {
        checks.extend(check_inputs(out, &Source::open(mission)?)?);
    }
    let files_checked = checks.len();
    let problems = checks.into_iter().filter_map(|(file, check)| Some(Note { file, reason: check.err()? })).collect();
    Ok(Verdict { format_version: FORMAT_VERSION, files_checked, problems, unrecorded })
}

type Checks = Vec<(String, Outcome<()>)>;

fn check_records(out: &Path, present: &BTreeSet<String>) -> Result<Checks> {
    let read = |name: &str| files::read_at_most(&out.join(name), u64::MAX);
    let is_readable = |name: &str, is_read: bool| {
        (name.to_owned(), read(name).and_then(|_| is_read.then_some(()).ok_or("the record is damaged".into())))
    };
    let ledger = Ledger::read(out)?;
    let mut checks = vec![is_readable(ledger::RECORD, ledger.is_some())];
    let ledger = ledger.unwrap_or_default();
    let against_ledger = |name: &String| read(name).and_then(|bytes| compared(ledger.vouches_for(name, &bytes)));
    checks.extend(ledger.files.keys().map(|name| (name.clone(), against_ledger(name))));
    for (root, stage) in
        roots(present.iter().chain(&ledger.stages)).iter().flat_map(|root| Stage::ALL.map(|stage| (root, stage)))
    {
        let name = name_of(&record_path(root, stage));
        if present.contains(&name) || ledger.stages.contains(&name) {
            let done = StageResult::find(&out.join(root), stage)?;
            checks.push(is_readable(&name, done.is_some()));
            let against_stage = |(file, hash): (&String, &String)| {
                let name = name_of(&root.join(file));
                let check = read(&name).and_then(|bytes| compared(files::sha256_hex(&bytes) == *hash));
                (name, check)
            };
            checks.par_extend(done.par_iter().flat_map(|done| &done.record.files).map(against_stage));
        }
    }
    Ok(checks)
}

/// The folders that can hold stages, from the output folder.
fn roots<'a>(files: impl Iterator<Item = &'a String>) -> BTreeSet<PathBuf> {
    let hop_of = |file: &String| Some(Path::new("hops").join(file.strip_prefix("hops/")?.split_once('/')?.0));
    files.filter_map(hop_of).chain([PathBuf::new()]).collect()
}

fn check_inputs(out: &Path, source: &Source) -> Result<Checks> {
    let check = |(file, hash): (String, &str)| {
        let check =
            source.read(&file, image::MAX_FILE_BYTES).and_then(|bytes| compared(files::sha256_hex(&bytes) == hash));
        (source.place(&file).display().to_string(), check)
    };
    Ok(stored_mission(out)?.files().into_par_iter().map(check).collect())
}

fn compared(is_same: bool) -> Outcome<()> {
    is_same.then_some(()).ok_or_else(|| "the file differs from its record".into())
}
