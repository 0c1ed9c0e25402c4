//! Parsers for the values that several commands' flags take.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use hopmap_formats::crs::metres_in;
use nalgebra::{Point2, Vector3};

pub fn parse_override(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("expected table.key=value, such as hopper.max_slope_deg=15")?;
    Ok((key.trim().into(), value.into()))
}

fn coordinate(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|value: &f64| value.abs() < 1e12)
}

pub fn parse_place(text: &str) -> Result<Point2<f64>, &'static str> {
    let place = text.split_once(',').and_then(|(x, y)| Some(Point2::new(coordinate(x)?, coordinate(y)?)));
    place.ok_or("expected two numbers with a comma between them, such as 120.5,-40")
}

pub fn parse_vector(text: &str) -> Result<Vector3<f64>, &'static str> {
    let numbers: Option<Vec<f64>> = text.split(',').map(coordinate).collect();
    let vector = numbers.and_then(|numbers| <[f64; 3]>::try_from(numbers).ok());
    vector.map(Vector3::from).ok_or("expected three numbers with commas between them, such as 0.1,0,-2")
}

pub fn parse_direction(text: &str) -> Result<Vector3<f64>, &'static str> {
    parse_vector(text)?.try_normalize(1e-100).ok_or("a direction cannot be zero")
}

pub fn parse_unit(text: &str) -> Result<f64, &'static str> {
    metres_in(text).map_err(|_| "expected a unit such as m, km, mm, ft or us-ft, or its length in metres")
}

pub fn parse_signed_unit(text: &str) -> Result<f64, &'static str> {
    text.strip_prefix('-').map_or_else(|| parse_unit(text), |unit| parse_unit(unit).map(|unit_m| -unit_m))
}

pub fn parse_positive(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|value: &f64| (1e-6..1e9).contains(value)).ok_or("expected a number above 0")
}

/// Parses one of a public enum's values by its name. Those enums do not derive `clap::ValueEnum`, which would tie the
/// library's users to a version of clap.
pub fn one_of<T: Copy + Send + Sync>(all: &'static [T], name_of: fn(T) -> String) -> impl TypedValueParser<Value = T> {
    // Clap wants names that live as long as the program.
    let names = all.iter().map(|&value| &*name_of(value).leak());
    let value_named = move |name: String| all.iter().copied().find(|&value| name_of(value) == name).ok_or("unknown");
    PossibleValuesParser::new(names).try_map(value_named)
}
