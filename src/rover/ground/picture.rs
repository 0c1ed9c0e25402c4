//! The ground types of an image's tiles.

use hopmap_raster::Raster;
use hopmap_report::pictures::photo::photo_view;
use hopmap_report::pictures::sheet::{LegendSymbol, sheet};
use hopmap_report::pictures::{BLUE, Colour, GREEN, GROUND, NOT_SEEN, PURPLE, SKY_BLUE, VERMILION, YELLOW};
use image::{Rgb, RgbImage};
use imageproc::pixelops::interpolate;

const HUES: [Colour; 6] = [SKY_BLUE, YELLOW, VERMILION, GREEN, PURPLE, BLUE];

/// `class_at` gives a pixel's index in `names`. Past six classes the hues come again, darker.
pub fn types_picture(
    title: &str,
    image: &Raster<[u8; 4]>,
    names: &[String],
    class_at: impl Fn(usize, usize) -> Option<usize> + Sync,
) -> RgbImage {
    let tinted = |ground: Colour, class: usize| {
        interpolate(Rgb(HUES[class % HUES.len()].0.map(|level| level >> (class / HUES.len()).min(3))), ground, 0.5)
    };
    let view = photo_view((image.width, image.height), |x, y| {
        let (x, y) = ((x + 0.5) as usize, (y + 0.5) as usize);
        let [colour @ .., alpha] = image[(x, y)];
        if alpha == 0 { NOT_SEEN } else { class_at(x, y).map_or(Rgb(colour), |class| tinted(Rgb(colour), class)) }
    });
    let legend: Vec<_> = names
        .iter()
        .enumerate()
        .map(|(class, name)| (LegendSymbol::Area(tinted(GROUND, class)), name.clone()))
        .collect();
    sheet(view, title, "Each tile's likeliest type; a tile without a tint is undecided", "px", &legend)
}
