//! Streaming a video's frames out of `ffmpeg`.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read};
use std::thread;

use hopmap_base::error::Fault;
use hopmap_data::samples::{Samples, Shape, Values};

use super::{MAX_FRAMES, Video, probe, program};

/// A seek goes this far before the first frame that is wanted, and is made only if it saves as much again.
const SEEK_MARGIN_S: f64 = 1.0;
/// The statuses after a kill or a termination, as a shell passes them on and as ffmpeg gives them itself.
const STOPPED: [i32; 3] = [137, 143, 255];

/// A frame's samples, row by row.
pub type Picture = Vec<u8>;

/// What a pass over a video found besides the pictures.
#[derive(Default)]
pub struct Decoded {
    /// Each frame's timestamp in microseconds, in display order.
    pub stamps_us: Vec<i64>,
    /// The decoder's first complaint.
    pub damage: Option<String>,
}

impl Video {
    /// Calls `on_picture` with every frame, scaled to `shape`.
    pub fn stream(&self, shape: Shape, on_picture: impl FnMut(Picture)) -> Result<Decoded, Fault> {
        let decoded = self.run(shape, None, 0.0, on_picture)?;
        match (decoded.stamps_us.len(), &decoded.damage) {
            (0, damage) => {
                Err(format!("no frame of the video can be decoded ({})", damage.as_deref().unwrap_or("it is empty"))
                    .into())
            }
            (count, _) if count > MAX_FRAMES => Err(probe::too_long().into()),
            _ => Ok(decoded),
        }
    }

    /// The frames with these rising timestamps; `None` for one that cannot be decoded.
    pub fn frames(&self, stamps_us: &[i64], shape: Shape) -> Result<Vec<Option<Samples>>, Fault> {
        let Some(&first_us) = stamps_us.first() else { return Ok(Vec::new()) };
        let fetch = |seek_s: f64| {
            let mut pictures = Vec::new();
            let decoded = self.run(shape, Some(stamps_us), seek_s, |picture| pictures.push(picture))?;
            Ok::<BTreeMap<i64, Picture>, Fault>(decoded.stamps_us.into_iter().zip(pictures).collect())
        };
        let seek_s = first_us as f64 / 1e6 - self.info.start_s - SEEK_MARGIN_S;
        // An AVI has no timestamps of its own, which only matters where frames are stored out of order. A damaged index
        // may lead past a frame.
        let has_index = matches!(self.demuxer, "mov" | "matroska") || self.info.codec == "mjpeg";
        let is_seekable = seek_s > SEEK_MARGIN_S && has_index;
        let mut found = fetch(if is_seekable { seek_s } else { 0.0 })?;
        if is_seekable && found.len() < stamps_us.len() {
            found = fetch(0.0)?;
        }
        let samples = |stamp_us| Some(Samples::plain(shape, Values::U8(found.remove(stamp_us)?), false));
        Ok(stamps_us.iter().map(samples).collect())
    }

    fn run(
        &self,
        shape: Shape,
        wanted_us: Option<&[i64]>,
        seek_s: f64,
        mut on_picture: impl FnMut(Picture),
    ) -> Result<Decoded, Fault> {
        let mut command = program::command("ffmpeg");
        command.args([
            "-nostdin",
            "-nostats",
            "-loglevel",
            "level+info",
            "-copyts",
            "-noautorotate",
            "-reinit_filter",
            "0",
        ]);
        command.args(["-threads", &rayon::current_num_threads().min(16).to_string()]);
        if seek_s > 0.0 {
            command.args(["-noaccurate_seek", "-ss", &format!("{seek_s:.6}")]);
        }
        if self.info.has_crop {
            command.args(["-apply_cropping", "codec"]);
        }
        command.args(program::input(&self.path, self.demuxer));
        command.args(["-map", &format!("0:{}", self.info.track), "-vf", &self.filters(shape, wanted_us), "-r", "25"]);
        command.args([
            "-frames:v",
            &wanted_us.map_or(MAX_FRAMES + 1, <[i64]>::len).to_string(),
            "-f",
            "rawvideo",
            "pipe:1",
        ]);

        let mut child = program::start(&mut command)?;
        let (mut pictures, messages) = child.stdout.take().zip(child.stderr.take()).ok_or("ffmpeg has no output")?;
        let mut count = 0;
        let mut decoded = thread::scope(|scope| {
            let log = scope.spawn(|| read_log(messages));
            let mut picture = vec![0; shape.samples()];
            while pictures.read_exact(&mut picture).is_ok() {
                on_picture(std::mem::replace(&mut picture, vec![0; shape.samples()]));
                count += 1;
            }
            log.join().unwrap_or_default()
        });
        // A damaged file may end the decoder too, but with a complaint, and not by a signal.
        let status = child.wait().map_err(program::failed)?;
        if !status.success() && (decoded.damage.is_none() || status.code().is_none_or(|code| STOPPED.contains(&code))) {
            return Err(format!("ffmpeg was stopped before the video's end ({status}); run again").into());
        }
        if decoded.stamps_us.len() < count {
            return Err("the video has frames without a timestamp".into());
        }
        decoded.stamps_us.truncate(count);
        Ok(decoded)
    }

    /// The timestamps are logged, and then replaced by even ones, so that no frame is dropped or repeated on the way out.
    fn filters(&self, Shape { width, height, bands }: Shape, wanted_us: Option<&[i64]>) -> String {
        // A frame is known by its timestamp, so one that repeats a timestamp or goes back is passed over.
        let select =
            |stamps_us| format!("select='{}*not(lte(pts,prev_selected_pts))'", program::any_of("pts", stamps_us));
        let all = [
            // The rows of the first field stay as they are, and the others are filled in for that moment.
            self.info.is_interlaced.then(|| "bwdif=mode=send_frame".into()),
            Some("settb=AVTB".into()),
            (!self.has_times()).then(|| "setpts=N*40000".into()),
            wanted_us.map(select),
            // From version 8 on, the scaler refuses some transfer curves, which no version applies.
            Some("setparams=color_trc=unknown:color_primaries=unknown".into()),
            Some(format!("scale={width}:{height}:flags=area+accurate_rnd+full_chroma_int+bitexact")),
            Some(format!("format={}", if bands == 1 { "gray" } else { "rgb24" })),
            // From version 6 on, a frame keeps its duration, and a long one would be repeated.
            Some("showinfo,setpts=N/(25*TB),fps=25".into()),
        ];
        Vec::from_iter(all.into_iter().flatten()).join(",")
    }
}

fn read_log(messages: impl Read) -> Decoded {
    let mut decoded = Decoded::default();
    for line in BufReader::new(messages).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        // A file's own tags are printed too, but never at the start of a line.
        if line.starts_with("[Parsed_showinfo") && line.contains("] n:") {
            let stamp = line.split_once(" pts:").and_then(|(_, rest)| rest.split_whitespace().next());
            decoded.stamps_us.extend(stamp.and_then(|stamp| stamp.parse::<i64>().ok()));
        } else if ["[error] ", "[fatal] "].iter().any(|level| line.contains(level)) && !line.starts_with("[info]") {
            decoded.damage.get_or_insert_with(|| program::plain_message(&line));
        }
    }
    decoded
}
