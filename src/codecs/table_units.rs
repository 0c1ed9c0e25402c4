//! A row of units under a table's header, as loggers write it.

/// The ending of a column's name, and the spellings of that unit without spaces, brackets and `^`.
const UNITS: [(&str, &[&str]); 17] = [
    ("s", &["s", "sec", "secs", "second", "seconds"]),
    ("ms", &["ms", "msec", "millisecond", "milliseconds"]),
    ("us", &["us", "µs", "μs", "microseconds"]),
    ("ns", &["ns", "nanoseconds"]),
    ("min", &["min", "minutes"]),
    ("utc", &["utc", "iso8601"]),
    ("m", &["m", "metre", "metres", "meter", "meters"]),
    ("mm", &["mm"]),
    ("cm", &["cm"]),
    ("km", &["km"]),
    ("ft", &["ft", "feet"]),
    ("mps2", &["m/s2", "m/s²", "m/s/s", "ms-2", "m*s-2", "mps2"]),
    ("g", &["g"]),
    ("radps", &["rad/s", "rad/sec", "rads-1", "radps"]),
    ("degps", &["deg/s", "deg/sec", "°/s", "dps", "degps"]),
    ("deg", &["deg", "°", "degrees"]),
    ("rad", &["rad", "radians"]),
];

fn ending_of(cell: &str) -> Option<&'static str> {
    let spelled = cell.to_lowercase().replace([' ', '[', ']', '(', ')', '^', '#'], "");
    UNITS.iter().find(|(_, spellings)| spellings.contains(&spelled.as_str())).map(|&(ending, _)| ending)
}

/// Whether a row holds a unit and no number.
pub fn are_units(cells: &[String]) -> bool {
    let is_number =
        |cell: &String| cell.trim_start_matches(['-', '+', '.']).starts_with(|it: char| it.is_ascii_digit());
    cells.iter().any(|cell| ending_of(cell).is_some()) && !cells.iter().any(is_number)
}

/// Each name with the ending of its unit, or with an error if it has that of another.
pub fn with_units(names: impl Iterator<Item = String>, units: &[String]) -> Vec<(String, Option<String>)> {
    let complete = |(column, name): (usize, String)| {
        let Some(unit) = units.get(column).filter(|unit| unit.contains(char::is_alphabetic) || unit.contains('°'))
        else {
            return (name, None);
        };
        let own = name.rsplit_once('_').map(|(_, own)| own).filter(|own| UNITS.iter().any(|(ending, _)| ending == own));
        match (own, ending_of(unit)) {
            (None, Some(ending)) => (format!("{name}_{ending}"), None),
            (Some(own), stated) if stated != Some(own) => {
                let cause = format!("the column `{name}` is in `{unit:.20}` by the row of units; make the two agree");
                (name, Some(cause))
            }
            _ => (name, None),
        }
    };
    names.enumerate().map(complete).collect()
}
