//! Paths over a cost map.

use hopmap_raster::grid::Grid;
use image::{Rgb, RgbImage};
use nalgebra::{Point2, Vector2};

use super::overview::{corners_m, empty_view};
use super::sheet::{LegendSymbol, label, sheet};
use super::{BLUE, Colour, GREEN, NOT_SEEN, VERMILION, WHITE, YELLOW};

const COLOURS: [Colour; 3] = [YELLOW, BLUE, GREEN];

pub struct Paths<'a> {
    pub title: &'a str,
    pub caption: &'a str,
    pub unit: &'a str,
    pub start: Point2<f64>,
    pub goal: Option<Point2<f64>>,
    /// At most three paths, each with its name. The first is drawn on top.
    pub lines: &'a [(&'a str, &'a [Point2<f64>])],
}

/// `costs` are NaN where the ground was not seen, and infinite in obstacles.
pub fn paths_picture(costs: Option<&Grid<f32>>, paths: &Paths) -> RgbImage {
    let mut view = empty_view(shown_corners(costs, paths));
    let scale = CostScale::of(costs.map_or(&[], |costs| &costs.cells.values));
    view.paint(|place| costs.and_then(|costs| costs.at(place)).map_or(NOT_SEEN, |&cost| scale.colour(cost)));
    let lines = || paths.lines.iter().zip(COLOURS);
    for ((_, path), colour) in lines().rev() {
        view.path(path, 3.0, colour);
    }
    for (place, name) in [(Some(paths.start), "start"), (paths.goal, "goal")] {
        if let Some(place) = place {
            view.dot(&place, 5, WHITE);
            label(&mut view, &place, name);
        }
    }
    let mut legend: Vec<_> =
        lines().map(|(&(name, _), colour)| (LegendSymbol::Line(colour), name.to_owned())).collect();
    legend.extend(scale.legend());
    sheet(view, paths.title, paths.caption, paths.unit, &legend)
}

/// The box around the paths, with a margin. Where the cost map ends, the margin shrinks to as little as a fifth.
fn shown_corners(costs: Option<&Grid<f32>>, paths: &Paths) -> (Point2<f64>, Point2<f64>) {
    let places = paths.lines.iter().flat_map(|&(_, path)| path).chain(&paths.goal);
    let (low, high) = places.fold((paths.start, paths.start), |(low, high), place| (low.inf(place), high.sup(place)));
    let margin = Vector2::repeat(0.25 * (high - low).max().max(1.0));
    let Some((map_low, map_high)) = costs.map(corners_m) else { return (low - margin, high + margin) };
    let shown_low = (low - margin).sup(&map_low).inf(&(low - margin / 5.0));
    let shown_high = (high + margin).inf(&map_high).sup(&(high + margin / 5.0));
    (shown_low, shown_high)
}

/// Greys from light at the least finite cost to dark at the greatest.
struct CostScale<'a> {
    costs: &'a [f32],
    least: f32,
    most: f32,
}

impl<'a> CostScale<'a> {
    fn of(costs: &'a [f32]) -> Self {
        let finite = || costs.iter().copied().filter(|cost| cost.is_finite());
        Self { costs, least: finite().fold(f32::MAX, f32::min), most: finite().fold(0.0, f32::max) }
    }

    fn colour(&self, cost: f32) -> Colour {
        match cost {
            _ if cost.is_nan() => NOT_SEEN,
            f32::INFINITY => VERMILION,
            _ => Rgb([(235.0 - 125.0 * (cost - self.least) / (self.most - self.least).max(1e-6)) as u8; 3]),
        }
    }

    /// The legend lists only what the map holds.
    fn legend(&self) -> Vec<(LegendSymbol, String)> {
        let entry = |cost: f32| (LegendSymbol::Area(self.colour(cost)), format!("cost {cost:.1}"));
        let mut legend = Vec::new();
        if self.least <= self.most {
            legend.push(entry(self.least));
        }
        if self.least < self.most {
            legend.push(entry(self.most));
        }
        if self.costs.iter().any(|cost| cost.is_infinite()) {
            legend.push((LegendSymbol::Area(VERMILION), "obstacle".into()));
        }
        if self.costs.iter().any(|cost| cost.is_nan()) {
            legend.push((LegendSymbol::Area(NOT_SEEN), "not seen".into()));
        }
        legend
    }
}
