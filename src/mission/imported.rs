//! A hop's COLMAP model, which stands in for our own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hopmap_base::error::Result;
use hopmap_codecs::colmap_images::{self, Image};
use hopmap_codecs::colmap_points;
use hopmap_data::model::{Landmark, Model};
use hopmap_data::tracks::Sighting;
use hopmap_formats::{Outcome, calibration, files};
use hopmap_geometry::camera::Camera;
use hopmap_geometry::pose::MovingPose;

use super::calibration::convert_alone;

/// Where COLMAP's programs leave a model, below the folder that they were given.
const PLACES: [&str; 4] = ["", "0", "sparse", "sparse/0"];

/// The three files of a COLMAP model, not yet decoded.
pub struct Imported {
    cameras: ModelFile,
    images: ModelFile,
    points: ModelFile,
    is_binary: bool,
}

struct ModelFile {
    path: PathBuf,
    bytes: Vec<u8>,
}

impl ModelFile {
    fn named_in(&self, cause: String) -> String {
        format!("{}: {cause}", self.path.display())
    }
}

impl Imported {
    /// Reads the hop's model; `None` if the folder has none. As in COLMAP, a binary one comes first.
    pub fn find(folder: &Path, hop: &str) -> Result<Option<Self>> {
        if !folder.is_dir() {
            return Err(files::absent(folder, "sfm.import names this folder, but there is none"));
        }
        let mut candidates =
            PLACES.iter().flat_map(|place| ["bin", "txt"].map(|extension| (folder.join(hop).join(place), extension)));
        let found = candidates.find(|(place, extension)| place.join("images").with_extension(extension).exists());
        let Some((place, extension)) = found else { return Ok(None) };
        let read = |name: &str| {
            let path = place.join(name).with_extension(extension);
            files::read(&path).map(|bytes| ModelFile { path, bytes })
        };
        Ok(Some(Self {
            cameras: read("cameras")?,
            images: read("images")?,
            points: read("points3D")?,
            is_binary: extension == "bin",
        }))
    }

    pub fn hashes(&self) -> [String; 3] {
        [&self.cameras, &self.images, &self.points].map(|file| files::sha256_hex(&file.bytes))
    }

    /// The model over the `frames` of a hop; its other images are left out. `ours` gives the readout time and the
    /// offset, which COLMAP has no place for. The sightings' sigmas are one pixel, and the poses are at rest.
    pub fn model(&self, hop: &str, frames: &[String], ours: &Camera) -> Outcome<Model> {
        let images = self.decode_images()?;
        let posed = images_of_frames(&images, hop, frames).map_err(|cause| self.images.named_in(cause))?;
        let camera_ids = posed.iter().map(|(_, image)| image.camera_id);
        let camera = one_camera(&self.cameras.bytes, camera_ids, ours).map_err(|cause| self.cameras.named_in(cause))?;
        let mut landmarks = self.decode_landmarks()?;
        let mut poses = vec![None; frames.len()];
        for (frame, image) in posed {
            poses[frame] = Some(MovingPose::still(image.camera_from_world.inverse()));
            add_sightings(&mut landmarks, frame, image, &camera);
        }
        Ok(Model::new(camera, poses, landmarks.into_values().collect()))
    }

    fn decode_images(&self) -> Outcome<Vec<Image>> {
        let decode = if self.is_binary { colmap_images::decode_binary } else { colmap_images::decode_text };
        decode(&self.images.bytes).map_err(|cause| self.images.named_in(cause))
    }

    /// The points that have a finite position, by their numbers, without sightings yet.
    fn decode_landmarks(&self) -> Outcome<BTreeMap<u64, Landmark>> {
        let decode = if self.is_binary { colmap_points::decode_binary } else { colmap_points::decode_text };
        let points = decode(&self.points.bytes).map_err(|cause| self.points.named_in(cause))?;
        let finite = points.into_iter().filter(|point| point.position.iter().all(|value| value.abs() < 1e30));
        Ok(finite.map(|point| (point.id, Landmark { position: point.position, sightings: Vec::new() })).collect())
    }
}

/// The index of each frame that has an image, with that image. Its name may have the hop's folder before it.
fn images_of_frames<'a>(images: &'a [Image], hop: &str, frames: &[String]) -> Outcome<Vec<(usize, &'a Image)>> {
    let by_name: BTreeMap<String, _> = images.iter().map(|image| (image.name.replace('\\', "/"), image)).collect();
    let image_of = |file: &String| by_name.get(file).or_else(|| by_name.get(&format!("{hop}/{file}"))).copied();
    let posed: Vec<_> = frames.iter().enumerate().filter_map(|(frame, file)| Some((frame, image_of(file)?))).collect();
    if posed.is_empty() {
        let example = frames.first().map_or("", String::as_str);
        return Err(format!("none of its images is named like a frame of {hop}, such as {example}"));
    }
    Ok(posed)
}

fn add_sightings(landmarks: &mut BTreeMap<u64, Landmark>, frame: usize, image: &Image, camera: &Camera) {
    // COLMAP lets two keypoints of one image share a point.
    let is_new = |landmark: &&mut Landmark| landmark.sightings.last().is_none_or(|last| last.frame != frame);
    for (pixel, id) in image.sightings.iter().filter(|(pixel, _)| camera.contains(pixel, -0.5)) {
        if let Some(landmark) = landmarks.get_mut(id).filter(is_new) {
            landmark.sightings.push(Sighting::new(frame, pixel.cast(), 1.0));
        }
    }
}

/// The camera that all these ids stand for. Several ids may do so, if their numbers are equal.
fn one_camera(bytes: &[u8], ids: impl Iterator<Item = u32>, ours: &Camera) -> Outcome<Camera> {
    let listed = calibration::decode(bytes)?.cameras;
    let mut found = None;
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
    use hopmap_codecs::colmap_model::{Part, encode};
    use hopmap_geometry::camera::every_lens;
    use hopmap_testing::hop::synthetic_hop;

    use super::*;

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
