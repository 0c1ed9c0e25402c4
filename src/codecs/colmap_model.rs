//! Writing a COLMAP model, as text or binary.
//!
//! Each record is a flat list of numbers, so one writer serves both forms and needs no crate.

use std::fmt::Display;
use std::io::Write;

use hopmap_data::model::Model;
use hopmap_geometry::camera::{Camera, Lens};
use nalgebra::{Isometry3, Vector2};

/// A hop's model, with a name for each frame and a colour for each landmark.
pub struct Part<'a> {
    pub model: &'a Model,
    pub names: Vec<String>,
    pub colours: &'a [[u8; 3]],
}

/// Each file's name and bytes. Text cannot hold a name with a space in it, so such a model is binary.
pub fn encode(parts: &[Part]) -> [(String, Vec<u8>); 3] {
    let is_binary = parts.iter().flat_map(|part| &part.names).any(|name| name.contains(char::is_whitespace));
    let total = |count: fn(&Model) -> usize| parts.iter().map(|part| count(part.model)).sum();
    let mut cameras = File::new(is_binary, total(|model| 1 + model.mounted.len()));
    let mut images = File::new(is_binary, total(|model| model.posed().count()));
    let mut points = File::new(is_binary, total(|model| model.landmarks.len()));
    let mut ids = FirstIds { camera: 1, image: 1, point: 1 };
    for part in parts {
        let own = [&part.model.camera].into_iter().chain(part.model.mounted.iter().map(|mounted| &mounted.camera));
        (ids.camera..).zip(own).for_each(|(id, camera)| cameras.camera(id, camera));
        let keypoints = write_points(&mut points, part, &ids);
        write_images(&mut images, part, &ids, &keypoints);
        ids.camera += 1 + part.model.mounted.len();
        ids.image += part.model.poses.len();
        ids.point += part.model.landmarks.len();
    }
    let extension = if is_binary { "bin" } else { "txt" };
    [("cameras", cameras), ("images", images), ("points3D", points)]
        .map(|(name, file)| (format!("{name}.{extension}"), file.bytes))
}

/// The numbers that a part's first camera, first frame and first landmark have in the whole model.
struct FirstIds {
    camera: usize,
    image: usize,
    point: usize,
}

#[derive(Clone)]
struct Keypoint {
    pixel: Vector2<f64>,
    point_id: usize,
}

/// Writes each landmark with its track. Tracks refer to keypoints by index, so this also gives each frame's keypoints.
fn write_points(file: &mut File, part: &Part, ids: &FirstIds) -> Vec<Vec<Keypoint>> {
    let model = part.model;
    let mut keypoints = vec![Vec::new(); model.poses.len()];
    for ((point_id, landmark), colour) in (ids.point..).zip(&model.landmarks).zip(part.colours) {
        let errors = landmark.sightings.iter().filter_map(|seen| model.residual_px(&landmark.position, seen));
        let mean_error_px = errors.map(|error| error.norm()).sum::<f64>() / landmark.sightings.len() as f64;
        file.put_u64(point_id);
        file.put_f64s(landmark.position.iter().copied());
        colour.iter().for_each(|&level| file.put(level, &[level]));
        file.put_f64s([mean_error_px]);
        file.count(landmark.sightings.len());
        for seen in &landmark.sightings {
            file.put_u32(ids.image + seen.frame);
            file.put_u32(keypoints[seen.frame].len());
            keypoints[seen.frame].push(Keypoint { pixel: seen.at(), point_id });
        }
        file.end_line();
    }
    keypoints
}

fn write_images(file: &mut File, part: &Part, ids: &FirstIds, keypoints: &[Vec<Keypoint>]) {
    for (frame, pose) in
        part.model.camera_poses().iter().enumerate().filter_map(|(frame, pose)| Some((frame, (*pose)?)))
    {
        let camera_from_world = pose.world_from_camera.inverse();
        let Isometry3 { rotation, translation } = camera_from_world;
        let name = &part.names[frame];
        file.put_u32(ids.image + frame);
        file.put_f64s([rotation.w, rotation.i, rotation.j, rotation.k, translation.x, translation.y, translation.z]);
        file.put_u32(ids.camera + usize::from(part.model.camera_number(frame)));
        file.put(name, &[name.as_bytes(), &[0]].concat());
        file.end_line();
        file.count(keypoints[frame].len());
        for Keypoint { pixel, point_id } in &keypoints[frame] {
            // COLMAP puts the centre of the top-left pixel at (0.5, 0.5).
            file.put_f64s([pixel.x + 0.5, pixel.y + 0.5]);
            file.put_u64(*point_id);
        }
        file.end_line();
    }
}

/// One file of the model. Each value goes in as a word of text or as little-endian bytes.
struct File {
    is_binary: bool,
    bytes: Vec<u8>,
}

impl File {
    fn new(is_binary: bool, records: usize) -> Self {
        let mut file = Self { is_binary, bytes: Vec::new() };
        file.count(records);
        file
    }

    fn put(&mut self, text: impl Display, binary: &[u8]) {
        if self.is_binary {
            return self.bytes.extend(binary);
        }
        let gap = if self.bytes.last().is_none_or(|&last| last == b'\n') { "" } else { " " };
        write!(self.bytes, "{gap}{text}").ok();
    }

    fn end_line(&mut self) {
        self.bytes.extend((!self.is_binary).then_some(b'\n'));
    }

    /// Text needs no counts.
    fn count(&mut self, count: usize) {
        if self.is_binary {
            self.put_u64(count);
        }
    }

    fn put_u32(&mut self, number: usize) {
        self.put(number, &(number as u32).to_le_bytes());
    }

    fn put_u64(&mut self, number: usize) {
        self.put(number, &(number as u64).to_le_bytes());
    }

    fn put_f64s(&mut self, numbers: impl IntoIterator<Item = f64>) {
        numbers.into_iter().for_each(|number| self.put(number, &number.to_le_bytes()));
    }

    fn camera(&mut self, id: usize, camera: &Camera) {
        let (model, number, distortion): (_, u32, _) = match camera.lens {
            Lens::Pinhole => ("PINHOLE", 1, Vec::new()),
            Lens::OpenCv([four @ .., 0.0]) => ("OPENCV", 4, four.to_vec()),
            Lens::Fisheye(four) => ("OPENCV_FISHEYE", 5, four.to_vec()),
            Lens::OpenCv(five) => ("FULL_OPENCV", 6, [&five[..], &[0.0; 3]].concat()),
        };
        self.put_u32(id);
        self.put(model, &number.to_le_bytes());
        [camera.width, camera.height].into_iter().for_each(|side| self.put_u64(side));
        self.put_f64s([camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5].into_iter().chain(distortion));
        self.end_line();
    }
}
