//! Charts of a hop's flight, as SVG.
//!
//! `#[inline]` leaves the plotting to be compiled by the caller, without optimisation.

use std::error::Error;
use std::ops::Range;

use hopmap_data::flight::Flight;
use hopmap_formats::Outcome;
use nalgebra::Point3;
use plotters::prelude::*;

const SIZE_PX: (u32, u32) = (520, 330);
const MEASURED: RGBColor = RGBColor(0, 114, 178);
const FITTED: RGBColor = RGBColor(213, 94, 0);

type Points = Vec<(f64, f64)>;

/// The camera centres and the fitted trajectory, seen from the side. `centres_m` are in the hop's own frame.
#[inline]
pub fn parabola_chart(flight: &Flight, centres_m: &[Point3<f64>]) -> Outcome<Vec<u8>> {
    let side_view = |place_m: &Point3<f64>| (place_m.x, place_m.z);
    let times_s = (0..=60).map(|step| flight.last_time_s() * f64::from(step) / 60.0);
    let trajectory = times_s.map(|time_s| side_view(&flight.position_m(time_s))).collect();
    chart(
        ["along the ground track, m", "height over the launch, m"],
        centres_m.iter().map(side_view).collect(),
        trajectory,
    )
}

/// Each camera centre's distance from the fitted trajectory, over time.
#[inline]
pub fn residual_chart(flight: &Flight) -> Outcome<Vec<u8>> {
    let residuals = flight.residuals_m.iter().map(|&(time_s, gap_m)| (time_s, 1000.0 * gap_m)).collect();
    chart(["time from the launch, s", &format!("distance from the {}, mm", flight.shape())], residuals, Vec::new())
}

/// A range that holds zero and all values, with a margin.
fn axis_range(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) = values.fold((0.0, 1e-6), |(low, high), value| (value.min(low), value.max(high)));
    1.05 * low..high + 0.08 * (high - low)
}

#[inline]
fn chart(axis_labels: [&str; 2], mut dots: Points, mut line: Points) -> Outcome<Vec<u8>> {
    let is_finite = |(x, y): &(f64, f64)| (x + y).is_finite();
    dots.retain(is_finite);
    line.retain(is_finite);
    let mut svg = String::new();
    draw(&mut svg, axis_labels, &dots, &line).map_err(|error| error.to_string())?;
    Ok(svg.into_bytes())
}

#[inline]
fn draw(svg: &mut String, [x_label, y_label]: [&str; 2], dots: &Points, line: &Points) -> Result<(), Box<dyn Error>> {
    let x_range = axis_range(dots.iter().chain(line).map(|&(x, _)| x));
    let y_range = axis_range(dots.iter().chain(line).map(|&(_, y)| y));
    let area = SVGBackend::with_string(svg, SIZE_PX).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(12)
        .x_label_area_size(46)
        .y_label_area_size(60)
        .build_cartesian_2d(x_range, y_range)?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(x_label).y_desc(y_label).x_labels(8).y_labels(6).max_light_lines(0);
    mesh.label_style(("sans-serif", 17)).draw()?;
    chart.draw_series(LineSeries::new(line.iter().copied(), FITTED.stroke_width(2)))?;
    chart.draw_series(dots.iter().map(|&dot| Circle::new(dot, 3, MEASURED.filled())))?;
    Ok(area.present()?)
}
