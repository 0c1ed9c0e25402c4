//! A rover's path from a log of its sensors.

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_report::pictures::paths::{Paths, paths_picture};
use hopmap_report::pictures::png;
use nalgebra::Point2;
use serde::Serialize;

use super::course::Course;
use super::log;
use super::reckoning::{by_encoders, by_filter};
use crate::data::Stance;

#[derive(Serialize)]
pub struct Reckoned {
    format_version: u32,
    pub readings: usize,
    /// Where the filter ends, and its sigma.
    pub end_m: Point2<f64>,
    pub heading_deg: f64,
    pub sigma_m: f64,
    pub encoders_end_m: Point2<f64>,
}

/// The course gives the start, the track and the sensors' errors. Writes `path.csv` and `drive.png`.
pub fn reckon(log: &Path, course: &Course, out: Option<&Path>) -> Result<Reckoned> {
    let (readings, start, track_m) = (files::read_as(log, log::decode)?, course.start(), course.rover.track_m);
    let (filtered, sigma_m) = by_filter(&readings, start, track_m, &course.sensors);
    let places = |stances: &[Stance]| stances.iter().map(|stance| stance.place_m).collect::<Vec<_>>();
    let (filter_m, encoders_m, end) =
        (places(&filtered), places(&by_encoders(&readings, start, track_m)), filtered[filtered.len() - 1]);
    if !(end.place_m.coords.norm() + sigma_m).is_finite() {
        return Err(Error::input(log, "the sensors contradict each other beyond any error; check the columns' units"));
    }
    if let Some(out) = out {
        let row = |(reading, Stance { place_m, heading_rad }): (&crate::data::Reading, &Stance)| {
            format!("{},{:.4},{:.4},{:.3}\n", reading.time_s, place_m.x, place_m.y, heading_rad.to_degrees())
        };
        let rows: String = readings.iter().zip(&filtered).map(row).collect();
        files::write_atomically(&out.join("path.csv"), format!("time_s,x,y,heading_deg\n{rows}").as_bytes())?;
        let (lines, caption) = (
            &[("by the filter", &filter_m[..]), ("by the encoders alone", &encoders_m)],
            &format!("The end has a sigma of {sigma_m:.2} m"),
        );
        let paths = Paths { title: "Dead reckoning", caption, unit: "m", start: start.place_m, goal: None, lines };
        files::write_encoded(&out.join("drive.png"), png(&paths_picture(None, &paths)))?;
    }
    Ok(Reckoned {
        format_version: FORMAT_VERSION,
        readings: readings.len(),
        end_m: end.place_m,
        heading_deg: end.heading_rad.to_degrees(),
        sigma_m,
        encoders_end_m: encoders_m[encoders_m.len() - 1],
    })
}
