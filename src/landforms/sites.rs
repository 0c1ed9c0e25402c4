//! The best sites on a map of truth values, and how near each place is to what is true.

use hopmap_raster::Raster;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Site {
    pub x_px: usize,
    pub y_px: usize,
    pub truth: f32,
}

/// A truth below this counts as false.
const MIN_TRUTH: f32 = 1e-30;

/// The truest pixels, best first, by greedy non-maximum suppression. No two are closer than three steps, which is the
/// width of a block.
pub fn best_sites(truth: &Raster<f32>, step_px: f64, count: usize) -> Vec<Site> {
    let radius_px = (3.0 * step_px) as usize;
    let mut remaining = truth.clone();
    let mut sites = Vec::new();
    while sites.len() < count
        && let Some(site) = truest_pixel(&remaining)
    {
        clear_disc(&mut remaining, &site, radius_px);
        sites.push(site);
    }
    sites
}

/// Among equals the first wins.
fn truest_pixel(truth: &Raster<f32>) -> Option<Site> {
    let (mut best_index, mut best) = (0, 0.0);
    for (index, &value) in truth.values.iter().enumerate() {
        if value > best {
            (best_index, best) = (index, value);
        }
    }
    (best >= MIN_TRUTH).then(|| Site { x_px: best_index % truth.width, y_px: best_index / truth.width, truth: best })
}

fn clear_disc(truth: &mut Raster<f32>, &Site { x_px, y_px, .. }: &Site, radius_px: usize) {
    for y in y_px.saturating_sub(radius_px)..truth.height.min(y_px + radius_px + 1) {
        let half_chord_px = (radius_px.pow(2) - y.abs_diff(y_px).pow(2)).isqrt();
        let columns = x_px.saturating_sub(half_chord_px)..truth.width.min(x_px + half_chord_px + 1);
        truth.row_mut(y)[columns].fill(0.0);
    }
}

/// Spreads truth over its surroundings: each pixel gets the maximum, over all pixels, of their truth times
/// `exp(-distance / reach_px)`. What is of interest is seldom safe to land on, so the ground beside it must score too.
///
/// It takes two passes, as a chamfer distance transform does, so distances are those of steps to eight neighbours.
pub fn spread_with_decay(truth: &Raster<f32>, reach_px: f64) -> Raster<f32> {
    let width = truth.width;
    let [straight, diagonal] = [1.0, std::f64::consts::SQRT_2].map(|length| (-length / reach_px).exp() as f32);
    let mut spread = truth.map(|truth| truth.max(0.0));
    // The second pass runs over the raster turned by half a turn.
    for _ in 0..2 {
        for (index, x) in (0..spread.values.len()).zip((0..width).cycle()) {
            let left = (x > 0, 1, straight);
            let above_right = (x + 1 < width, width - 1, diagonal);
            let above = (true, width, straight);
            let above_left = (x > 0, width + 1, diagonal);
            for (has_column, places_back, decay) in [left, above_right, above, above_left] {
                if has_column && places_back <= index {
                    spread.values[index] = spread.values[index].max(decay * spread.values[index - places_back]);
                }
            }
        }
        spread.values.reverse();
    }
    spread
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sites_are_distinct_and_their_score_fades_with_distance() {
        let mut truth = Raster::filled(30, 20, f32::NAN);
        (truth[(10, 10)], truth[(12, 10)], truth[(25, 3)]) = (0.9, 0.8, 0.1);
        assert_eq!(best_sites(&truth, 1.0, 5).iter().map(|site| site.x_px).collect::<Vec<_>>(), [10, 25]);
        let score = spread_with_decay(&truth, 5.0);
        assert!(
            (score[(5, 10)] - 0.9 / 1f32.exp()).abs() + (score[(7, 13)] - 0.9 * (-0.6 * 2f32.sqrt()).exp()).abs()
                < 1e-5
        );
    }
}
