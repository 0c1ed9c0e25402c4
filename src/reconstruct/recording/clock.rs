//! The times of a recording that was converted to a faster rate by repeating its frames.
//!
//! From 30 to 50 frames a second, each view is shown once or twice, and so starts up to half a step from its true time.

use super::meter::View;

const MIN_VIEWS: usize = 10;
const MIN_REPEATED_SHARE: f64 = 0.15;
/// A view of more frames is a rest, and one that is nearer to the next may be slow motion in place of a repeat.
const MAX_SHOWINGS: usize = 8;
const MIN_STEP_PX: f64 = 0.6;
/// Rounding to the faster rate moves a time by half of its step at most.
const MAX_MISS_STEPS: f64 = 0.6;

/// Spaces the views evenly in each run whose times are even but for that rounding.
pub fn undo_repeats(views: &[View], times_s: &mut [f64]) {
    let is_brief = |view: &View| view.last - view.first < MAX_SHOWINGS;
    let is_one_run = |a: &View, b: &View| is_brief(a) && is_brief(b) && b.travel_px - a.travel_px >= MIN_STEP_PX;
    for run in views.chunk_by(is_one_run).filter(|run| run.len() >= MIN_VIEWS) {
        let repeated = run.iter().filter(|view| view.last > view.first).count();
        if repeated as f64 >= MIN_REPEATED_SHARE * run.len() as f64 {
            for (view, even_s) in run.iter().zip(even_times_s(run, times_s).unwrap_or_default()) {
                times_s[view.first] = even_s;
            }
        }
    }
}

/// The straight line through the views' first times, if all lie near it.
fn even_times_s(run: &[View], times_s: &[f64]) -> Option<Vec<f64>> {
    let starts_s: Vec<f64> = run.iter().map(|view| times_s[view.first]).collect();
    let count = run.len() as f64;
    let from_middle = |index: usize| index as f64 - (count - 1.0) / 2.0;
    let mean_s = starts_s.iter().sum::<f64>() / count;
    let moment_s: f64 = starts_s.iter().enumerate().map(|(index, start_s)| from_middle(index) * start_s).sum();
    let period_s = 12.0 * moment_s / (count * (count * count - 1.0));
    let even_s: Vec<f64> = (0..run.len()).map(|index| mean_s + period_s * from_middle(index)).collect();
    let step_s = (starts_s[run.len() - 1] - starts_s[0]) / (run[run.len() - 1].first - run[0].first) as f64;
    even_s.iter().zip(&starts_s).all(|(a, b)| (a - b).abs() <= MAX_MISS_STEPS * step_s).then_some(even_s)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn starts_s(firsts: &[usize]) -> Vec<f64> {
        let view = |(k, pair): (usize, &[usize])| View { first: pair[0], last: pair[1] - 1, travel_px: k as f64 };
        let views: Vec<View> = firsts.windows(2).enumerate().map(view).collect();
        let mut times_s: Vec<f64> = (0..200).map(|frame| frame as f64 / 50.0).collect();
        undo_repeats(&views, &mut times_s);
        views.iter().map(|view| times_s[view.first]).collect()
    }

    #[test]
    fn thirty_frames_a_second_are_found_again_in_fifty_but_a_stutter_is_left_alone() {
        let converted: Vec<usize> = (0..=45).map(|view| (view as f64 * 50.0 / 30.0).round() as usize).collect();
        assert!(starts_s(&converted).iter().enumerate().all(|(view, s)| (s - view as f64 / 30.0).abs() < 1e-3));
        let stutter = [0, 1, 2, 3, 4, 5, 6, 7, 9, 11, 13, 15, 17];
        assert_eq!(starts_s(&stutter), stutter[..12].iter().map(|&frame| frame as f64 / 50.0).collect::<Vec<_>>());
    }
}
