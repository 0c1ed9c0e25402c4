//! Video, through the `ffmpeg` and `ffprobe` programs. No Rust decoder yet reads all that phones write.
//!
//! The container is told by its first bytes and forced on both programs, which may open nothing but that one file.

mod decode;
mod encode;
mod probe;
mod program;
mod times;

use std::path::{Path, PathBuf};

use hopmap_base::error::Fault;

pub use self::decode::Decoded;
pub use self::encode::Encoder;
pub use self::probe::VideoInfo;
pub use self::program::version;
pub use self::times::{FrameRate, frame_times_s};
use super::files;
use super::path::split_extension;

const EXTENSIONS: [&str; 10] = ["mp4", "m4v", "mov", "3gp", "mkv", "webm", "avi", "mts", "m2ts", "h264"];
/// The demuxer of a bare stream, which has no container and so no times.
const BARE_STREAM: &str = "h264";
pub const MAX_FILE_BYTES: u64 = 64 << 30;
/// This is over two hours at 30 frames a second.
const MAX_FRAMES: usize = 250_000;

pub fn is_video(file: &str) -> bool {
    EXTENSIONS.contains(&split_extension(file).1.as_str())
}

/// A video file whose header has been read and is within the limits.
pub struct Video {
    path: PathBuf,
    demuxer: &'static str,
    pub info: VideoInfo,
}

impl Video {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        let unreadable = |error: std::io::Error| Fault::new(format!("cannot be read: {error}"), error);
        let path = std::path::absolute(path).map_err(unreadable)?;
        let metadata = path.metadata().map_err(unreadable)?;
        if !metadata.is_file() {
            return Err("this is no plain file".into());
        }
        files::check_size(metadata.len(), MAX_FILE_BYTES)?;
        let start = files::read_start(&path, 12).map_err(|error| Fault::new("cannot be read", error))?;
        let demuxer = demuxer_of(&start).ok_or("this is no MP4, MOV, MKV, WebM, AVI, MTS or H.264 file")?;
        let info = probe::probe(&path, demuxer)?;
        Ok(Self { path, demuxer, info })
    }

    /// Whether its frames have times of their own. Otherwise they are taken as evenly spaced.
    pub fn has_times(&self) -> bool {
        self.demuxer != BARE_STREAM
    }
}

fn demuxer_of(start: &[u8]) -> Option<&'static str> {
    match (start.get(..4)?, start.get(4..8)?, start.get(8..12)?) {
        ([0x1a, 0x45, 0xdf, 0xa3], ..) => Some("matroska"),
        (b"RIFF", _, b"AVI ") => Some("avi"),
        (_, b"ftyp" | b"moov" | b"mdat" | b"wide" | b"free" | b"skip", _) => Some("mov"),
        // A camcorder puts four bytes of time before each packet.
        ([0x47, ..], ..) | (_, [0x47, ..], _) => Some("mpegts"),
        ([0, 0, 0, 1] | [0, 0, 1, _], ..) => Some(BARE_STREAM),
        _ => None,
    }
}
