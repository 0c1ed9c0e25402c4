//! Units of length, by their EPSG codes and their names.

use std::ops::RangeInclusive;

use crate::Outcome;

/// The length of a unit: `None` if the file states none, and the unit's name as the error if it is not known.
pub type StatedUnit = Option<Outcome<f64>>;

const SURVEY_FOOT_M: f64 = 1200.0 / 3937.0;
/// No unit lies outside these lengths, and beyond them squares would overflow.
const LENGTHS_M: RangeInclusive<f64> = 1e-9..=1e9;

/// A unit's code, its length, and its names without spaces, marks or a plural's ending.
const UNITS: [(u16, f64, &[&str]); 16] = [
    (9001, 1.0, &["m", "metre", "meter"]),
    (9002, 0.3048, &["ft", "foot", "feet", "internationalfoot", "internationalfeet", "intlfoot"]),
    (9003, SURVEY_FOOT_M, &["usft", "ftus", "footus", "usfoot", "usfeet", "ussurveyfoot", "ussurveyfeet"]),
    (9005, 0.304_797_265_4, &["clarkesfoot"]),
    (9014, 1.8288, &["fathom"]),
    (9030, 1852.0, &["nauticalmile"]),
    (9031, 1.000_013_596_5, &["germanlegalmetre"]),
    (9036, 1000.0, &["km", "kilometre", "kilometer"]),
    (9093, 1609.344, &["mi", "mile", "statutemile"]),
    (9095, 0.304_800_749_1, &["britishfoot1936"]),
    (9096, 0.9144, &["yd", "yard"]),
    (9098, 0.201_168, &["link"]),
    (1025, 0.001, &["mm", "millimetre", "millimeter"]),
    (1033, 0.01, &["cm", "centimetre", "centimeter"]),
    (0, 0.1, &["dm", "decimetre", "decimeter"]),
    (0, 0.0254, &["in", "inch", "inche"]),
];

pub fn by_code(code: u16) -> Outcome<f64> {
    let found = UNITS.iter().find(|unit| unit.0 == code && code != 0);
    found.map(|unit| unit.1).ok_or_else(|| format!("the unit of code {code}"))
}

/// The length of a unit that is given by its name, or as a number of metres.
pub fn metres_in(unit: &str) -> Outcome<f64> {
    let name = plain(unit);
    let is_named = |names: &[&str]| names.iter().any(|own| name == *own || own.len() > 2 && name == format!("{own}s"));
    match unit.trim().parse() {
        Ok(length_m) => checked(length_m),
        Err(_) => UNITS.iter().find(|it| is_named(it.2)).map(|it| it.1).ok_or_else(|| format!("`{unit:.40}`")),
    }
}

pub fn checked(length_m: f64) -> Outcome<f64> {
    if LENGTHS_M.contains(&length_m) { Ok(length_m) } else { Err(format!("a unit of {length_m:e} m")) }
}

/// A name's letters and digits in lower case, which is all that its many spellings share.
pub fn plain(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}
