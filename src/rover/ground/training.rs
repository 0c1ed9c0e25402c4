//! `hopmap ground train`: from folders of samples to a model.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use hopmap_base::error::{Error, Result};
use hopmap_base::parallel::InParallel;
use hopmap_codecs::json;
use hopmap_formats::FORMAT_VERSION;
use hopmap_formats::toml_file::advice;
use hopmap_mission::images_in;

use super::classify::{load_model, read_colours};
use super::{Class, Features, Model, tile_features};

pub struct Training {
    /// It holds a folder of images for each class.
    pub samples: PathBuf,
    /// Pairs of a folder's name and the class that it counts as.
    pub joins: Vec<(String, String)>,
    pub weights: Vec<(String, f64)>,
    pub tile_px: usize,
    pub out: PathBuf,
}

/// Also returns warnings.
pub fn train(Training { samples, joins, weights, tile_px, out }: &Training) -> Result<(Model, Vec<String>)> {
    if out.exists() && load_model(out).is_err() {
        return Err(Error::input(out, "this file is no model of ground types, and is left as it is"));
    }
    let entries = fs::read_dir(samples).map_err(|error| Error::input(samples, format!("cannot be listed: {error}")))?;
    let named = entries.flatten().map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path()));
    let folders: BTreeMap<String, PathBuf> =
        named.filter(|(name, path)| path.is_dir() && !name.starts_with(['.', '_'])).collect();
    expect_known("--join", joins.iter().map(|join| &join.0), &folders)?;
    let (mut images, mut warnings) = (BTreeMap::<String, Vec<Vec<Features>>>::new(), Vec::new());
    for (name, folder) in &folders {
        let class =
            images.entry(joins.iter().rfind(|join| join.0 == *name).map_or(name, |join| &join.1).clone()).or_default();
        let tiles = |path: &PathBuf| -> Result<Vec<Features>> {
            Ok(tile_features(&read_colours(path)?.0, *tile_px).values.into_iter().flatten().collect())
        };
        for read in images_in(folder)?.iter().par_map(tiles) {
            read.map_or_else(|error| warnings.push(format!("{error}; it is left out")), |tiles| class.push(tiles));
        }
    }
    expect_known("--weight", weights.iter().map(|weight| &weight.0), &images)?;
    let fit = |(name, images): (&String, &Vec<_>)| {
        Class::fit(name, weights.iter().rfind(|weight| weight.0 == *name).map_or(1.0, |weight| weight.1), images)
    };
    let classes =
        images.iter().map(fit).collect::<std::result::Result<_, _>>().map_err(|cause| Error::input(samples, cause))?;
    let model = Model { format_version: FORMAT_VERSION, tile_px: *tile_px, classes };
    model.check().map_err(|cause| Error::input(samples, cause))?;
    json::write_readable(out, &model).map(|()| (model, warnings))
}

fn expect_known<'a, T>(
    flag: &str,
    mut names: impl Iterator<Item = &'a String>,
    known: &BTreeMap<String, T>,
) -> Result<()> {
    let Some(name) = names.find(|name| !known.contains_key(*name)) else { return Ok(()) };
    let advice = advice(name, &known.keys().map(String::as_str).collect::<Vec<_>>());
    Err(Error::invalid(format!("{flag} {name}: the samples have no such class{advice}")))
}
