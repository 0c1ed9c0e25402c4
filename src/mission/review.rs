//! Every problem of a mission, found without processing it.

use std::path::Path;

use hopmap_base::error::Result;
use hopmap_data::summary::FrameNote;
use hopmap_formats::FORMAT_VERSION;
use serde::Serialize;

use super::{Hop, Mission, Source, Survey, read_frames, survey};

#[derive(Serialize)]
pub struct Review {
    format_version: u32,
    pub mission: String,
    /// Problems that keep the whole mission from being run.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
    pub hops: Vec<HopReview>,
}

#[derive(Serialize)]
pub struct HopReview {
    pub name: String,
    /// Problems that make this hop fail.
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
    pub frames_usable: usize,
    pub frames_skipped: Vec<FrameNote>,
}

/// Decodes every frame. A hop with fewer usable ones than `min_frames` has an error.
pub fn review(path: &Path, overrides: &[(String, String)], min_frames: usize) -> Result<Review> {
    let source = Source::open(path)?;
    let Survey { mission, problems, .. } = survey(&source, overrides, &[]);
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
    let (name, mut errors) = (&hop.name, hop.problems.clone());
    let (mut frames_skipped, mut counts) = (hop.left_out.clone(), Vec::new());
    for (camera_name, camera) in mission.settings.all_cameras() {
        let own = hop.of_camera(camera_name);
        let frames = read_frames(source, &own, camera, 1, |_, _| ())?;
        counts.push(frames.iter().flatten().count());
        for (entry, frame) in own.frames.iter().zip(frames) {
            frames_skipped.extend(frame.err().map(|reason| FrameNote { file: entry.file.clone(), reason }));
        }
        // If the camera has a size, the mask has been held against that already.
        if let Some(mask) = mission.mask_of(camera_name).filter(|_| camera.size().is_none()) {
            errors.extend(mask.read(source, own.frame_size(camera)).err().map(|error| error.to_string()));
        }
    }
    let (frames_usable, of_best_camera) = (counts.iter().sum(), counts.into_iter().max().unwrap_or(0));
    if of_best_camera < min_frames && hop.problems.is_empty() {
        errors.insert(0, format!("{name}: {of_best_camera} usable frames, where {min_frames} are needed"));
    }

    let mut warnings: Vec<String> =
        mission.doubts_of_settings(hop).iter().map(|doubt| format!("{name}: {doubt}")).collect();
    if hop.recording.as_ref().is_some_and(|recording| recording.lacks_flight) {
        warnings.push(format!("{name}: no free fall was found in the recording"));
    }
    if hop.problems.is_empty() && hop.frames.first().is_some_and(|frame| frame.time_s.is_none()) {
        warnings
            .push(format!("{name}: the frames have no times, so gravity gives no scale; add frames.csv or camera.fps"));
    }
    Ok(HopReview { name: name.clone(), errors, warnings, frames_usable, frames_skipped })
}
