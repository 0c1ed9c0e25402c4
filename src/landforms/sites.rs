//! What a map of truth values recommends.

use serde::Serialize;

use crate::raster::Raster;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Site {
    pub x_px: usize,
    pub y_px: usize,
    pub truth: f32,
}

/// The best first, no two closer than three steps, which is the width of a block.
pub fn best_sites(truth: &Raster<f32>, step_px: f64, count: usize) -> Vec<Site> {
    let (mut left, mut sites, reach) = (truth.clone(), Vec::new(), (3.0 * step_px) as usize);
    while sites.len() < count {
        let better =
            |best: (usize, f32), (index, &value): (usize, &f32)| if value > best.1 { (index, value) } else { best };
        let (index, truth @ 1e-30..) = left.values.iter().enumerate().fold((0, 0.0), better) else { break };
        let (x_px, y_px) = (index % left.width, index / left.width);
        sites.push(Site { x_px, y_px, truth });
        for y in y_px.saturating_sub(reach)..left.height.min(y_px + reach + 1) {
            let half = (reach.pow(2) - y.abs_diff(y_px).pow(2)).isqrt();
            left.row_mut(y).iter_mut().take(x_px + half + 1).skip(x_px.saturating_sub(half)).for_each(|it| *it = 0.0);
        }
    }
    sites
}

/// For each pixel, the most of any truth times `exp(-distance / reach_px)`. What is of interest is seldom safe to land
/// on, so the ground beside it must share in its worth. Distances are those of eight neighbours.
pub fn nearness(truth: &Raster<f32>, reach_px: f64) -> Raster<f32> {
    let (mut worth, width) = (truth.map(|truth| truth.max(0.0)), truth.width);
    let [straight, diagonal] = [1.0, std::f64::consts::SQRT_2].map(|length| (-length / reach_px).exp() as f32);
    // The second pass runs over the raster turned by half a turn.
    for _ in 0..2 {
        for (index, x) in (0..worth.values.len()).zip((0..width).cycle()) {
            let earlier = [
                (x > 0, 1, straight),
                (x + 1 < width, width - 1, diagonal),
                (true, width, straight),
                (x > 0, width + 1, diagonal),
            ];
            let offers = earlier.into_iter().filter(|&(exists, back, _)| exists && back <= index);
            worth.values[index] =
                offers.fold(worth.values[index], |best, (_, back, kept)| best.max(kept * worth.values[index - back]));
        }
        worth.values.reverse();
    }
    worth
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sites_are_distinct_and_their_worth_fades_with_distance() {
        let mut truth = Raster::filled(30, 20, f32::NAN);
        (truth[(10, 10)], truth[(12, 10)], truth[(25, 3)]) = (0.9, 0.8, 0.1);
        assert_eq!(best_sites(&truth, 1.0, 5).iter().map(|site| site.x_px).collect::<Vec<_>>(), [10, 25]);
        let worth = nearness(&truth, 5.0);
        assert!(
            (worth[(5, 10)] - 0.9 / 1f32.exp()).abs() + (worth[(7, 13)] - 0.9 * (-0.6 * 2f32.sqrt()).exp()).abs()
                < 1e-5
        );
    }
}
