//! Every problem of a mission, found without processing it.

use std::path::Path;

use serde::Serialize;

use super::{Hop, Mission, Source, Survey, read_frames, survey};
use crate::data::summary::FrameNote;
use crate::error::Result;
use crate::formats::FORMAT_VERSION;

#[derive(Serialize)]
pub struct Review {
    format_version: u32,
    pub mission: String,
    /// With any of these, nothing can be run.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
    pub hops: Vec<HopReview>,
}

#[derive(Serialize)]
pub struct HopReview {
    pub name: String,
    /// With any of these, this hop fails.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
    pub frames_usable: usize,
    pub frames_skipped: Vec<FrameNote>,
}

/// Decodes every frame. A hop with fewer usable ones than `min_frames` has an error.
pub fn review(path: &Path, overrides: &[(String, String)], min_frames: usize) -> Result<Review> {
    let source = Source::open(path)?;
    let Survey { mission, problems, .. } = survey(&source, overrides);
    let settings = &mission.settings;
    let lacking =
        [settings.gravity_for("scale").err(), settings.hopper_for("classify").err(), settings.goal_for("select").err()];
    // Wrong settings would be reported again as absent ones.
    let lacking = lacking.into_iter().flatten().filter(|_| problems.is_empty());
    let lacking = lacking.map(|error| mission.with_advice(error).to_string());
    Ok(Review {
        format_version: FORMAT_VERSION,
        mission: settings.name.clone(),
        warnings: mission.warnings.iter().cloned().chain(lacking).collect(),
        hops: mission.hops.iter().map(|hop| review_hop(&source, &mission, hop, min_frames)).collect::<Result<_>>()?,
        errors: problems.lines().to_vec(),
    })
}

fn review_hop(source: &Source, mission: &Mission, hop: &Hop, min_frames: usize) -> Result<HopReview> {
    let (camera, name) = (&mission.settings.camera, &hop.name);
    let frames = read_frames(source, hop, camera, drop)?;
    let frames_usable = frames.iter().flatten().count();
    let note = |(entry, frame): (&super::FrameEntry, _)| match frame {
        Ok(()) => None,
        Err(reason) => Some(FrameNote { file: entry.file.clone(), reason }),
    };
    let too_few = (frames_usable < min_frames && hop.problems.is_empty())
        .then(|| format!("{name}: {frames_usable} usable frames, where {min_frames} are needed"));
    let mask = mission.mask.as_ref().filter(|_| camera.size().is_none());
    let wrong_mask = mask.and_then(|mask| mask.read(source, hop.frame_size(camera)).err());
    let is_untimed = hop.problems.is_empty() && hop.frames.first().is_some_and(|frame| frame.time_s.is_none());
    let untimed = format!("{name}: the frames have no times, so gravity gives no scale; add frames.csv or camera.fps");
    Ok(HopReview {
        name: name.clone(),
        errors: hop.problems.iter().cloned().chain(too_few).chain(wrong_mask.map(|error| error.to_string())).collect(),
        warnings: is_untimed.then_some(untimed).into_iter().collect(),
        frames_usable,
        frames_skipped: hop.left_out.iter().cloned().chain(hop.frames.iter().zip(frames).filter_map(note)).collect(),
    })
}
