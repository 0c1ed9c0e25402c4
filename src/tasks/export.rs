//! An output folder's poses and landmarks, in other programs' formats.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use nalgebra::Similarity3;

use crate::data::cloud::PLAIN_GREY;
use crate::data::model::Model;
use crate::data::placement::HopPlacement;
use crate::error::{Error, Result};
use crate::formats::colmap_model::{self, Part};
use crate::formats::{files, trajectory};
use crate::geometry::neighbours::Neighbours;
use crate::mission::Hop;
use crate::pipeline::lock::{Access, lock};
use crate::pipeline::request::stored_mission;
use crate::pipeline::stages::{align, dense, scale, tracks};
use crate::pipeline::store::StageResult;
use crate::pipeline::{Event, Observer, Stage};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Target {
    /// A model of the mission, and one of each hop
    Colmap,
    /// A trajectory for each hop
    Tum,
}

/// The stems of all files that COLMAP reads as one model.
const MODEL_FILES: [&str; 5] = ["cameras", "images", "points3D", "rigs", "frames"];

struct Exported<'a> {
    hop: &'a Hop,
    /// In the site frame; in the hop's own if it has no placement yet.
    model: Model,
    frames: Vec<String>,
    times_s: Vec<Option<f64>>,
    colours: Vec<[u8; 3]>,
    is_aligned: bool,
}

/// Returns the files written. Without `force`, no file is replaced by another content.
pub fn export(out: &Path, target: Target, folder: &Path, force: bool, observer: &dyn Observer) -> Result<Vec<PathBuf>> {
    let mission = stored_mission(out)?;
    // An archived folder may be read-only, and then no run can be at work in it.
    let _lock = lock(out, Access::Exclusive, observer).ok();
    let aligned = finished(out, Stage::Align)?;
    let placed = aligned.as_ref().map(align::stored).transpose()?.unwrap_or_default();
    let mut hops = Vec::new();
    for hop in &mission.hops {
        let placement = placed.iter().find(|(name, _)| *name == hop.name).map(|(_, placement)| placement);
        let exported = gather(&out.join("hops").join(&hop.name), hop, aligned.as_ref().zip(placement), target)?;
        let warning = match (&exported, placement) {
            (None, _) => Some("it has no poses, and is left out"),
            (_, None) => Some("the align stage has not placed it, so it is in its own frame"),
            (_, Some(placement)) => (!placement.is_aligned).then_some("it is not aligned with the first hop"),
        };
        warning.inspect(|warning| observer.tell(Event::Warning(&format!("{}: {warning}", hop.name))));
        hops.extend(exported);
    }
    if hops.is_empty() {
        return Err(Error::input(out, "no hop has been through the scale stage, so there is nothing to export"));
    }
    let encoded = if target == Target::Tum { hops.iter().map(tum_file).collect() } else { colmap_files(&hops) };
    write_all(&encoded.into_iter().map(|(name, bytes)| (folder.join(name), bytes)).collect(), target, force)
}

fn finished(root: &Path, stage: Stage) -> Result<Option<StageResult>> {
    Ok(StageResult::find(root, stage)?.filter(|done| done.record.refusal.is_none()))
}

fn gather<'a>(
    root: &Path,
    hop: &'a Hop,
    placed: Option<(&StageResult, &HopPlacement)>,
    target: Target,
) -> Result<Option<Exported<'a>>> {
    let Some((found, scaled)) = finished(root, Stage::Tracks)?.zip(finished(root, Stage::Scale)?) else {
        return Ok(None);
    };
    let (roll, mut model): (_, Model) = (tracks::frame_list(&found)?, scaled.json(scale::MODEL)?);
    if roll.usable.len() != model.poses.len() {
        return Err(Error::input(root, "its tracks and its poses are of different frames; run the mission again"));
    }
    if let Some((aligned, placement)) = placed
        && !align::is_of(aligned, hop, [&found, &scaled], placement)?
    {
        return Err(Error::input(root, "its poses have changed since it was aligned; run the mission to its end"));
    }
    let placed = placed.map(|(_, placement)| placement);
    let cloud = finished(root, Stage::Dense)?.filter(|_| target == Target::Colmap).map(|done| dense::cloud(&done));
    let cloud = cloud.transpose()?.unwrap_or_default();
    let neighbours = Neighbours::new(&cloud.points);
    let colour = |position| Some(cloud.colours.as_ref()?[neighbours.as_ref()?.nearest(position).0]);
    let colours = model.landmarks.iter().map(|landmark| colour(&landmark.position).unwrap_or(PLAIN_GREY)).collect();
    placed.inspect(|placement| model.transform(&Similarity3::from_isometry(placement.site_from_hop, 1.0)));
    let (times_s, is_aligned) = (roll.column(hop, |entry| entry.time_s), placed.is_some_and(|it| it.is_aligned));
    Ok(Some(Exported { hop, model, frames: roll.usable, times_s, colours, is_aligned }))
}

/// A frame without a time gets its number.
fn tum_file(Exported { hop, model, times_s, .. }: &Exported) -> (String, Vec<u8>) {
    let poses = model.posed().map(|(frame, pose)| (times_s[frame].unwrap_or(frame as f64), pose.world_from_camera));
    (format!("{}.tum", hop.name), trajectory::encode_tum(poses))
}

fn colmap_files(hops: &[Exported]) -> Vec<(String, Vec<u8>)> {
    fn part<'a>(hop: &'a Exported, folder: &str) -> Part<'a> {
        let names = hop.frames.iter().map(|file| format!("{folder}{file}")).collect();
        Part { model: &hop.model, names, colours: &hop.colours }
    }
    let aligned: Vec<Part> = hops.iter().filter(|it| it.is_aligned).map(|it| part(it, &it.hop.folder())).collect();
    let whole = (!aligned.is_empty()).then(|| colmap_model::encode(&aligned));
    let own =
        |it| colmap_model::encode(&[part(it, "")]).map(|(name, bytes)| (format!("{}/{name}", it.hop.name), bytes));
    whole.into_iter().chain(hops.iter().map(own)).flatten().collect()
}

fn write_all(contents: &BTreeMap<PathBuf, Vec<u8>>, target: Target, force: bool) -> Result<Vec<PathBuf>> {
    // COLMAP would read what is left of another model together with ours, or in its place.
    let beside = |path: &PathBuf| {
        MODEL_FILES.map(|stem| ["bin", "txt"].map(|end| path.with_file_name(stem).with_extension(end)))
    };
    let rivals = contents.keys().filter(|_| target == Target::Colmap).flat_map(beside).flatten();
    let is_other = |path: &PathBuf| path.exists() && fs::read(path).ok().as_ref() != contents.get(path);
    for path in contents.keys().cloned().chain(rivals).filter(is_other) {
        if !force {
            return Err(Error::input(&path, "this file is in the way; choose another folder, or give --force"));
        } else if !contents.contains_key(&path) {
            fs::remove_file(&path).map_err(|error| Error::failed(&path, error))?;
        }
    }
    contents.iter().map(|(path, bytes)| files::write_atomically(path, bytes).map(|()| path.clone())).collect()
}
