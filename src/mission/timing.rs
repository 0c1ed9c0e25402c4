//! Frame times. They may come from `frames.csv`, from labels or from a frame rate, and end as seconds from launch, or
//! else from the first frame.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use hopmap_codecs::table::Table;
use hopmap_data::summary::FrameNote;
use hopmap_formats::Outcome;
use hopmap_formats::label::Stamp;
use hopmap_formats::time::parse_utc;

use super::{FrameEntry, Hop, columns};

/// When the hop began, as far as `hop.toml` says.
#[derive(Clone, Copy, Default)]
pub struct Launch {
    pub clock_s: Option<f64>,
    pub utc: Option<DateTime<Utc>>,
}

/// What the stated times count from.
#[derive(Clone, Copy, PartialEq)]
pub enum Times {
    Absent,
    /// They count from the launch, or from the start of some clock.
    Clock,
    /// They count from `launch_time_utc` if it is given, and else from one of the frames.
    Utc,
}

/// Reads the table's column of times: seconds for each row that has a time, and what they count from.
pub fn read_column(table: &Table, launch: Launch, has_fps: bool) -> Outcome<(Times, Vec<Option<f64>>)> {
    let has_clock = Table::CLOCK_UNITS.iter().any(|(name, _)| table.columns.iter().any(|column| column == name));
    let launch_is_utc_only = launch.utc.is_some() && launch.clock_s.is_none();
    match table.column("time_utc")? {
        Some(column) if !has_clock || launch_is_utc_only => {
            let times = table.values(column, parse_utc)?;
            let start = launch.utc.or(times.iter().flatten().next().copied());
            Ok((Times::Utc, times.into_iter().map(|time| Some((time? - start?).as_seconds_f64())).collect()))
        }
        _ if has_clock => Ok((Times::Clock, table.in_any_unit(&Table::CLOCK_UNITS)?.unwrap_or_default())),
        _ if has_fps
            || table
                .columns
                .iter()
                .all(|name| ["file", "filename", ""].iter().chain(&columns::NAMES).any(|known| name == known)) =>
        {
            Ok((Times::Absent, vec![None; table.rows.len()]))
        }
        _ => Err(format!("none of the columns ({}) is time_s, time_ms or time_utc", table.columns.join(", "))),
    }
}

/// Gives the frames the times in their labels, if at least half have one, and leaves out those that have none.
pub fn take_from_labels(hop: &mut Hop, stamps: &[Stamp], launch: Launch) -> Times {
    let start = launch.utc.or(stamps.iter().find_map(|stamp| stamp.utc));
    let by_utc = stamps.iter().map(|stamp| Some((stamp.utc? - start?).as_seconds_f64())).collect();
    let by_clock = stamps.iter().map(|stamp| stamp.clock_s).collect();
    let mut choices: [(Times, Vec<Option<f64>>); 2] = [(Times::Utc, by_utc), (Times::Clock, by_clock)];
    if launch.clock_s.is_some() && launch.utc.is_none() {
        choices.reverse();
    }
    let images = hop.frames.iter().filter(|frame| frame.size.is_some()).count();
    let tells_frames_apart = |times_s: &[Option<f64>]| {
        let timed = times_s.iter().flatten().count();
        // Times in whole seconds are shared by frames that follow faster.
        let distinct: BTreeSet<u64> = times_s.iter().flatten().map(|time_s| time_s.to_bits()).collect();
        2 * timed >= images && 2 * distinct.len() > timed
    };
    let Some((kind, times_s)) = choices.into_iter().find(|(_, times_s)| tells_frames_apart(times_s)) else {
        return Times::Absent;
    };
    hop.frames.iter_mut().zip(times_s).for_each(|(frame, time_s)| frame.time_s = time_s);
    for FrameEntry { file, size, .. } in hop.frames.extract_if(.., |frame| frame.time_s.is_none()) {
        let reason = if size.is_some() { "its label gives no time" } else { "its label is lost, damaged or cut short" };
        hop.left_out.push(FrameNote { file, reason: reason.into() });
    }
    kind
}

/// Takes frames in natural order with their stated times, and leaves them in time order with their final ones.
/// Returns the stated time that those count from, unless the frames have none.
pub fn resolve(hop: &mut Hop, stated: Times, launch: Launch, fps: Option<f64>) -> Outcome<Option<f64>> {
    if let (Times::Absent, Some(fps)) = (stated, fps) {
        let frame_numbers = frame_numbers(&hop.frames.iter().map(|frame| frame.file.as_str()).collect::<Vec<_>>());
        hop.frames.iter_mut().zip(frame_numbers).for_each(|(frame, number)| frame.time_s = Some(number as f64 / fps));
    }
    hop.frames.sort_by(|a, b| a.time_s.unwrap_or(0.0).total_cmp(&b.time_s.unwrap_or(0.0)));
    let times_s: Vec<f64> = hop.frames.iter().filter_map(|frame| frame.time_s).collect();
    let Some(&earliest_s) = times_s.first() else { return Ok(None) };
    check_pace(&times_s, hop.flight_time_s)?;
    let launch_s = launch_time_s(&times_s, stated, launch, hop.flight_time_s)?;
    hop.times_from_launch = launch_s.is_some();
    let start_s = launch_s.unwrap_or(earliest_s);
    hop.frames.iter_mut().filter_map(|frame| frame.time_s.as_mut()).for_each(|time_s| *time_s -= start_s);
    Ok(Some(start_s))
}

/// The launch on the clock of `times_s`, which are sorted and not empty; `None` if it is unknown.
fn launch_time_s(times_s: &[f64], stated: Times, launch: Launch, flight_time_s: Option<f64>) -> Outcome<Option<f64>> {
    // One wrong timestamp must not decide what the others count from.
    let trim = usize::from(times_s.len() >= 5);
    let (first_s, last_s) = (times_s[trim], times_s[times_s.len() - 1 - trim]);
    let fits_flight = |launch_s: f64, longest_wait_s: f64| {
        last_s >= launch_s && first_s - launch_s <= flight_time_s.unwrap_or(longest_wait_s)
    };
    let launch_s = match (stated, launch.clock_s, launch.utc) {
        (Times::Utc, _, Some(_)) => Some(0.0),
        (Times::Utc, Some(_), None) => {
            return Err("the frames have UTC times, so give launch_time_utc in place of launch_time_s".into());
        }
        (Times::Clock | Times::Absent, Some(clock_s), _) => Some(clock_s),
        // Times that cannot be from this launch are a spacecraft clock's.
        (Times::Clock, None, _) => fits_flight(0.0, last_s - first_s).then_some(0.0),
        _ => None,
    };
    if let Some(launch_s) = launch_s.filter(|&launch_s| !fits_flight(launch_s, f64::INFINITY)) {
        let (from_s, to_s) = (first_s - launch_s, last_s - launch_s);
        return Err(format!(
            "by the launch time, no frame is from the flight: they run from about {from_s:.3} to {to_s:.3} s after it"
        ));
    }
    Ok(launch_s)
}

/// Frames that follow too slowly for three of them to lie in the flight have times in another unit.
fn check_pace(times_s: &[f64], flight_time_s: Option<f64>) -> Outcome<()> {
    let Some(flight_s) = flight_time_s.filter(|_| times_s.len() >= 3) else { return Ok(()) };
    if times_s.windows(3).any(|three| three[2] - three[0] <= flight_s) {
        return Ok(());
    }
    let span_s = times_s[times_s.len() - 1] - times_s[0];
    let advice = match span_s / 1e3 / flight_s {
        0.1..10.0 => "if the times are milliseconds, name their column time_ms",
        _ => "check the unit of the times, camera.fps and flight_time_s",
    };
    Err(format!("the frames span {span_s:.1} s of a flight that is stated as {flight_s} s; {advice}"))
}

/// How many frame intervals each file comes after the first. A counter in the names shows where frames were lost.
fn frame_numbers(names: &[&str]) -> Vec<u64> {
    numbers_from_counter(names).unwrap_or_else(|| (0..names.len() as u64).collect())
}

/// Names hold a counter if they differ only in a rising number at their end, whose steps are all multiples of the
/// smallest, and at least half of them equal to it.
fn numbers_from_counter(names: &[&str]) -> Option<Vec<u64>> {
    let stems: Vec<&str> = names.iter().map(|name| name.rsplit_once('.').map_or(*name, |(stem, _)| stem)).collect();
    let prefix = stems.first()?.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let counts: Vec<u64> = stems.iter().map(|stem| stem.strip_prefix(prefix)?.parse().ok()).collect::<Option<_>>()?;
    let steps: Vec<u64> = counts.windows(2).map(|pair| pair[1].checked_sub(pair[0])).collect::<Option<_>>()?;
    let step = steps.iter().copied().min().filter(|&step| step > 0)?;
    let is_counter = steps.iter().all(|other| other % step == 0)
        && 2 * steps.iter().filter(|&&other| other == step).count() >= steps.len();
    is_counter.then(|| counts.iter().map(|count| (count - counts[0]) / step).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn milliseconds_that_are_called_seconds_are_refused_but_a_long_rest_is_not() {
        let times_s: Vec<f64> = (0..28).map(|k| 0.07 + 0.125 * f64::from(k)).collect();
        let scaled = |factor: f64| times_s.iter().map(|time_s| time_s * factor).collect::<Vec<_>>();
        assert!(check_pace(&scaled(1e3), Some(3.5)).unwrap_err().contains("time_ms"));
        assert!(check_pace(&scaled(1e6), Some(3.5)).unwrap_err().contains("unit"));
        assert_eq!(
            [Some(3.5), Some(0.5), None].map(|flight_s| check_pace(&times_s, flight_s)),
            [Ok(()), Ok(()), Ok(())]
        );
    }

    #[test]
    fn a_counter_in_the_names_keeps_the_place_of_lost_frames() {
        assert_eq!(frame_numbers(&["f8.png", "f9.png", "f12.png", "f13.png"]), [0, 1, 4, 5]);
        assert_eq!(frame_numbers(&["10.png", "20.png", "40.png"]), [0, 1, 3]);
        assert_eq!(frame_numbers(&["0.png", "33.png", "67.png"]), [0, 1, 2]);
        assert_eq!(frame_numbers(&["a1.png", "b5.png"]), [0, 1]);
    }
}
