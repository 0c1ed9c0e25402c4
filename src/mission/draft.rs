//! A first `mission.toml` for a folder of frames. It states only what the frames show or the user gave.

use std::collections::BTreeMap;
use std::path::Path;

use hopmap_base::error::{Error, Fault, Result};
use hopmap_formats::{FORMAT_VERSION, files};

use super::texts::Texts;
use super::{Hop, MISSION_FILE, Settings, Source, folder};

/// All keys are comments until they have a value, since no example is safe for another's hopper.
const TEMPLATE: &str = include_str!("draft.toml");

pub struct Draft {
    pub text: String,
    pub settings: Settings,
    pub hops: Vec<Hop>,
}

/// Drafts the file for the folder at `path`. `given` holds pairs of `table.key` and a value.
pub fn draft(path: &Path, given: &[(String, String)]) -> Result<Draft> {
    if !path.is_dir() {
        return Err(files::absent(path, "there is no such folder"));
    }
    let source = Source::folder(path);
    let mut settings = super::settings_from(given)?;
    let no_frames = |error| Error::input(path, Fault::new("neither this folder nor one in it holds frames", error));
    let folders = folder::hops(&source, &[]).map_err(no_frames)?;
    let (hops, _) = Hop::load_all(
        &mut Texts::new(&source),
        folders,
        &super::Cutter { source: &source, settings: &settings, earlier: &[] },
        &[],
    );
    if settings.name.is_empty() {
        settings.name = source.name();
    }
    let values =
        known_values(&settings, &hops, given).map_err(|error| Error::failed(&path.join(MISSION_FILE), error))?;
    Ok(Draft { text: filled_template(&values), settings, hops })
}

/// The TOML text of each value that the frames show or the user gave, by its `table.key`.
fn known_values(
    settings: &Settings,
    hops: &[Hop],
    given: &[(String, String)],
) -> Result<BTreeMap<String, String>, toml::ser::Error> {
    let known = toml::Table::try_from(settings)?;
    let mut values: BTreeMap<String, String> = [("format_version".into(), FORMAT_VERSION.to_string())].into();
    let mut sizes = hops.iter().filter_map(|hop| hop.frame_size(&settings.camera));
    if let Some((width, height)) = sizes.next().filter(|&first| sizes.all(|size| size == first)) {
        values.extend([("camera.width".into(), width.to_string()), ("camera.height".into(), height.to_string())]);
    }
    for key in given.iter().map(|(key, _)| key.as_str()).chain(["name"]) {
        match (key.split_once('.'), known.get(key.split('.').next().unwrap_or_default())) {
            (Some((_, inner)), Some(table)) => {
                values.extend(table.get(inner).map(|value| (key.into(), value.to_string())))
            }
            (None, Some(toml::Value::Table(table))) => {
                values.extend(table.iter().map(|(inner, value)| (format!("{key}.{inner}"), value.to_string())));
            }
            (_, value) => values.extend(value.map(|value| (key.into(), value.to_string()))),
        }
    }
    Ok(values)
}

/// The template with the keys that have a value, and their tables, no longer commented out.
fn filled_template(values: &BTreeMap<String, String>) -> String {
    let mut table = String::new();
    let fill = |line: &str| {
        let bare = line.trim_start_matches("# ");
        if let Some(name) = bare.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            table = format!("{name}.");
            return format!("{}\n", if values.keys().any(|key| key.starts_with(&table)) { bare } else { line });
        }
        let remark = bare.find("  # ").map_or("", |at| &bare[at..]);
        match bare.split_once(" = ").and_then(|(key, _)| Some((key, values.get(&format!("{table}{key}"))?))) {
            Some((key, value)) => format!("{key} = {value}{remark}\n"),
            None => format!("{line}\n"),
        }
    };
    TEMPLATE.lines().map(fill).collect()
}
