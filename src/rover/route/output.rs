//! A route's files, and its line of text.

use std::path::Path;

use hopmap_base::error::Result;
use hopmap_formats::crs::Crs;
use hopmap_formats::files;
use hopmap_report::pictures::paths::{Paths, paths_picture};
use hopmap_report::pictures::png;
use nalgebra::Point2;

use crate::data::{CostMap, Route};
use crate::line;

/// Writes the route as CSV, GeoJSON and a picture. `user_from_map` takes a place on the cost map to the user's
/// coordinates.
pub fn write(
    out: &Path,
    route: &Route,
    costs: &CostMap,
    [start, goal]: [Point2<f64>; 2],
    (unit, crs): (&str, &Crs),
    user_from_map: impl Fn(Point2<f64>) -> Point2<f64>,
) -> Result<()> {
    let path: Vec<_> = route.path.iter().copied().map(user_from_map).collect();
    let properties =
        serde_json::json!({ "length": route.length, "unseen_length": route.unseen_length, "reason": route.reason });
    files::write_atomically(&out.join("route.csv"), &line::encode_csv(&path))?;
    files::write_encoded(&out.join("route.geojson"), line::encode_geojson(&path, properties, crs))?;
    let caption = &in_words(route, unit);
    let paths = Paths { title: "Route", caption, unit, start, goal: Some(goal), lines: &[("route", &route.path)] };
    files::write_encoded(&out.join("route.png"), png(&paths_picture(Some(costs), &paths)))
}

pub fn in_words(route: &Route, unit: &str) -> String {
    match (route.length, route.unseen_length.unwrap_or(0.0)) {
        (None, _) => format!("No route: {}", route.reason.as_deref().unwrap_or_default()),
        (Some(length), 0.0) => format!("A route of {length:.2} {unit}"),
        (Some(length), unseen) => {
            format!("A route of {length:.2} {unit}, of which {unseen:.2} on ground that was not seen")
        }
    }
}
