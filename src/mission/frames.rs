//! The pixels of a mission: its frames and its mask.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::camera::CameraSettings;
use super::entry::read_file;
use super::folder::{Listing, natural_key};
use super::{FrameEntry, Hop, MISSION_FILE, Mirrored, Source};
use crate::data::frame::Frame;
use crate::error::{Error, Fault, Result};
use crate::formats::image::{self, Format};
use crate::formats::label::Stamp;
use crate::formats::path::inner_path;
use crate::formats::samples::Samples;
use crate::formats::{Outcome, files};
use crate::raster::Raster;
use crate::reconstruct::frames::footage::MIN_SIDE_PX;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mask {
    /// From the mission's folder.
    pub file: String,
    pub sha256: String,
}

impl Mask {
    pub(super) fn find(source: &Source, name: &str, camera: &CameraSettings) -> Result<Self> {
        let refuse = |fault: Fault| Error::input(&source.place(MISSION_FILE), fault.prefixed("camera.mask"));
        let file = inner_path(name).map_err(|cause| refuse(cause.into()))?;
        let bytes = read_file(source, "", &file).map_err(|fault| refuse(fault.prefixed(&file)))?;
        let mask = Self { file, sha256: files::sha256_hex(&bytes) };
        mask.read(source, camera.size())?;
        Ok(mask)
    }

    /// True where a pixel may be used; black is ignored. It lies as the frames' files do, mirrored or not.
    pub fn read(&self, source: &Source, expected_size: Option<(usize, usize)>) -> Result<Raster<bool>> {
        let refuse = |cause: String| Error::input(&source.place(&self.file), format!("as the mask: {cause}"));
        let bytes = read_recorded(source, "", (&self.file, Some(&self.sha256)))?.map_err(refuse)?;
        check_size(image::size_of(&bytes), expected_size).map_err(refuse)?;
        let grey = image::decode_frame(&bytes).map_err(refuse)?.grey;
        // Relative, because masks come as 0 and 1 as well as 0 and 255, and JPEG leaves ripples in the black.
        let black = grey.values.iter().copied().fold(0.0, f32::max) / 8.0;
        if black == 0.0 {
            return Err(refuse("the image is all black, which would hide everything".into()));
        }
        Ok(grey.map(|&value| value > black))
    }
}

impl Mirrored {
    /// Turns an image as it is stored into the camera's view, or back.
    pub fn flip<T>(self, image: &mut Raster<T>) {
        if self == Self::Rows {
            image.values.reverse();
        }
        image.values.chunks_mut(image.width.max(1)).for_each(<[T]>::reverse);
    }

    fn undo(self, frame: &mut Frame) {
        self.flip(&mut frame.grey);
        frame.colour.iter_mut().for_each(|colour| self.flip(colour));
    }
}

/// For each of the hop's frames, what `keep` makes of it or the reason for skipping it.
pub fn read_frames<T: Send>(
    source: &Source,
    hop: &Hop,
    camera: &CameraSettings,
    keep: impl Fn(Frame) -> T + Sync,
) -> Result<Vec<Outcome<T>>> {
    let (folder, size) = (hop.folder(), hop.frame_size(camera));
    let read = |entry: &FrameEntry| {
        if let Err(reason) = check_size(entry.size, size) {
            return Ok(Err(reason));
        }
        let mut frame = read_samples(source, &folder, entry)?.and_then(Samples::into_frame);
        if let (Ok(frame), Some(mirrored)) = (&mut frame, camera.mirrored) {
            mirrored.undo(frame);
        }
        Ok(frame.and_then(|frame| match (frame.grey.width, frame.grey.height) {
            (width, height) if width.min(height) < MIN_SIDE_PX => {
                Err(format!("the image is {width}x{height}; each side needs {MIN_SIDE_PX} pixels"))
            }
            decoded => check_size(Some(decoded), size).map(|()| keep(frame)),
        }))
    };
    let mut frames: Vec<Outcome<T>> = hop.frames.par_iter().map(read).collect::<Result<_>>()?;
    let mut first_with = BTreeMap::new();
    for (entry, frame) in hop.frames.iter().zip(&mut frames).filter(|(_, frame)| frame.is_ok()) {
        let first = *first_with.entry(entry.files().pop().map(|(_, sha256)| sha256)).or_insert(&entry.file);
        if *first != entry.file {
            *frame = Err(format!("a copy of {first}"));
        }
    }
    Ok(frames)
}

/// In pixels; `None` if the frame's EXIF does not say.
pub fn exif_focal_px(source: &Source, hop: &Hop, file: &str, size: (usize, usize)) -> Option<f64> {
    image::exif_focal_px(&read_file(source, &hop.folder(), file).ok()?, size)
}

/// An image outside any mission, given by its label or by its pixels. A file that describes itself is read alone.
pub fn read_lone_image(path: &Path) -> Result<(Format, Samples, Stamp)> {
    let refuse = |fault: Fault| Error::input(path, fault);
    let source = Source::folder(path.parent().unwrap_or(path));
    let mut entry = FrameEntry::named(&path.file_name().unwrap_or_default().to_string_lossy());
    let bytes = read_file(&source, "", &entry.file).map_err(refuse)?;
    let describes_itself =
        image::label_of(&bytes).is_ok_and(|label| label.is_none_or(|label| label.data_file.is_none()));
    let beside = if describes_itself { Listing::default() } else { Listing::of(&source, "").map_err(refuse)? };
    let stamp = entry.examine(&source, "", &beside);
    let samples = read_samples(&source, "", &entry)?.map_err(|cause| refuse(cause.into()))?;
    // Raw pixels have no format of their own, so they take that of their label.
    let format_of_label = |_| {
        let (label, _) = entry.files()[0];
        Ok(image::format_of(&read_file(&source, "", label)?)?)
    };
    let format = image::format_of(&bytes).or_else(format_of_label).map_err(refuse)?;
    Ok((format, samples, stamp))
}

pub fn read_lone_frame(path: &Path) -> Result<Frame> {
    read_lone_image(path)?.1.into_frame().map_err(|cause| Error::input(path, cause))
}

/// The images of a folder outside any mission, in natural order.
pub fn images_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let listing = Listing::of(&Source::folder(folder), "").map_err(|cause| Error::input(folder, cause))?;
    let mut names = listing.frames(None);
    names.sort_by_cached_key(|name| natural_key(name));
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

fn read_samples(source: &Source, hop: &str, entry: &FrameEntry) -> Result<Outcome<Samples>> {
    let read = |file: (&str, Option<&str>)| {
        let name_it = |cause| if file.0 == entry.file { cause } else { format!("{}: {cause}", file.0) };
        Ok(read_recorded(source, hop, file)?.map_err(name_it))
    };
    let files: Outcome<Vec<Vec<u8>>> = entry.files().into_iter().map(read).collect::<Result<_>>()?;
    Ok(files.and_then(|files| match &files[..] {
        [label, data] => image::decode_detached(label, data),
        _ => image::decode(&files[0]),
    }))
}

/// Results are stored under the recorded hashes, so a file that no longer has its hash stops the run.
fn read_recorded(source: &Source, hop: &str, (file, sha256): (&str, Option<&str>)) -> Result<Outcome<Vec<u8>>> {
    let bytes = read_file(source, hop, file);
    if bytes.as_deref().ok().map(files::sha256_hex).as_deref() != sha256 {
        let cause = bytes.err().unwrap_or("the file has changed since the mission was read; run again".into());
        return Err(Error::input(&source.place(&format!("{hop}{file}")), cause));
    }
    Ok(bytes.map_err(|fault| fault.to_string()))
}

fn check_size(size: Option<(usize, usize)>, expected: Option<(usize, usize)>) -> Outcome<()> {
    match size.zip(expected).filter(|(size, expected)| size != expected) {
        Some(((width, height), (columns, rows))) => {
            Err(format!("the image is {width}x{height}, but the camera's are {columns}x{rows}"))
        }
        None => Ok(()),
    }
}
