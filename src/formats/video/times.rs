//! From a video's timestamps to the times at which its frames were taken.

use hopmap_base::stats::{median, quantile};

use super::VideoInfo;

/// Timestamps in a unit this coarse are rounded by enough to matter, as Matroska's milliseconds are.
const COARSE_TICK_S: f64 = 5e-4;

/// The rate at which a video plays, and that at which it was taken if the two differ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FrameRate {
    pub stored_fps: f64,
    pub capture_fps: Option<f64>,
}

/// Seconds from the first frame. `stated_fps` overrules the file's rate of capture. Either one stretches all times
/// alike, so that dropped frames keep their gaps.
pub fn frame_times_s(stamps_us: &[i64], info: &VideoInfo, stated_fps: Option<f64>) -> (Vec<f64>, FrameRate) {
    let mut times_s: Vec<f64> =
        stamps_us.iter().map(|&stamp_us| (stamp_us as f64 - stamps_us[0] as f64) / 1e6).collect();
    let period_s = period_s(&times_s);
    if info.tick_s >= COARSE_TICK_S && period_s > 2.0 * info.tick_s {
        let even_s: Vec<f64> = times_s.iter().map(|time_s| (time_s / period_s).round() * period_s).collect();
        if even_s.iter().zip(&times_s).all(|(even_s, time_s)| (even_s - time_s).abs() <= 1.1 * info.tick_s) {
            times_s = even_s;
        }
    }
    let differs = |fps: &f64| (fps * period_s).ln().abs() > info.real_time_factor.ln();
    let capture_fps = stated_fps.or(info.capture_fps.filter(differs));
    if let Some(fps) = capture_fps {
        times_s.iter_mut().for_each(|time_s| *time_s /= fps * period_s);
    }
    (times_s, FrameRate { stored_fps: period_s.recip(), capture_fps })
}

/// The mean step between frames, where a gap counts as the steps that it spans. Most of the steps may be gaps.
fn period_s(times_s: &[f64]) -> f64 {
    let steps_s = || times_s.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step_s| step_s > 0.0);
    let Some(short_s) = quantile(steps_s(), 0.1) else { return 1.0 };
    let single_s: Vec<f64> = steps_s().filter(|&step_s| step_s < 1.5 * short_s).collect();
    let typical_s = median(single_s.iter().copied()).unwrap_or(short_s);
    steps_s().sum::<f64>() / steps_s().map(|step_s| (step_s / typical_s).round().max(1.0)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn info(tick_s: f64, capture_fps: Option<f64>) -> VideoInfo {
        VideoInfo { capture_fps, real_time_factor: 2.05, tick_s, ..VideoInfo::default() }
    }

    #[test]
    fn slow_motion_keeps_its_gaps_and_rounded_milliseconds_are_evened() {
        let numbers: Vec<i64> = (0..300).filter(|number| number % 7 != 3).collect();
        let stamps_us: Vec<i64> =
            numbers.iter().map(|number| 5_000_000 + (*number as f64 / 0.03).round() as i64 * 1000).collect();
        for (tagged, stated, fps) in [
            (None, None, 30.0),
            (Some(240.0), None, 240.0),
            (Some(240.0), Some(120.0), 120.0),
            (Some(29.0), None, 30.0),
            (Some(60.0), None, 30.0),
        ] {
            let (times_s, _) = frame_times_s(&stamps_us, &info(1e-3, tagged), stated);
            let steps = times_s.iter().zip(&numbers).skip(1).map(|(time_s, &number)| time_s * fps / number as f64);
            assert!(steps.map(|ratio| (ratio - 1.0).abs()).fold(0.0, f64::max) < 1e-4, "{tagged:?} {stated:?}");
        }
        let uneven_us = [0, 31_000, 70_000, 98_000, 140_000];
        assert_eq!(frame_times_s(&uneven_us, &info(1e-3, None), None).0, [0.0, 0.031, 0.07, 0.098, 0.14]);
    }
}
