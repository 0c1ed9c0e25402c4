//! Parsers for the values that several commands' flags take.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use nalgebra::Point2;

pub fn parse_override(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("expected table.key=value, such as hopper.max_slope_deg=15")?;
    Ok((key.trim().into(), value.into()))
}

pub fn parse_place(text: &str) -> Result<Point2<f64>, &'static str> {
    let number = |text: &str| text.trim().parse().ok().filter(|value: &f64| value.abs() < 1e12);
    let place = text.split_once(',').and_then(|(x, y)| Some(Point2::new(number(x)?, number(y)?)));
    place.ok_or("expected two numbers with a comma between them, such as 120.5,-40")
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
