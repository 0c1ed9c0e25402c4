//! The whole mission from above.

use std::collections::BTreeSet;

use hopmap_data::cloud::bounding_box;
use hopmap_data::site::Method;
use hopmap_data::surface::Orthoimage;
use hopmap_raster::grid::Grid;
use image::RgbImage;
use nalgebra::{Point2, Vector2};

use super::sheet::{LegendSymbol, label, sheet};
use super::view::View;
use super::{NOT_SEEN, WHITE, YELLOW, colour_of, ground_colours};

pub struct HopTrack {
    pub name: String,
    /// The ground track from launch to touchdown.
    pub path_m: Vec<Point2<f64>>,
    /// Each method's site for the hop after this one.
    pub sites_m: Vec<(Method, Point2<f64>)>,
}

const WIDTH_PX: u32 = 1100;
const MIN_HEIGHT_PX: f64 = 400.0;
const MAX_HEIGHT_PX: f64 = 900.0;

/// The hops and their sites on the orthoimage, with +y upward. `unit` labels the scale bar: it is "m", unless the
/// map's scale is arbitrary.
pub fn overview_picture(title: &str, ortho: &Orthoimage, hops: &[HopTrack], unit: &str) -> RgbImage {
    let mut view = wide_view(ortho, around_hops(hops).unwrap_or_else(|| corners_m(ortho)));
    for hop in hops {
        let Some(touchdown_m) = hop.path_m.last() else { continue };
        hop.sites_m.iter().for_each(|&(method, site_m)| view.path(&[*touchdown_m, site_m], 1.2, colour_of(method)));
        view.path(&hop.path_m, 2.5, YELLOW);
        view.dot(touchdown_m, 4, WHITE);
    }
    for hop in hops {
        hop.sites_m.iter().for_each(|(method, site_m)| view.dot(site_m, 5, colour_of(*method)));
        if let Some(middle_m) = hop.path_m.get(hop.path_m.len() / 2) {
            label(&mut view, middle_m, &hop.name);
        }
    }
    let mut legend = vec![
        (LegendSymbol::Line(YELLOW), "flight".into()),
        (LegendSymbol::Dot(WHITE), "touchdown, or the last frame".into()),
        (LegendSymbol::Area(NOT_SEEN), "not seen".into()),
    ];
    let methods: BTreeSet<Method> = hops.iter().flat_map(|hop| &hop.sites_m).map(|&(method, _)| method).collect();
    for method in methods {
        legend.push((LegendSymbol::Dot(colour_of(method)), format!("site by {}", method.name())));
    }
    sheet(view, title, "From above, with +x to the right and +y upward", unit, &legend)
}

/// A view of the orthoimage that holds the box between two corners.
pub fn wide_view(ortho: &Orthoimage, corners_m: (Point2<f64>, Point2<f64>)) -> View {
    let mut view = empty_view(corners_m);
    let ground_at = ground_colours(ortho);
    view.paint(|place_m| ground_at(place_m).unwrap_or(NOT_SEEN));
    view
}

pub fn empty_view((low_m, high_m): (Point2<f64>, Point2<f64>)) -> View {
    let size_m = high_m - low_m;
    let pixel_m = (size_m.x / f64::from(WIDTH_PX)).max(size_m.y / MAX_HEIGHT_PX);
    let height_px = (size_m.y / pixel_m).max(MIN_HEIGHT_PX) as u32;
    View::new(low_m + size_m / 2.0, Vector2::y(), pixel_m, (WIDTH_PX, height_px))
}

/// The corners of a box around the tracks and sites, with a margin of the longest hop.
fn around_hops(hops: &[HopTrack]) -> Option<(Point2<f64>, Point2<f64>)> {
    let lengths_m = hops.iter().filter_map(|hop| Some((hop.path_m.last()? - hop.path_m.first()?).norm()));
    let margin_m = Vector2::repeat(lengths_m.filter(|&length_m| length_m > 0.0).reduce(f64::max)?);
    let places_m = hops.iter().flat_map(|hop| hop.path_m.iter().chain(hop.sites_m.iter().map(|(_, site_m)| site_m)));
    let (low_m, high_m) = bounding_box(places_m.copied())?;
    Some((low_m - margin_m, high_m + margin_m))
}

/// The lower left and the upper right corner of a grid.
pub fn corners_m<T>(grid: &Grid<T>) -> (Point2<f64>, Point2<f64>) {
    let placement = grid.placement;
    let size_m = Vector2::new(grid.cells.width as f64, grid.cells.height as f64) * placement.cell_m;
    let low_m = Point2::new(placement.left_m, placement.top_m - size_m.y);
    (low_m, low_m + size_m)
}
