//! A view of an image, to be drawn on in its pixels.

use nalgebra::{Point2, Vector2};

use super::view::View;
use super::{Colour, WHITE};

const WIDTH_PX: u32 = 800;

/// A pixel's place in a view. A view has y upward, and images have it downward.
pub fn place_of(pixel: Vector2<f64>) -> Point2<f64> {
    Point2::new(pixel.x, -pixel.y)
}

/// A view of an image. `colour_at` gets x and y inside the image, which are whole numbers at the centres of pixels.
pub fn photo_view((width, height): (usize, usize), colour_at: impl Fn(f64, f64) -> Colour + Sync) -> View {
    let (width, height) = (width as f64, height as f64);
    let image_px_per_view_px = width.max(height) / f64::from(WIDTH_PX);
    let size_px = (WIDTH_PX, ((height / image_px_per_view_px) as u32).max(WIDTH_PX / 8));
    let centre = place_of(Vector2::new(width - 1.0, height - 1.0) / 2.0);
    let mut view = View::new(centre, Vector2::y(), image_px_per_view_px, size_px);
    let is_inside = |at: f64, size: f64| (-0.5..size - 0.5).contains(&at);
    view.paint(|at| if is_inside(at.x, width) && is_inside(-at.y, height) { colour_at(at.x, -at.y) } else { WHITE });
    view
}
