use hopmap_testing::pattern::{frames_of, ground, noise, pattern};
use nalgebra::Vector2;

use super::*;

/// What is found in ten noisy frames of changing exposure.
fn found(usable: Option<&Raster<bool>>, scene: impl Fn(usize, usize, usize) -> f32 + Sync) -> Option<Raster<bool>> {
    let frames =
        frames_of(10, |k, x, y| (1.0 + 0.3 * (k as f32).sin()) * scene(k, x, y) + 0.015 * (1.0 + noise(k, x, y)));
    find_fixed(&Views::choose(&frames), (320, 240), usable)
}

fn is_hull(x: usize, y: usize) -> bool {
    y > 180 || (x < 70 && y > 110)
}

fn under_sky(k: usize, x: usize, y: usize) -> f32 {
    if y < 40 { 0.0 } else { ground(k, x, y) }
}

/// The mask holds the thing to within a pixel, and nothing that is farther from it than the margin.
fn assert_masks(fixed: Option<Raster<bool>>, is_thing: impl Fn(usize, usize) -> bool, margin_px: f64) {
    let fixed = fixed.unwrap();
    let thing = Raster::from_fn(320, 240, is_thing);
    let count =
        |a: &Raster<bool>, not: &Raster<bool>| a.values.iter().zip(&not.values).filter(|(a, b)| **a && !**b).count();
    assert_eq!((count(&thing, &dilated(&fixed, 1.0)), count(&fixed, &dilated(&thing, margin_px))), (0, 0));
}

#[test]
fn a_hull_is_masked_whether_textured_smooth_or_shaking() {
    let hulls: [fn(usize, usize, usize) -> f32; 3] =
        [|_, x, y| ground(40, y, x), |_, x, _| 0.9 + 1e-4 * x as f32, |k, x, y| ground(40, y + k % 3, x + k % 2)];
    for hull in hulls {
        assert_masks(
            found(None, |k, x, y| if is_hull(x, y) { hull(k, x, y) } else { under_sky(k, x, y) }),
            is_hull,
            20.0,
        );
    }
}

#[test]
fn strokes_of_text_and_dirt_are_masked() {
    let is_text = |x: usize, y: usize| (200..280).contains(&x) && (200..214).contains(&y) && (x % 8 < 2 || y % 6 == 2);
    let is_dirt = |x: usize, y: usize| x.abs_diff(100).pow(2) + y.abs_diff(120).pow(2) < 64;
    let scene = |k, x, y| if is_text(x, y) { 1.0 } else { under_sky(k, x, y) * if is_dirt(x, y) { 0.3 } else { 1.0 } };
    assert_masks(found(None, scene), |x, y| is_text(x, y) || is_dirt(x, y), 20.0);
}

#[test]
fn a_hull_that_is_masked_already_is_not_found_again() {
    let usable = Raster::from_fn(320, 240, |x, y| !is_hull(x, y));
    assert!(found(Some(&usable), |k, x, y| if is_hull(x, y) { ground(40, y, x) } else { ground(k, x, y) }).is_none());
}

#[test]
fn scenery_that_stays_is_not_masked() {
    fn from_centre(x: usize, y: usize) -> Vector2<f32> {
        Vector2::new(x as f32 - 160.0, y as f32 - 120.0)
    }
    type Scene = fn(usize, usize, usize) -> f32;
    let scenes: [(&str, Scene); 7] = [
        ("a level horizon", under_sky),
        ("a bright sky that rolls", |k, x, y| {
            if from_centre(x, y).dot(&Vector2::new(0.04 * k as f32, 1.0)) < -50.0 { 1.0 } else { ground(k, x, y) }
        }),
        ("the focus of expansion", |k, x, y| pattern(from_centre(x, y) * (1.0 - 0.03 * k as f32))),
        ("far ground", |k, x, y| pattern(from_centre(x, y) + Vector2::x() * 0.06 * (k * y.saturating_sub(60)) as f32)),
        ("a turn about the axis", |k, x, y| pattern(nalgebra::Rotation2::new(0.03 * k as f32) * from_centre(x, y))),
        ("a still camera", |_, x, y| under_sky(0, x, y)),
        ("a long rest before a short flight", |k, x, y| under_sky(k.saturating_sub(6), x, y)),
    ];
    for (name, scene) in scenes {
        assert!(found(None, scene).is_none(), "{name}");
    }
}
