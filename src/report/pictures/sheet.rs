//! What surrounds a map: title, caption, legend, labels and scale bar.

use std::sync::LazyLock;

use ab_glyph::FontRef;
use image::RgbImage;
use imageproc::drawing::{draw_filled_circle_mut, draw_filled_rect_mut, draw_text_mut, text_size};
use imageproc::rect::Rect;
use nalgebra::Point2;

use super::view::View;
use super::{Colour, INK, NOT_SEEN, WHITE};

static FONT: LazyLock<FontRef> =
    LazyLock::new(|| FontRef::try_from_slice(epaint_default_fonts::HACK_REGULAR).expect("the built-in font is valid"));

const TITLE_PX: f32 = 24.0;
const TEXT_PX: f32 = 19.0;
const LINE_PX: i32 = 26;
pub const MARGIN_PX: i32 = 14;
pub const HEADER_PX: i32 = 66;
const SWATCH_PX: i32 = 18;
const MAX_LEGEND_COLUMNS: i32 = 3;

/// How a legend's entry looks on the map.
pub enum LegendSymbol {
    Area(Colour),
    Line(Colour),
    Dot(Colour),
}

/// Frames a view with a title, a caption, a scale bar and a legend. `unit` labels the scale bar.
pub fn sheet(mut view: View, title: &str, caption: &str, unit: &str, legend: &[(LegendSymbol, String)]) -> RgbImage {
    scale_bar(&mut view, unit);
    let map_width = view.image.width() as i32;
    let legend_top = HEADER_PX + view.image.height() as i32 + MARGIN_PX;
    let widest_px = legend.iter().map(|(_, meaning)| text_width_px(TEXT_PX, meaning)).max().unwrap_or(0);
    let columns = (map_width / (SWATCH_PX + widest_px + MARGIN_PX)).clamp(1, MAX_LEGEND_COLUMNS) as usize;
    let height = legend_top + legend.len().div_ceil(columns) as i32 * LINE_PX + MARGIN_PX / 2;
    let mut page = RgbImage::from_pixel((map_width + 2 * MARGIN_PX) as u32, height as u32, WHITE);
    for (text, top, size_px) in [(title, 10, TITLE_PX), (caption, 41, TEXT_PX)] {
        let shrink = (map_width as f32 / text_width_px(size_px, text) as f32).min(1.0);
        draw_text_mut(&mut page, INK, MARGIN_PX, top, size_px * shrink, &*FONT, text);
    }
    paste(&mut page, &view.image, MARGIN_PX as u32, HEADER_PX as u32);
    for (index, (key, meaning)) in legend.iter().enumerate() {
        let left = MARGIN_PX + (index % columns) as i32 * map_width / columns as i32;
        let top = legend_top + (index / columns) as i32 * LINE_PX;
        swatch(&mut page, key, left, top);
        draw_text_mut(&mut page, INK, left + SWATCH_PX + 8, top, TEXT_PX, &*FONT, meaning);
    }
    page
}

/// Rows of pictures, each row under its heading unless that is empty.
pub fn side_by_side(rows: &[(String, Vec<RgbImage>)]) -> RgbImage {
    let heading_px = |heading: &str| if heading.is_empty() { 0 } else { 2 * LINE_PX as u32 };
    let tallest = |pictures: &[RgbImage]| pictures.iter().map(RgbImage::height).max().unwrap_or(0);
    let width = rows.iter().map(|(_, pictures)| pictures.iter().map(RgbImage::width).sum()).max().unwrap_or(0);
    let height = rows.iter().map(|(heading, pictures)| heading_px(heading) + tallest(pictures)).sum();
    let mut page = RgbImage::from_pixel(width, height, WHITE);
    let mut top = 0;
    for (heading, pictures) in rows {
        draw_text_mut(&mut page, INK, MARGIN_PX, top as i32 + MARGIN_PX, 1.4 * TITLE_PX, &*FONT, heading);
        top += heading_px(heading);
        let mut left = 0;
        for picture in pictures {
            paste(&mut page, picture, left, top);
            left += picture.width();
        }
        top += tallest(pictures);
    }
    page
}

/// Copies whole rows, where the image crate goes pixel by pixel. The picture must fit.
fn paste(page: &mut RgbImage, picture: &RgbImage, left: u32, top: u32) {
    let [page_bytes, picture_bytes] = [page.width(), picture.width()].map(|width| 3 * width.max(1) as usize);
    for (row, pixels) in page.chunks_mut(page_bytes).skip(top as usize).zip(picture.chunks(picture_bytes)) {
        row[3 * left as usize..][..picture_bytes].copy_from_slice(pixels);
    }
}

/// Writes text on a dark plate, centred above a place.
pub fn label(view: &mut View, place_m: &Point2<f64>, text: &str) {
    if let Some((x, y)) = view.visible_pixel(place_m) {
        let width = text_width_px(TEXT_PX, text);
        let (left, top) = (x - width / 2, y - LINE_PX - 4);
        fill(&mut view.image, left - 3, top - 1, width + 6, LINE_PX - 4, INK);
        draw_text_mut(&mut view.image, WHITE, left, top, TEXT_PX, &*FONT, text);
    }
}

fn swatch(page: &mut RgbImage, key: &LegendSymbol, left: i32, top: i32) {
    fill(page, left, top, SWATCH_PX, SWATCH_PX, NOT_SEEN);
    match *key {
        LegendSymbol::Area(colour) => fill(page, left + 1, top + 1, SWATCH_PX - 2, SWATCH_PX - 2, colour),
        LegendSymbol::Line(colour) => fill(page, left, top + SWATCH_PX / 2 - 1, SWATCH_PX, 2, colour),
        LegendSymbol::Dot(colour) => {
            draw_filled_circle_mut(page, (left + SWATCH_PX / 2, top + SWATCH_PX / 2), 4, colour)
        }
    }
}

fn scale_bar(view: &mut View, unit: &str) {
    let longest = view.pixel_m * f64::from(view.image.width()) / 5.0;
    let length = round_length(longest);
    let length_px = (length / view.pixel_m).round() as i32;
    let text = format!("{length:.*} {unit}", decimals_for(longest));
    let text_px = text_width_px(TEXT_PX, &text);
    let top = view.image.height() as i32 - 50;
    fill(&mut view.image, 10, top, length_px.max(text_px) + 16, 40, INK);
    fill(&mut view.image, 18, top + 29, length_px, 4, WHITE);
    draw_text_mut(&mut view.image, WHITE, 18, top + 5, TEXT_PX, &*FONT, &text);
}

/// The greatest of 1, 2 or 5 times a power of ten that is no more than `longest`.
pub fn round_length(longest: f64) -> f64 {
    let power = 10_f64.powf(longest.log10().floor());
    [5.0, 2.0].into_iter().find(|factor| factor * power <= longest).unwrap_or(1.0) * power
}

/// The decimals that it takes to write `round_length(longest)`. The cast makes a negative count zero.
fn decimals_for(longest: f64) -> usize {
    -longest.log10().floor() as usize
}

fn text_width_px(size_px: f32, text: &str) -> i32 {
    let (width_px, _) = text_size(size_px, &*FONT, text);
    width_px as i32
}

fn fill(image: &mut RgbImage, left: i32, top: i32, width: i32, height: i32, colour: Colour) {
    draw_filled_rect_mut(image, Rect::at(left, top).of_size(width.max(1) as u32, height as u32), colour);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scale_bars_have_round_lengths() {
        let longest = [3.4, 17.0, 0.7, 600.0];
        assert_eq!(longest.map(round_length), [2.0, 10.0, 0.5, 500.0]);
        assert_eq!(longest.map(decimals_for), [0, 0, 1, 0]);
    }
}
