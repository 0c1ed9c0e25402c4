//! Truth values and fixation points over an image.

use hopmap_base::stats::quantile;
use hopmap_raster::Raster;
use hopmap_report::pictures::photo::{photo_view, place_of};
use hopmap_report::pictures::sheet::{LegendSymbol, label, sheet};
use hopmap_report::pictures::{Colour, GROUND, NOT_SEEN, SAMPLE_STRIDE, SKY_BLUE, VERMILION, WHITE, YELLOW};
use image::{Rgb, RgbImage};
use imageproc::pixelops::interpolate;
use nalgebra::Vector2;

use super::fixation::{BLOCK_PX, Fixation};

fn greys(image: &Raster<f32>) -> impl Fn(f64, f64) -> Colour {
    let sample = image.values.iter().step_by(SAMPLE_STRIDE).filter(|level| **level > 0.0).map(|&level| level.into());
    let gain = 230.0 / quantile(sample, 0.99).unwrap_or(1.0) as f32;
    move |x, y| {
        Some(gain * image.sample(x as f32, y as f32))
            .filter(|it| !it.is_nan())
            .map_or(NOT_SEEN, |it| Rgb([it as u8; 3]))
    }
}

/// `sites_px` are numbered in their order.
pub fn truth_picture(title: &str, image: &Raster<f32>, truth: &Raster<f32>, sites_px: &[Vector2<f64>]) -> RgbImage {
    let (grey_at, tinted) = (greys(image), |ground, truth: f32| interpolate(VERMILION, ground, 0.85 * truth.max(0.0)));
    let mut view = photo_view((image.width, image.height), |x, y| {
        tinted(grey_at(x, y), truth[((x + 0.5) as usize, (y + 0.5) as usize)])
    });
    for (index, &pixel) in sites_px.iter().enumerate().rev() {
        view.dot(&place_of(pixel), 3, SKY_BLUE);
        label(&mut view, &place_of(pixel), &(index + 1).to_string());
    }
    let tints = [0.5, 1.0].map(|truth| (LegendSymbol::Area(tinted(GROUND, truth)), format!("truth {truth}")));
    sheet(
        view,
        title,
        "The truth of the expression, and the best sites",
        "px",
        &[(LegendSymbol::Dot(SKY_BLUE), "site".into())].into_iter().chain(tints).collect::<Vec<_>>(),
    )
}

pub fn fixation_picture(title: &str, image: &Raster<f32>, fixation: &Fixation) -> RgbImage {
    let mut view = photo_view((image.width, image.height), greys(image));
    let mut draw = |centre: Vector2<f32>, corners: &[(f64, f64)], colour| {
        let places = corners.iter().map(|&(x, y)| place_of(centre.cast() + Vector2::new(x, y) * BLOCK_PX as f64 / 2.0));
        view.path(&places.collect::<Vec<_>>(), 2.0, colour);
    };
    if let Some((point, target)) = fixation.fixation_px.zip(fixation.target_px) {
        draw(point, &[(-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0)], YELLOW);
        draw(target, &[(-0.4, 0.0), (0.4, 0.0), (0.0, 0.0), (0.0, -0.4), (0.0, 0.4)], WHITE);
    }
    sheet(
        view,
        title,
        &fixation.state.name(),
        "px",
        &[
            (LegendSymbol::Line(YELLOW), "fixation point".into()),
            (
                LegendSymbol::Line(WHITE),
                if fixation.target_seen { "target" } else { "target, by its offset alone" }.into(),
            ),
        ],
    )
}
