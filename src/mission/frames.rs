//! The pixels of a mission: its frames and its mask.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hopmap_base::error::{Error, Fault, Result};
use hopmap_base::parallel::InParallel;
use hopmap_codecs::image::{self, Format};
use hopmap_data::frame::{Frame, MIN_SIDE_PX};
use hopmap_data::samples::{Samples, Shape};
use hopmap_formats::label::Stamp;
use hopmap_formats::path::inner_path;
use hopmap_formats::{Outcome, files};
use hopmap_raster::Raster;
use serde::{Deserialize, Serialize};

use super::camera::CameraSettings;
use super::entry::read_file;
use super::folder::{Listing, natural_key};
use super::video::{OpenVideo, VideoRecord};
use super::{FrameEntry, Hop, MISSION_FILE, Mirrored, Source};

const CHANGED: &str = "the file has changed since the mission was read; run again";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mask {
    /// The path from the mission's folder.
    pub file: String,
    pub sha256: String,
}

impl Mask {
    pub(super) fn find(source: &Source, name: &str, (table, camera): (&str, &CameraSettings)) -> Result<Self> {
        let refuse = |fault: Fault| Error::input(&source.place(MISSION_FILE), fault.prefixed(&format!("{table}.mask")));
        let file = inner_path(name).map_err(|cause| refuse(cause.into()))?;
        let bytes = read_file(source, "", &file).map_err(|fault| refuse(fault.prefixed(&file)))?;
        let mask = Self { file, sha256: files::sha256_hex(&bytes) };
        mask.read(source, camera.size())?;
        Ok(mask)
    }

    /// Reads which pixels may be used: all that are not black. The mask lies as the frames' files do, mirrored or not.
    pub fn read(&self, source: &Source, expected_size: Option<(usize, usize)>) -> Result<Raster<bool>> {
        let refuse = |cause: String| Error::input(&source.place(&self.file), format!("as the mask: {cause}"));
        let bytes = read_recorded(source, "", &self.file, Some(&self.sha256))?.map_err(refuse)?;
        check_size(image::size_of(&bytes), expected_size).map_err(refuse)?;
        let grey = image::decode_frame(&bytes).map_err(refuse)?.grey;
        // The threshold is relative, because masks come as 0 and 1 as well as 0 and 255, and JPEG leaves ripples
        // in the black.
        let black = grey.greatest() / 8.0;
        if black == 0.0 {
            return Err(refuse("the image is all black, which would hide everything".into()));
        }
        Ok(grey.above(black))
    }
}

impl Mirrored {
    /// Turns an image as it is stored into the camera's view, or back.
    pub fn flip<T>(self, image: &mut Raster<T>) {
        image.flip(self == Self::Rows);
    }
}

/// How frames are made from a hop's images.
#[derive(Clone, Copy)]
pub(super) struct Framing {
    /// The size that the images must have, if it is known.
    pub size: Option<(usize, usize)>,
    pub mirrored: Option<Mirrored>,
    /// Each square of so many pixels a side becomes one.
    pub step: usize,
}

/// Decodes the hop's frames, reduced by `step`. Each gives what `keep` makes of its index and its pixels, or the reason
/// for skipping it.
pub fn read_frames<T: Send>(
    source: &Source,
    hop: &Hop,
    camera: &CameraSettings,
    step: usize,
    keep: impl Fn(usize, Frame) -> T + Sync,
) -> Result<Vec<Outcome<T>>> {
    let framing = Framing { size: hop.frame_size(camera), mirrored: camera.mirrored, step };
    match hop.video().zip(framing.size) {
        Some((video, size)) => read_video(source, hop, video, size, framing, keep),
        None => read_entries(source, &hop.folder(), &hop.frames, framing, keep),
    }
}

/// The same for any of a folder's images.
pub(super) fn read_entries<T: Send>(
    source: &Source,
    folder: &str,
    entries: &[FrameEntry],
    framing: Framing,
    keep: impl Fn(usize, Frame) -> T + Sync,
) -> Result<Vec<Outcome<T>>> {
    let read = |(index, entry): (usize, &FrameEntry)| match check_size(entry.size, framing.size) {
        Ok(()) => Ok(read_samples(source, folder, entry)?.and_then(|samples| Ok(keep(index, framing.frame(samples)?)))),
        Err(reason) => Ok(Err(reason)),
    };
    let mut frames: Vec<Outcome<T>> = entries.iter().enumerate().par_try_map(read)?;
    skip_copies(entries, &mut frames);
    Ok(frames)
}

fn read_video<T: Send>(
    source: &Source,
    hop: &Hop,
    video: &VideoRecord,
    (width, height): (usize, usize),
    framing: Framing,
    keep: impl Fn(usize, Frame) -> T + Sync,
) -> Result<Vec<Outcome<T>>> {
    let path = format!("{}{}", hop.folder(), video.file);
    // The decoder takes the same means where the squares fill the frame, and whole frames are then never in memory.
    let decoder_step = if framing.cuts_squares(width, height) { 1 } else { framing.step };
    let (width, height) = (width / decoder_step, height / decoder_step);
    let framing = Framing { size: Some((width, height)), step: framing.step / decoder_step, ..framing };
    let decode = || {
        let opened = Some(OpenVideo::open(source, &path)?).filter(|opened| opened.sha256 == video.sha256);
        opened.ok_or(CHANGED)?.frames(hop.frames.iter(), Shape::new(width, height, 3)?)
    };
    let all = decode().map_err(|fault: Fault| Error::input(&source.place(&path), fault))?;
    Ok(all.into_iter().enumerate().par_map(|(index, samples)| Ok(keep(index, framing.frame(samples?)?))))
}

impl Framing {
    fn cuts_squares(&self, width: usize, height: usize) -> bool {
        !(width.is_multiple_of(self.step) && height.is_multiple_of(self.step))
    }

    fn frame(&self, samples: Samples) -> Outcome<Frame> {
        let Shape { width, height, .. } = samples.shape;
        // The pixels that are left out lie at the right and the bottom of the camera's view, not of the file.
        let first_step = if self.mirrored.is_some() && self.cuts_squares(width, height) { 1 } else { self.step };
        let mut frame = samples.into_reduced_frame(first_step)?;
        if let Some(mirrored) = self.mirrored {
            frame.flip(mirrored == Mirrored::Rows);
        }
        if width.min(height) < MIN_SIDE_PX {
            return Err(format!("the image is {width}x{height}; each side needs {MIN_SIDE_PX} pixels"));
        }
        check_size(Some((width, height)), self.size).map(|()| frame.reduced(self.step / first_step))
    }
}

/// Skips each frame whose file of pixels has the same hash as that of an earlier frame.
fn skip_copies<T>(entries: &[FrameEntry], frames: &mut [Outcome<T>]) {
    let mut first_by_hash = BTreeMap::new();
    for (entry, frame) in entries.iter().zip(frames).filter(|(_, frame)| frame.is_ok()) {
        let pixels_hash = entry.files().pop().map(|(_, sha256)| sha256);
        let first = *first_by_hash.entry(pixels_hash).or_insert(&entry.file);
        if *first != entry.file {
            *frame = Err(format!("a copy of {first}"));
        }
    }
}

/// The focal length that a frame's EXIF gives, if any.
pub fn exif_focal_px(source: &Source, hop: &Hop, file: &str, size: (usize, usize)) -> Option<f64> {
    hopmap_formats::exif::exif_focal_px(&read_file(source, &hop.folder(), file).ok()?, size)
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
    let (_, samples, _) = read_lone_image(path)?;
    samples.into_frame().map_err(|cause| Error::input(path, cause))
}

/// The images of a folder outside any mission, in natural order.
pub fn images_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let listing = Listing::of(&Source::folder(folder), "").map_err(|cause| Error::input(folder, cause))?;
    let mut names = listing.frames(&[]);
    names.sort_by_cached_key(|name| natural_key(name));
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

/// The outer error stops the run, and the inner one only skips this frame.
fn read_samples(source: &Source, hop: &str, entry: &FrameEntry) -> Result<Outcome<Samples>> {
    let read = |(file, sha256): (&str, Option<&str>)| {
        let name_companion = |cause| if file == entry.file { cause } else { format!("{file}: {cause}") };
        Ok(read_recorded(source, hop, file, sha256)?.map_err(name_companion))
    };
    let files: Outcome<Vec<Vec<u8>>> = entry.files().into_iter().map(read).collect::<Result<_>>()?;
    Ok(files.and_then(|files| match &files[..] {
        [label, data] => image::decode_detached(label, data),
        _ => image::decode(&files[0]),
    }))
}

/// Results are stored under the recorded hashes, so a file that no longer has its hash stops the run.
fn read_recorded(source: &Source, hop: &str, file: &str, sha256: Option<&str>) -> Result<Outcome<Vec<u8>>> {
    let bytes = read_file(source, hop, file);
    if bytes.as_deref().ok().map(files::sha256_hex).as_deref() != sha256 {
        let cause = bytes.err().unwrap_or(CHANGED.into());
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
