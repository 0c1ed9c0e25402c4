//! How far the image moves from frame to frame, measured on thumbnails.

use hopmap_base::stats::quantile;
use hopmap_raster::Raster;
use hopmap_raster::filter::gaussian_blur;
use nalgebra::{Matrix2, Vector2};

/// The longer side of a thumbnail. All shifts here are in its pixels.
pub const THUMBNAIL_SIDE_PX: usize = 96;
/// A frame that has moved less than this from the last new view shows that view again.
const STILL_PX: f64 = 0.2;
/// No larger shift can be measured, so each counts as this.
const MAX_SHIFT_PX: f64 = 3.0;
const BLOCKS_A_SIDE: usize = 4;
/// The shift is this quantile of the blocks'. A hull may so fill most of the image, and a passer-by a quarter.
const MOVING_QUANTILE: f64 = 0.7;
/// Noise and compression change a thumbnail by up to this share of its mean brightness.
const NOISE_SHARE: f64 = 0.006;

/// A run of frames that show one view: a single frame, a repeated one, or a rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct View {
    pub first: usize,
    pub last: usize,
    /// The sum of the shifts from the recording's start.
    pub travel_px: f64,
}

/// Takes a recording's thumbnails one at a time.
#[derive(Default)]
pub struct MotionMeter {
    views: Vec<View>,
    latest: Option<Raster<f32>>,
}

impl MotionMeter {
    pub fn add(&mut self, thumbnail: &Raster<f32>) {
        let smooth = gaussian_blur(thumbnail, 1.0);
        let mean = smooth.values.iter().sum::<f32>() / smooth.values.len() as f32;
        let relative = smooth.map(|level| level / mean.max(f32::MIN_POSITIVE));
        let shift_px = self.latest.as_ref().map_or(0.0, |latest| shift_px(latest, &relative));
        match self.views.last_mut() {
            Some(view) if shift_px < STILL_PX => view.last += 1,
            latest => {
                let (frame, travel_px) = latest.map_or((0, 0.0), |view| (view.last + 1, view.travel_px + shift_px));
                self.views.push(View { first: frame, last: frame, travel_px });
                self.latest = Some(relative);
            }
        }
    }

    /// Forgets all frames but these, which are in order and get new numbers from zero.
    pub fn keep_only(&mut self, frames: &[usize]) {
        self.views.retain_mut(|view| {
            let [first, end] = [view.first, view.last + 1].map(|bound| frames.partition_point(|&frame| frame < bound));
            (view.first, view.last) = (first, end.saturating_sub(1));
            first < end
        });
    }

    pub(super) fn into_views(self) -> Vec<View> {
        self.views
    }
}

fn shift_px(before: &Raster<f32>, after: &Raster<f32>) -> f64 {
    let mut blocks = [BlockSums::default(); BLOCKS_A_SIDE * BLOCKS_A_SIDE];
    let (width, height) = (before.width, before.height);
    for (x, y) in (1..height.saturating_sub(1)).flat_map(|y| (1..width.saturating_sub(1)).map(move |x| (x, y))) {
        let slope = |image: &Raster<f32>| {
            Vector2::new(image[(x + 1, y)] - image[(x - 1, y)], image[(x, y + 1)] - image[(x, y - 1)])
        };
        let block = BLOCKS_A_SIDE * (y * BLOCKS_A_SIDE / height) + x * BLOCKS_A_SIDE / width;
        blocks[block].add(((slope(before) + slope(after)) / 4.0).cast(), (after[(x, y)] - before[(x, y)]).into());
    }
    // A blank view, as of the sky, is no sign of rest.
    quantile(blocks.iter().filter_map(BlockSums::shift_px), MOVING_QUANTILE).unwrap_or(MAX_SHIFT_PX).min(MAX_SHIFT_PX)
}

/// The sums of Lucas and Kanade's method over one block.
#[derive(Clone, Copy, Default)]
struct BlockSums {
    pixels: f64,
    structure: Matrix2<f64>,
    flow: Vector2<f64>,
    squared_change: f64,
}

impl BlockSums {
    fn add(&mut self, slope: Vector2<f64>, change: f64) {
        self.pixels += 1.0;
        self.structure += slope * slope.transpose();
        self.flow += slope * change;
        self.squared_change += change * change;
    }

    /// A small shift is solved for. A large one shows only by the size of the change. `None` for a blank block.
    fn shift_px(&self) -> Option<f64> {
        let noise = self.pixels * NOISE_SHARE * NOISE_SHARE;
        let solved = (self.structure + Matrix2::identity() * noise / 4.0).try_inverse()? * self.flow;
        let by_change = (2.0 * (self.squared_change - noise).max(0.0) / (self.structure.trace() + noise)).sqrt();
        (self.structure.trace() + self.squared_change > noise / 4.0).then(|| solved.norm().max(by_change))
    }
}

#[cfg(test)]
mod tests {
    use hopmap_testing::pattern::pattern;

    use super::*;

    #[test]
    fn a_change_of_exposure_is_no_motion_and_small_shifts_add_up() {
        let mut meter = MotionMeter::default();
        for (shift_px, gain) in [(0.0, 1.0), (0.0, 1.3), (0.01, 0.8), (0.3, 1.0), (0.6, 1.0), (0.6, 1.0), (40.0, 1.0)] {
            meter.add(&Raster::from_fn(96, 54, |x, y| gain * pattern(Vector2::new(x as f32 + shift_px, y as f32))));
        }
        let views = meter.into_views();
        assert_eq!(
            views.iter().map(|view| (view.first, view.last)).collect::<Vec<_>>(),
            [(0, 2), (3, 3), (4, 5), (6, 6)]
        );
        assert!((views[2].travel_px - 0.6).abs() < 0.15 && views[3].travel_px > 1.8, "{views:?}");
    }

    #[test]
    fn blank_frames_are_no_rest_and_forgotten_ones_leave_no_gap() {
        let mut meter = MotionMeter::default();
        (0..4).for_each(|_| meter.add(&Raster::from_fn(96, 54, |_, _| 255.0)));
        meter.keep_only(&[0, 1, 3]);
        assert_eq!(meter.into_views().iter().map(|view| view.last).collect::<Vec<_>>(), [0, 1, 2]);
    }
}
