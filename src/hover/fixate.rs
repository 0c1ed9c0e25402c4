//! `hopmap fixate`: holding a target through a folder of frames.

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::json;
use hopmap_formats::FORMAT_VERSION;
use hopmap_mission::{images_in, read_lone_frame};
use nalgebra::{Point2, Vector2};
use serde::Serialize;

use super::fixation::Fixation;
use super::fixation::navigator::Navigator;
use super::marked::write_marked;

#[derive(Serialize)]
pub struct Followed {
    format_version: u32,
    pub frames: Vec<InFrame>,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
pub struct InFrame {
    pub file: String,
    #[serde(flatten)]
    pub fixation: Fixation,
}

/// `target_px` lies in the first frame. Writes `fixation.json`, and each frame with its marks under `marked/`.
pub fn fixate(folder: &Path, target_px: Option<Point2<f64>>, out: Option<&Path>) -> Result<Followed> {
    let (mut navigator, mut frames, mut warnings) = (None::<Navigator>, Vec::new(), Vec::new());
    for path in images_in(folder)? {
        let file = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let image = match (read_lone_frame(&path), &navigator) {
            (Ok(frame), _) => frame.grey,
            (Err(error), None) => return Err(error),
            (Err(error), Some(_)) => {
                warnings.push(format!("{error}; it is skipped"));
                continue;
            }
        };
        let fixation = if let Some(navigator) = &mut navigator {
            navigator.follow(&image)
        } else {
            let is_inside =
                |at: &Point2<f64>| at.coords.min() >= 0.0 && at.x < image.width as f64 && at.y < image.height as f64;
            if !target_px.iter().all(is_inside) {
                return Err(Error::input(&path, "--target lies outside this, the first frame"));
            }
            let first = Navigator::designate(&image, target_px.map(|at| Vector2::cast(at.coords)), true);
            let (first, fixation) = first
                .ok_or_else(|| Error::input(&path, "the first frame has no place with enough contrast to fixate"))?;
            navigator = Some(first);
            fixation
        };
        out.map(|out| write_marked(out, frames.len() + 1, &file, &image, &fixation)).transpose()?;
        frames.push(InFrame { file, fixation });
    }
    if frames.is_empty() {
        return Err(Error::input(folder, "it holds no frames"));
    }
    let followed = Followed { format_version: FORMAT_VERSION, frames, warnings };
    out.map(|out| json::write_readable(&out.join("fixation.json"), &followed)).transpose()?;
    Ok(followed)
}
