//! Motion blur: each pixel is the mean along the streak that its point draws during the exposure.

use hopmap_base::parallel::InParallel;
use hopmap_raster::Raster;
use nalgebra::Vector2;

const MAX_TAPS: u32 = 64;

/// `streak_px` gives the whole streak of a column and row, which is centred on that pixel.
pub fn blurred(sharp: &Raster<f32>, streak_px: impl Fn(usize, usize) -> Vector2<f32> + Sync) -> Raster<f32> {
    let mut image = sharp.clone();
    image.values.chunks_mut(sharp.width).enumerate().par_for_each(|(y, row)| {
        for (x, value) in row.iter_mut().enumerate() {
            // At the image's border both ends are cut alike, or the blur would shift the pixel.
            let streak = streak_px(x, y);
            let room = |at: usize, count: usize, length: f32| 2.0 * at.min(count - 1 - at) as f32 / length.abs();
            let streak = streak * 1f32.min(room(x, sharp.width, streak.x)).min(room(y, sharp.height, streak.y));
            let taps = (streak.norm() as u32).saturating_add(2).min(MAX_TAPS);
            let along = (0..taps).map(|tap| streak * ((tap as f32 + 0.5) / taps as f32 - 0.5));
            *value = along.map(|step| sharp.sample(x as f32 + step.x, y as f32 + step.y)).sum::<f32>() / taps as f32;
        }
    });
    image
}
