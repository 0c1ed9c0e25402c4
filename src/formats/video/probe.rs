//! What a video's header says.

use std::path::Path;

use hopmap_base::error::Fault;
use serde::Serialize;
use serde_json::Value;

use super::{MAX_FRAMES, program};

const MAX_SIDE_PX: usize = 8192;
/// Android and some action cameras note here how fast a slow-motion video was taken.
const CAPTURE_RATE_TAGS: [&str; 3] = ["com.android.capture.fps", "capture_fps", "captureframerate"];

#[derive(Clone, Debug, Serialize)]
pub struct VideoInfo {
    pub codec: String,
    /// The size in square pixels, as the sensor read them: a rotation tag is not applied.
    pub width: usize,
    pub height: usize,
    pub duration_s: Option<f64>,
    pub frames: Option<usize>,
    pub capture_fps: Option<f64>,
    pub is_interlaced: bool,
    /// The unit of its timestamps.
    #[serde(skip)]
    pub tick_s: f64,
    /// The time at which the file starts, which a seek counts from.
    #[serde(skip)]
    pub start_s: f64,
}

pub fn probe(path: &Path, demuxer: &str) -> Result<VideoInfo, Fault> {
    let mut command = program::command("ffprobe");
    // The capital leaves out cover pictures.
    command.args(["-v", "error", "-select_streams", "V:0", "-show_streams", "-show_format", "-of", "json"]);
    let output =
        program::start(command.args(program::input(path, demuxer)))?.wait_with_output().map_err(program::failed)?;
    if !output.status.success() {
        let cause = program::plain_message(String::from_utf8_lossy(&output.stderr).lines().next().unwrap_or_default());
        return Err(
            format!("the video cannot be opened; it may be damaged, or cut short before its index ({cause})").into()
        );
    }
    let header = serde_json::from_str(&String::from_utf8_lossy(&output.stdout));
    Ok(info_of(&header.map_err(|error| Fault::new("ffprobe gave no description of it", error))?)?)
}

fn info_of(header: &Value) -> Result<VideoInfo, String> {
    let (stream, format) = (&header["streams"][0], &header["format"]);
    let side =
        |key: &str| stream[key].as_u64().filter(|&side| side > 0).ok_or("the file holds no video that can be decoded");
    let (columns, rows) = (side("width")? as f64, side("height")? as usize);
    let tags = || [stream, format].into_iter().filter_map(|part| part["tags"].as_object()).flatten();
    let mut capture_tags =
        tags().filter(|(name, _)| CAPTURE_RATE_TAGS.iter().any(|known| name.eq_ignore_ascii_case(known)));
    let info = VideoInfo {
        codec: stream["codec_name"].as_str().unwrap_or("unknown").into(),
        width: (columns * positive(&stream["sample_aspect_ratio"]).unwrap_or(1.0)).round().max(1.0) as usize,
        height: rows,
        duration_s: positive(&stream["duration"]).or(positive(&format["duration"])),
        frames: positive(&stream["nb_frames"]).map(|count| count as usize),
        capture_fps: capture_tags.find_map(|(_, value)| positive(value)),
        is_interlaced: matches!(stream["field_order"].as_str(), Some("tt" | "bb" | "tb" | "bt")),
        tick_s: positive(&stream["time_base"]).unwrap_or(0.0),
        start_s: positive(&format["start_time"]).unwrap_or(0.0),
    };
    if info.width.max(info.height).max(columns as usize) > MAX_SIDE_PX {
        return Err(format!("the video is {}x{}; the limit is {MAX_SIDE_PX} pixels a side", info.width, info.height));
    }
    let by_rate =
        info.duration_s.zip(positive(&stream["avg_frame_rate"])).map(|(duration_s, fps)| (duration_s * fps) as usize);
    match info.frames.or(by_rate) {
        Some(frames) if frames > MAX_FRAMES => Err(too_long()),
        _ => Ok(info),
    }
}

pub fn too_long() -> String {
    format!("the video has more than the limit of {MAX_FRAMES} frames; cut it around the flights")
}

/// A number above zero, which ffprobe writes as text: plain, or as a ratio.
fn positive(value: &Value) -> Option<f64> {
    let text = value.as_str()?;
    let (above, below) = text.split_once(['/', ':']).unwrap_or((text, "1"));
    Some(above.trim().parse::<f64>().ok()? / below.parse::<f64>().ok()?)
        .filter(|number| number.is_normal() && *number > 0.0)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_header_gives_square_pixels_and_the_capture_rate_or_is_refused() {
        let header = |stream: Value| json!({ "streams": [stream], "format": { "tags": { "com.android.capture.fps": "240.000000" } } });
        let info = info_of(&header(json!({ "width": 1440, "height": 1080, "sample_aspect_ratio": "4:3" }))).unwrap();
        assert_eq!((info.width, info.capture_fps), (1920, Some(240.0)));
        let long = json!({ "width": 64, "height": 64, "duration": "9000.0", "avg_frame_rate": "30/1" });
        assert!(info_of(&header(long)).unwrap_err().contains("limit of 250000 frames"));
        assert!(info_of(&header(json!({ "width": 9000, "height": 64 }))).unwrap_err().contains("8192"));
        assert!(info_of(&json!({})).unwrap_err().contains("no video"));
    }
}
