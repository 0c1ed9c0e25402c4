//! `commands/`: each command that a run in this folder has given, with the hashes of what it was made from.

use std::collections::BTreeMap;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::json;
use hopmap_data::next_hop::Given;
use hopmap_data::summary::Summary;
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_report::text;
use serde::Serialize;

use super::ledger::{self, Ledger};
use super::run::Run;

const FOLDER: &str = "commands/";

#[derive(Serialize)]
struct Kept<'a> {
    format_version: u32,
    program_version: &'a str,
    #[serde(flatten)]
    given: &'a Given,
    /// The hash of each file of the mission.
    inputs: BTreeMap<String, &'a str>,
    settings: &'a serde_json::Value,
}

/// Keeps this run's command unless it is the last one kept, and warns if it takes the place of another after the same hop.
pub fn keep(run: &Run, summary: &Summary) -> Result<()> {
    let out = &run.request.out;
    let names = Ledger::read(out)?.unwrap_or_default().files.into_keys();
    let last_name = names.filter(|name| name.starts_with(FOLDER)).max_by_key(|name| (name.len(), name.clone()));
    let last: Option<Given> =
        last_name.as_ref().and_then(|name| json::decode(&files::read(&out.join(name)).ok()?).ok());
    let given = summary.hops.last().and_then(|hop| Some(Given::of(&hop.name, hop.landing.first()?)));
    let Some(given) = given.filter(|given| last.as_ref() != Some(given) && !run.request.is_trial) else {
        return Ok(());
    };
    if let Some((last, name)) = last.filter(|last| last.after_hop == given.after_hop).zip(last_name.as_ref()) {
        let (old, new) = (text::given(&last), text::given(&given));
        if old != new {
            run.warn(&format!("the command after {} has changed. It was: {old} ({name})", given.after_hop));
        }
    }

    let is_free = |name: &String| {
        last_name.as_ref().is_none_or(|last| (last.len(), last) < (name.len(), name))
            && out.join(name).symlink_metadata().is_err()
    };
    let name = (1..).map(|number| format!("{FOLDER}{number:04}.json")).find(is_free).unwrap_or_default();
    let kept = Kept {
        format_version: FORMAT_VERSION,
        program_version: env!("CARGO_PKG_VERSION"),
        given: &given,
        inputs: run.mission.files(),
        settings: &summary.settings,
    };
    ledger::write(out, &name, &json::encode_readable(&kept).map_err(|cause| Error::failed(out, cause))?)
}
