//! Which views get a depth map.

use super::rig::View;
use crate::data::model::Model;

use crate::stats::median;

/// The worth of a spot's best view, second best and third best: a second confirms it, a third refines it.
const SHARES: [f64; 3] = [1.0, 1.0, 0.5];

/// Greedily, the views that add the most close looks at the ground, for which the landmarks stand. In frame order.
pub fn choose<'a>(model: &Model, views: &'a [View<'a>], count: usize) -> Vec<&'a View<'a>> {
    let mut looks = vec![Vec::new(); model.poses.len()];
    let mut areas = Vec::new();
    for (index, landmark) in model.landmarks.iter().enumerate() {
        let range = |frame: usize| Some((frame, (model.poses[frame]?.centre() - landmark.position).norm()));
        let ranges: Vec<_> = landmark.sightings.iter().filter_map(|seen| range(seen.frame)).collect();
        let nearest = ranges.iter().map(|range| range.1).fold(f64::MAX, f64::min);
        ranges.iter().for_each(|&(frame, range)| looks[frame].push((index, nearest / range)));
        areas.push(nearest * nearest);
    }
    // Far landmarks stand for more ground, up to a point: the horizon is not worth a map.
    let most = 2.0 * median(areas.iter().copied()).unwrap_or(0.0);
    let mut best = vec![[0.0; SHARES.len()]; areas.len()];
    let with =
        |held: [f64; 3], look: f64| [held[0].max(look), held[1].max(look.min(held[0])), held[2].max(look.min(held[1]))];
    let worth = |held: [f64; 3]| held.iter().zip(SHARES).map(|(look, share)| look * share).sum::<f64>();
    let (mut left, mut chosen): (Vec<&View>, Vec<&View>) = (views.iter().collect(), Vec::new());
    while chosen.len() < count && !left.is_empty() {
        let gain = |&(index, look): &(usize, f64)| {
            areas[index].min(most) * (worth(with(best[index], look)) - worth(best[index]))
        };
        let gains: Vec<f64> = left.iter().map(|view| looks[view.frame].iter().map(gain).sum()).collect();
        let view = left.remove((0..gains.len()).fold(0, |top, k| if gains[k] > gains[top] { k } else { top }));
        looks[view.frame].iter().for_each(|&(index, look)| best[index] = with(best[index], look));
        chosen.push(view);
    }
    chosen.sort_by_key(|view| view.frame);
    chosen
}
