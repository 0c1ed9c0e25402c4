//! The frames that `dense` keeps for the orthoimage, so that maps can be made again without the mission.

use hopmap_base::error::Result;
use hopmap_data::model::Model;
use hopmap_formats::Outcome;
use hopmap_formats::image::{decode, decode_frame, encode_grey_jpeg, encode_png, encode_rgb_jpeg};
use hopmap_map::ortho::View;
use hopmap_raster::Raster;
use hopmap_reconstruct::frames::footage::{Footage, FramePyramid};
use nalgebra::{Similarity3, Vector2};
use rayon::prelude::*;

use crate::store::{StageResult, StageWriter};

/// A model without landmarks, in which only the kept frames have poses. Its camera has their size.
const MODEL: &str = "dense/views/model.json";
const MASK: &str = "dense/views/mask.png";
const JPEG_QUALITY: u8 = 85;
/// The mask is widened by this, since a small cell is tested only at its centre.
const MASK_MARGIN_PX: f32 = 4.0;

fn picture_file(frame: usize) -> String {
    format!("dense/views/{frame:04}.jpg")
}

/// Keeps these frames. The model's camera must have the size of the footage.
pub fn write(writer: &StageWriter, footage: &Footage, model: &Model, frames: &[usize]) -> Result<()> {
    let size = footage.size();
    let write_picture = |&frame: &usize| writer.write(&picture_file(frame), jpeg(&footage.pictures[frame], size));
    frames.par_iter().try_for_each(write_picture)?;
    if footage.has_mask() {
        let is_usable = |x: usize, y: usize| footage.is_clear(&Vector2::new(x as f32, y as f32), MASK_MARGIN_PX);
        writer.write(MASK, encode_png(&Raster::from_fn(size.0, size.1, |x, y| 255 * u8::from(is_usable(x, y)))))?;
    }
    let poses = model.poses.iter().enumerate().map(|(frame, pose)| pose.filter(|_| frames.contains(&frame))).collect();
    writer.json(MODEL, &Model { camera: model.camera.clone(), poses, landmarks: Vec::new() })
}

fn jpeg(picture: &FramePyramid, (width, height): (usize, usize)) -> Outcome<Vec<u8>> {
    let size = (width as u32, height as u32);
    if picture.has_colour() {
        let colours = Raster::from_fn(width, height, |x, y| picture.colour_at(x, y));
        return encode_rgb_jpeg(colours.values.as_flattened(), size, JPEG_QUALITY);
    }
    let levels: Vec<u8> = picture.levels[0].run(0..width * height, 0).map(|level| (level + 0.5) as u8).collect();
    encode_grey_jpeg(&levels, size, JPEG_QUALITY)
}

/// One hop's kept frames, posed in the site frame.
pub struct HopViews<'a> {
    dense: &'a StageResult,
    model: Model,
    usable: Option<Raster<bool>>,
}

impl<'a> HopViews<'a> {
    /// `None` if the stage kept no frames, as that of an earlier release.
    pub fn read(dense: &'a StageResult, site_from_own: &Similarity3<f64>) -> Result<Option<Self>> {
        if !dense.has(MODEL) {
            return Ok(None);
        }
        let mut model: Model = dense.json(MODEL)?;
        model.transform(site_from_own);
        let mask = dense.has(MASK).then(|| dense.read(MASK, decode_frame)).transpose()?;
        Ok(Some(Self { dense, model, usable: mask.map(|mask| mask.grey.map(|&level| level > 0.5)) }))
    }

    /// Each view with the number of its frame.
    pub fn views(&self) -> impl Iterator<Item = (usize, View<'_>)> {
        let (camera, usable) = (&self.model.camera, self.usable.as_ref());
        self.model.posed().map(move |(frame, &pose)| (frame, View { camera, pose, usable }))
    }

    pub fn picture(&self, frame: usize) -> Result<Raster<[u8; 3]>> {
        self.dense.read(&picture_file(frame), |bytes| decode(bytes)?.into_colours())
    }
}
