//! A texture for tests, and frames of it.

use hopmap_data::frame::Frame;
use hopmap_raster::Raster;
use nalgebra::Vector2;

/// A pattern without repeats that is known between pixels.
pub fn pattern(at: Vector2<f32>) -> f32 {
    let wave = |k: f32| {
        let wavelength_px = 7.0 * 1.06f32.powf(k);
        let angle = k * 2.4;
        ((at.x * angle.cos() + at.y * angle.sin()) * std::f32::consts::TAU / wavelength_px + k * k).sin()
    };
    0.5 + 0.02 * (0..48).map(|k| wave(k as f32)).sum::<f32>()
}

/// The pattern as frame `k` of a camera that passes over it sees it.
pub fn ground(k: usize, x: usize, y: usize) -> f32 {
    pattern(Vector2::new(x as f32 + 23.3 * k as f32, y as f32 - 9.1 * (k * k) as f32))
}

/// Repeatable noise between -1 and 1.
pub fn noise(k: usize, x: usize, y: usize) -> f32 {
    let mix = |bits: u64| (bits ^ bits >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mix(mix(mix((k << 24 | y << 12 | x) as u64 + 1))) >> 40) as f32 / (1 << 23) as f32 - 1.0
}

/// Frames of 320 x 240, from the value at each frame, column and row.
pub fn frames_of(count: usize, value_at: impl Fn(usize, usize, usize) -> f32 + Sync) -> Vec<Frame> {
    (0..count).map(|k| Frame { grey: Raster::par_from_fn(320, 240, |x, y| value_at(k, x, y)), colour: None }).collect()
}
