//! Paths over a cost map.

use image::{Rgb, RgbImage};
use nalgebra::Point2;

use super::overview::{corners_m, empty_view};
use super::sheet::{Key, label, sheet};
use super::{BLUE, Colour, GREEN, NOT_SEEN, VERMILION, WHITE, YELLOW};
use crate::raster::grid::Grid;

const COLOURS: [Colour; 3] = [YELLOW, BLUE, GREEN];

pub struct Paths<'a> {
    pub title: &'a str,
    pub caption: &'a str,
    pub unit: &'a str,
    pub start: Point2<f64>,
    pub goal: Option<Point2<f64>>,
    /// At most three, each with its name. The first is drawn on top.
    pub lines: &'a [(&'a str, &'a [Point2<f64>])],
}

/// `costs` are NaN where the ground was not seen, and infinite in obstacles.
pub fn paths_picture(costs: Option<&Grid<f32>>, paths: &Paths) -> RgbImage {
    let places = paths.lines.iter().flat_map(|line| line.1).chain(&paths.goal);
    let (low, high) = places.fold((paths.start, paths.start), |(low, high), at| (low.inf(at), high.sup(at)));
    let margin = nalgebra::Vector2::repeat(0.25 * (high - low).max().max(1.0));
    let (map_low, map_high) = costs.map_or((low, high), corners_m);
    let mut view = empty_view(match costs {
        Some(_) => (
            (low - margin).sup(&map_low).inf(&(low - margin / 5.0)),
            (high + margin).inf(&map_high).sup(&(high + margin / 5.0)),
        ),
        None => (low - margin, high + margin),
    });
    let finite = || costs.iter().flat_map(|costs| &costs.cells.values).copied().filter(|cost| cost.is_finite());
    let (least, most) = (finite().fold(f32::MAX, f32::min), finite().fold(0.0, f32::max));
    let colour = |cost: f32| match cost {
        _ if cost.is_nan() => NOT_SEEN,
        f32::INFINITY => VERMILION,
        _ => Rgb([(235.0 - 125.0 * (cost - least) / (most - least).max(1e-6)) as u8; 3]),
    };
    view.paint(|place| costs.and_then(|costs| costs.at(place)).map_or(NOT_SEEN, |&cost| colour(cost)));
    paths.lines.iter().zip(COLOURS).rev().for_each(|((_, path), colour)| view.path(path, 3.0, colour));
    for (place, name) in [(&paths.start, "start")].into_iter().chain(paths.goal.iter().map(|goal| (goal, "goal"))) {
        view.dot(place, 5, WHITE);
        label(&mut view, place, name);
    }
    let mut legend: Vec<_> =
        paths.lines.iter().zip(COLOURS).map(|(line, colour)| (Key::Line(colour), line.0.to_owned())).collect();
    let ends = [(least <= most, least), (least < most, most)].into_iter().filter(|end| end.0);
    legend.extend(ends.map(|(_, cost)| (Key::Area(colour(cost)), format!("cost {cost:.1}"))));
    let has = |test: fn(f32) -> bool| costs.is_some_and(|costs| costs.cells.values.iter().any(|&cost| test(cost)));
    legend.extend(has(f32::is_infinite).then(|| (Key::Area(VERMILION), "obstacle".into())));
    legend.extend(has(f32::is_nan).then(|| (Key::Area(NOT_SEEN), "not seen".into())));
    sheet(view, paths.title, paths.caption, paths.unit, &legend)
}
