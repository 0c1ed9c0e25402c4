//! What changed between two output folders: inputs, settings, poses, ground and command. Nothing is written.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_data::next_hop::Given;
use hopmap_formats::FORMAT_VERSION;
use hopmap_map::change::GroundChange;
use hopmap_pipeline::flattened;
use hopmap_pipeline::request::stored_mission;
use hopmap_pipeline::stages::map;
use hopmap_pipeline::stored::StoredRun;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use nalgebra::Isometry3;
use serde::Serialize;
use serde_json::Value;

#[derive(Serialize)]
pub struct Difference {
    format_version: u32,
    pub is_same: bool,
    /// Each file of the mission that differs, with its hashes.
    pub inputs: Vec<Change<String>>,
    pub settings: Vec<Change<Value>>,
    pub poses: Vec<PoseChange>,
    pub ground: Option<GroundChange>,
    pub command: Option<CommandChange>,
}

#[derive(Serialize)]
pub struct Change<T> {
    pub name: String,
    pub old: Option<T>,
    pub new: Option<T>,
}

#[derive(Default, PartialEq, Serialize)]
pub struct PoseChange {
    pub hop: String,
    pub frames_gained: usize,
    pub frames_lost: usize,
    /// The most that a camera has moved and turned.
    pub shift_m: f64,
    pub turn_deg: f64,
}

#[derive(Serialize)]
pub struct CommandChange {
    pub old: Option<Given>,
    pub new: Option<Given>,
}

/// What is compared of one folder.
struct Contents {
    inputs: BTreeMap<String, String>,
    settings: BTreeMap<String, Value>,
    poses: BTreeMap<(String, String), Isometry3<f64>>,
    heights_m: Option<Grid<f32>>,
    command: Option<Given>,
}

pub fn diff(old: &Path, new: &Path) -> Result<Difference> {
    let (old, new) = (Contents::of(old)?, Contents::of(new)?);
    let (inputs, settings) = (changes(old.inputs, new.inputs), changes(old.settings, new.settings));
    let poses = pose_changes(changes_by_key(old.poses, new.poses));
    let no_ground =
        Grid { placement: Placement { left_m: 0.0, top_m: 0.0, cell_m: 1.0 }, cells: Raster::filled(1, 1, f32::NAN) };
    let [old_m, new_m] = [&old.heights_m, &new.heights_m].map(|it| it.as_ref().unwrap_or(&no_ground));
    let ground = Some(GroundChange::between(old_m, new_m)).filter(|change| *change != GroundChange::default());
    let command = (old.command != new.command).then_some(CommandChange { old: old.command, new: new.command });
    let is_same = inputs.len() + settings.len() + poses.len() == 0 && ground.is_none() && command.is_none();
    Ok(Difference { format_version: FORMAT_VERSION, is_same, inputs, settings, poses, ground, command })
}

impl Contents {
    fn of(out: &Path) -> Result<Self> {
        let stored = StoredRun::open(out)?;
        let summary: Value = serde_json::from_str(&stored.summary_json).map_err(|error| Error::failed(out, error))?;
        let last = stored.summary.hops.last();
        Ok(Self {
            inputs: stored_mission(out)?.files().into_iter().map(|(file, hash)| (file, hash.to_owned())).collect(),
            settings: ["mission", "pipeline"].iter().flat_map(|part| flattened(&summary["settings"][part])).collect(),
            poses: stored.trajectory()?.into_iter().map(|row| ((row.hop, row.file), row.site_from_camera)).collect(),
            heights_m: stored.metric_map().ok().map(|mapped| map::raster(mapped, map::HEIGHTS)).transpose()?,
            command: last.and_then(|hop| Some(Given::of(&hop.name, hop.landing.first()?))),
        })
    }
}

/// Each key whose value differs, with its old and its new one.
fn changes_by_key<K: Ord + Clone, T: PartialEq>(
    mut old: BTreeMap<K, T>,
    mut new: BTreeMap<K, T>,
) -> Vec<(K, [Option<T>; 2])> {
    let keys: BTreeSet<K> = old.keys().chain(new.keys()).cloned().collect();
    let with_values = |key: K| {
        let values = [old.remove(&key), new.remove(&key)];
        (values[0] != values[1]).then_some((key, values))
    };
    keys.into_iter().filter_map(with_values).collect()
}

fn changes<T: PartialEq>(old: BTreeMap<String, T>, new: BTreeMap<String, T>) -> Vec<Change<T>> {
    changes_by_key(old, new).into_iter().map(|(name, [old, new])| Change { name, old, new }).collect()
}

type FrameChange = ((String, String), [Option<Isometry3<f64>>; 2]);

fn pose_changes(frames: Vec<FrameChange>) -> Vec<PoseChange> {
    let of_hop = |frames: &[FrameChange]| {
        let mut change = PoseChange { hop: frames[0].0.0.clone(), ..PoseChange::default() };
        for (_, poses) in frames {
            match poses {
                [Some(old), Some(new)] => {
                    change.shift_m = change.shift_m.max(old.inv_mul(new).translation.vector.norm());
                    change.turn_deg = change.turn_deg.max(old.rotation.angle_to(&new.rotation).to_degrees());
                }
                [None, _] => change.frames_gained += 1,
                [_, None] => change.frames_lost += 1,
            }
        }
        change
    };
    frames.chunk_by(|((hop, _), _), ((next, _), _)| hop == next).map(of_hop).collect()
}
