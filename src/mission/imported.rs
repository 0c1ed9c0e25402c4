//! A hop's COLMAP model, which stands in for our own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::calibration::convert_alone;
use crate::data::model::{Landmark, Model};
use crate::data::tracks::Sighting;
use crate::error::Result;
use crate::formats::{Outcome, calibration, colmap_images, colmap_points, files};
use crate::geometry::camera::Camera;
use crate::geometry::pose::MovingPose;

/// Where COLMAP's programs leave a model, below the folder that they were given.
const PLACES: [&str; 4] = ["", "0", "sparse", "sparse/0"];

/// The cameras, the images and the points.
pub struct Imported {
    files: [(PathBuf, Vec<u8>); 3],
    is_binary: bool,
}

impl Imported {
    /// `None` if the hop has no model in the folder. As in COLMAP, a binary one comes first.
    pub fn find(folder: &Path, hop: &str) -> Result<Option<Self>> {
        if !folder.is_dir() {
            return Err(files::absent(folder, "sfm.import names this folder, but there is none"));
        }
        let candidates = PLACES.iter().flat_map(|place| ["bin", "txt"].map(|end| (folder.join(hop).join(place), end)));
        let found = candidates.into_iter().find(|(place, end)| place.join("images").with_extension(end).exists());
        let Some((place, end)) = found else { return Ok(None) };
        let read = |name: &str| {
            let path = place.join(name).with_extension(end);
            files::read(&path).map(|bytes| (path, bytes))
        };
        Ok(Some(Self { files: [read("cameras")?, read("images")?, read("points3D")?], is_binary: end == "bin" }))
    }

    pub fn hashes(&self) -> [String; 3] {
        self.files.each_ref().map(|(_, bytes)| files::sha256_hex(bytes))
    }

    /// Over the `frames` of a hop; its other images are left out. `ours` gives what COLMAP has no place for. The
    /// sightings' sigmas are one pixel, and the poses are at rest.
    pub fn model(&self, hop: &str, frames: &[String], ours: &Camera) -> Outcome<Model> {
        let [cameras, images, points] = &self.files;
        let of = |(path, _): &(PathBuf, _), cause: String| format!("{}: {cause}", path.display());
        let decode_images = if self.is_binary { colmap_images::decode_binary } else { colmap_images::decode_text };
        let decode_points = if self.is_binary { colmap_points::decode_binary } else { colmap_points::decode_text };
        let all = decode_images(&images.1).map_err(|cause| of(images, cause))?;
        let named: BTreeMap<String, _> = all.iter().map(|image| (image.name.replace('\\', "/"), image)).collect();
        let image_of = |file: &String| named.get(file).or_else(|| named.get(&format!("{hop}/{file}")));
        let used: Vec<_> =
            frames.iter().enumerate().filter_map(|(frame, file)| Some((frame, image_of(file)?))).collect();
        if used.is_empty() {
            let example = frames.first().map_or("", String::as_str);
            return Err(of(images, format!("none of its images is named like a frame of {hop}, such as {example}")));
        }
        let camera = one_camera(&cameras.1, used.iter().map(|(_, image)| image.camera_id), ours);
        let camera = camera.map_err(|cause| of(cameras, cause))?;
        let listed = decode_points(&points.1).map_err(|cause| of(points, cause))?.into_iter();
        let finite = listed.filter(|point| point.position.iter().all(|at| at.abs() < 1e30));
        let mut landmarks: BTreeMap<u64, Landmark> =
            finite.map(|point| (point.id, Landmark { position: point.position, sightings: Vec::new() })).collect();
        let mut poses = vec![None; frames.len()];
        for (frame, image) in used {
            poses[frame] = Some(MovingPose::still(image.camera_from_world.inverse()));
            for (pixel, id) in image.sightings.iter().filter(|(pixel, _)| camera.contains(pixel, -0.5)) {
                // COLMAP lets two keypoints of one image share a point.
                let is_new =
                    |landmark: &&mut Landmark| landmark.sightings.last().is_none_or(|last| last.frame != frame);
                if let Some(landmark) = landmarks.get_mut(id).filter(is_new) {
                    landmark.sightings.push(Sighting { frame, pixel: pixel.cast(), sigma_px: 1.0 });
                }
            }
        }
        Ok(Model { camera, poses, landmarks: landmarks.into_values().collect() })
    }
}

fn one_camera(bytes: &[u8], ids: impl Iterator<Item = u32>, ours: &Camera) -> Outcome<Camera> {
    let (listed, mut found) = (calibration::decode(bytes)?.cameras, None);
    for id in ids {
        let (_, entry) =
            listed.iter().find(|(name, _)| *name == id.to_string()).ok_or(format!("it lacks camera {id}"))?;
        let entry = entry.as_ref()?;
        if found.replace(entry).is_some_and(|earlier| earlier != entry) {
            return Err("the images have different cameras; run COLMAP with a single one".into());
        }
    }
    let camera = convert_alone(found.ok_or("it holds no camera")?)?.camera;
    if (camera.width, camera.height) != (ours.width, ours.height) || camera.fx.min(camera.fy) < 1.0 {
        let Camera { width, height, fx, .. } = camera;
        return Err(format!(
            "a camera of {width}x{height} pixels and focal length {fx} does not suit frames of {}x{}",
            ours.width, ours.height
        ));
    }
    Ok(Camera { readout_s: ours.readout_s, offset_m: ours.offset_m, ..camera })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::model::tests::synthetic_hop;
    use crate::formats::colmap_model::{Part, encode};
    use crate::geometry::camera::tests::every_lens;

    #[test]
    fn every_lens_comes_back_from_text_and_from_binary() {
        for (camera, gap) in every_lens().into_iter().flat_map(|camera| [(camera.clone(), ""), (camera, " ")]) {
            let (folder, mut model) = (tempfile::tempdir().unwrap(), synthetic_hop(camera.clone(), 0.3, 0.0).model);
            let names: Vec<String> = (0..model.poses.len()).map(|frame| format!("f{gap}{frame}.png")).collect();
            let part = Part { model: &model, names: names.clone(), colours: &vec![[9; 3]; model.landmarks.len()] };
            for (name, bytes) in encode(&[part]) {
                files::write_atomically(&folder.path().join("hop/0").join(name), &bytes).unwrap();
            }
            let imported = Imported::find(folder.path(), "hop").unwrap().unwrap();
            assert_eq!(imported.is_binary, gap == " ");
            let back = imported.model("hop", &names, &camera).unwrap();
            model
                .landmarks
                .iter_mut()
                .flat_map(|landmark| &mut landmark.sightings)
                .for_each(|seen| seen.sigma_px = 1.0);
            assert!(back.camera == camera && back.landmarks == model.landmarks && back.mean_error_px() < 1e-3);
            assert!(imported.model("hop", &["other.png".into()], &camera).unwrap_err().contains("other.png"));
            assert!(imported.model("hop", &names, &Camera { width: 99, ..camera }).unwrap_err().contains("99x480"));
        }
    }
}
