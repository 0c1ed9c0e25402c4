//! Writing H.264 in an MP4, for the simulator.

use std::io::Write;
use std::process::{Child, Stdio};

use hopmap_base::error::Fault;
use hopmap_data::samples::Shape;
use tempfile::TempDir;

use super::program;

const FILE: &str = "video.mp4";

pub struct Encoder {
    child: Child,
    folder: TempDir,
}

impl Encoder {
    /// The frames whose numbers are in `dropped` must be added too, and leave gaps in the timestamps.
    pub fn start(Shape { width, height, bands }: Shape, fps: f64, crf: u8, dropped: &[i64]) -> Result<Self, Fault> {
        let folder = TempDir::new().map_err(program::failed)?;
        let version = program::version()?;
        // The option was renamed in version 5.1.
        let is_old = ["ffmpeg 3.", "ffmpeg 4.", "ffmpeg 5.0"].iter().any(|old| version.starts_with(old));
        let mut command = program::command("ffmpeg");
        command.args(["-v", "error", "-f", "rawvideo", "-pix_fmt", if bands == 1 { "gray" } else { "rgb24" }]);
        command.args(["-s", &format!("{width}x{height}"), "-framerate", &fps.to_string(), "-i", "pipe:0"]);
        command.args(["-vf", &format!("select='not({})',format=yuv420p", program::any_of("n", dropped))]);
        command.args([if is_old { "-vsync" } else { "-fps_mode" }, "vfr", "-c:v", "libx264", "-preset", "veryfast"]);
        // With this and one thread, the encoder gives the same bytes on every processor.
        command.args(["-x264-params", "cpu-independent=1"]);
        command.args(["-crf", &crf.to_string(), "-threads", "1", "-bitexact", "-movflags", "+faststart"]);
        command.arg(program::address(&folder.path().join(FILE))).stdin(Stdio::piped());
        Ok(Self { child: program::start(&mut command)?, folder })
    }

    /// A failure shows in [`Self::finish`], with the encoder's own message.
    pub fn add(&mut self, picture: &[u8]) {
        self.child.stdin.as_mut().map(|pipe| pipe.write_all(picture));
    }

    /// The file's bytes.
    pub fn finish(self) -> Result<Vec<u8>, Fault> {
        let output = self.child.wait_with_output().map_err(program::failed)?;
        if !output.status.success() {
            let cause =
                program::plain_message(String::from_utf8_lossy(&output.stderr).lines().next().unwrap_or_default());
            return Err(format!("ffmpeg cannot write H.264 ({cause})").into());
        }
        std::fs::read(self.folder.path().join(FILE)).map_err(program::failed)
    }
}
