//! The labels of planetary archives. Each says where a plain array of pixels lies, and when it was taken.
//!
//! The parsers are our own. We know of no crate that reads PDS3, PDS4 or VICAR, and the FITS crate fitsrs would bring
//! futures and a library of sky coordinates for the sake of a header and a plain array.

mod array;
mod constants;
mod fits;
mod keywords;
pub mod odl;
mod pds3;
mod pds4;
mod vicar;

use chrono::{DateTime, TimeDelta, Utc};

pub use self::array::Array;
pub use self::fits::read as read_fits;
pub use self::pds3::read as read_pds3;
pub use self::pds4::read as read_pds4;
pub use self::vicar::read as read_vicar;
use super::Outcome;

pub const MAX_LABEL_BYTES: usize = 4 << 20;
/// Labels give their times to a millisecond.
const ROUNDING_S: f64 = 0.002;

pub struct Label {
    /// The file that holds the pixels, if the label names one.
    pub data_file: Option<String>,
    pub time: Stamp,
    /// The layout of the pixels, or an error for a variant that is not supported; the rest of the label still holds.
    pub array: Outcome<Array>,
}

/// The middle of an exposure, as nearly as a label tells it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stamp {
    pub utc: Option<DateTime<Utc>>,
    pub clock_s: Option<f64>,
}

/// What a label may say of an exposure's time.
#[derive(Default)]
struct Exposure {
    middle: Option<DateTime<Utc>>,
    start: Option<DateTime<Utc>>,
    stop: Option<DateTime<Utc>>,
    duration_s: Option<f64>,
    clock_start_s: Option<f64>,
    clock_stop_s: Option<f64>,
}

impl Exposure {
    fn stamp(&self) -> Stamp {
        // Some labels stop at the end of the readout, so a span longer than the exposure is not believed.
        let half_s = |span_s: Option<f64>| match (span_s, self.duration_s) {
            (Some(span_s), Some(duration_s)) if duration_s > 0.0 && span_s > duration_s + ROUNDING_S => {
                duration_s / 2.0
            }
            _ => span_s.or(self.duration_s).unwrap_or(0.0) / 2.0,
        };
        let from_start = |start: DateTime<Utc>| {
            let half_s = half_s(self.stop.map(|stop| (stop - start).as_seconds_f64()));
            start.checked_add_signed(TimeDelta::nanoseconds((half_s * 1e9).round() as i64))
        };
        let on_clock = |start_s: f64| start_s + half_s(self.clock_stop_s.map(|stop_s| stop_s - start_s));
        Stamp {
            utc: self.middle.or_else(|| from_start(self.start?)),
            clock_s: self.clock_start_s.map(on_clock).filter(|clock_s| clock_s.is_finite()),
        }
    }
}

/// A spacecraft clock's count, after any partition, if it is a plain decimal. Other forms count in ticks of a length
/// that labels do not give.
fn clock_s(count: &str) -> Option<f64> {
    count.rsplit('/').next()?.trim().parse().ok()
}

fn seconds(amount: &str, unit: &str) -> Option<f64> {
    let per_second = match unit.to_lowercase().as_str() {
        "s" | "sec" | "second" | "seconds" => 1.0,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e3,
        "us" | "microseconds" => 1e6,
        _ => return None,
    };
    Some(amount.trim().parse::<f64>().ok()? / per_second)
}

fn unsupported(what: impl std::fmt::Display) -> String {
    format!("{what} is not supported")
}

fn too_long() -> String {
    format!("the label is longer than the limit of {} MiB", MAX_LABEL_BYTES >> 20)
}
