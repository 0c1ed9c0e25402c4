//! Telling a travelling shadow from the other ways in which ground seems to darken.

use nalgebra::Point3;

use super::looks::Look;
use super::silhouette::{Screen, Tally, grown};
use crate::raster::Raster;
use crate::stats::{median, quantile};

/// A smaller shadow is left to fusion, where no second map confirms its points.
const MIN_CELLS: usize = 16;
/// A shadow ends: it is darkened this many times as often as a band of this width around it. Ground that is merely
/// darker from some directions fades gradually.
const MIN_CONTRAST: f32 = 7.0;
const BAND_CELLS: usize = 5;
/// A shadow stays: the fewest views that must show it, and their least share of those that look its way.
const MIN_VIEWS: usize = 3;
const MIN_VIEW_SHARE: f32 = 0.7;
const MIN_VIEW_LOOKS: usize = 5;
/// A shadow travels: by this many of its own radii.
const MIN_WAY_RADII: f64 = 1.5;

/// `centres` are those of all views.
pub fn is_shadow(screen: &Screen, silhouette: &Raster<bool>, looks: &[Look], centres: &[Point3<f64>]) -> bool {
    is_outlined(screen, silhouette, looks, centres.len()) && travels(screen, silhouette, looks, centres)
}

/// Ground also darkens where the dark side of a rock hides it, but only in some views, and with no outline.
fn is_outlined(screen: &Screen, silhouette: &Raster<bool>, looks: &[Look], views: usize) -> bool {
    if silhouette.values.iter().filter(|&&is_in| is_in).count() < MIN_CELLS {
        return false;
    }
    let (near, band) = (grown(silhouette, 1), grown(silhouette, 1 + BAND_CELLS));
    let (mut inside, mut around, mut by_view) = (Tally::default(), Tally::default(), vec![Tally::default(); views]);
    for (look, cell) in looks.iter().filter_map(|look| Some((look, screen.cell_of(&look.way)?))) {
        if silhouette[cell] {
            inside.add(look);
            by_view[look.view].add(look);
        } else if band[cell] && !near[cell] {
            around.add(look);
        }
    }
    let looking = by_view.iter().filter(|tally| tally.looks >= 2.0 * MIN_VIEW_LOOKS as f32);
    let showing = looking.clone().filter(|tally| tally.darkened > 0.4 * inside.share() * tally.looks).count();
    inside.share() > MIN_CONTRAST * around.share()
        && showing >= MIN_VIEWS
        && showing as f32 >= MIN_VIEW_SHARE * looking.count() as f32
}

/// Whether the darkened ground differs from view to view. A dark spot that the hopper flies at keeps its direction too.
fn travels(screen: &Screen, silhouette: &Raster<bool>, looks: &[Look], centres: &[Point3<f64>]) -> bool {
    let is_inside = |look: &&Look| look.is_darkened && screen.cell_of(&look.way).is_some_and(|cell| silhouette[cell]);
    let mut by_view = vec![Vec::new(); centres.len()];
    looks.iter().filter(is_inside).for_each(|look| by_view[look.view].push(centres[look.view] + look.way.cast()));
    let middle_and_radius = |points: &[Point3<f64>]| {
        let middle = |axis: usize| median(points.iter().map(|point| point[axis]));
        let middle = Point3::new(middle(0)?, middle(1)?, middle(2)?);
        Some((middle, median(points.iter().map(|point| (point - middle).norm()))?))
    };
    let shown = by_view.iter().filter(|points| points.len() >= MIN_VIEW_LOOKS);
    let (middles, radii): (Vec<_>, Vec<_>) = shown.filter_map(|points| middle_and_radius(points)).unzip();
    let ways = middles.iter().flat_map(|from| middles.iter().map(move |to| (to - from).norm()));
    quantile(ways, 0.75).zip(median(radii)).is_some_and(|(way, radius)| way > MIN_WAY_RADII * radius)
}
