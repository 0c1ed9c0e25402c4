//! The special constants by which a label marks pixels that hold no measurement.

use hopmap_data::samples::{Element, Kind, Scaling};

/// The names in PDS3, VICAR and PDS4, in lower case and without a prefix `core_` or an ending `_constant`.
const NAMES: [&str; 16] = [
    "missing",
    "invalid",
    "null",
    "error",
    "unknown",
    "not_applicable",
    "infinity",
    "saturated",
    "low_repr_saturation",
    "low_instr_saturation",
    "high_repr_saturation",
    "high_instr_saturation",
    "low_representation_saturation",
    "low_instrument_saturation",
    "high_representation_saturation",
    "high_instrument_saturation",
];

/// `words_of` gives the words under a key in lower case. A list has a constant for each band.
pub fn marking<'a>(element: &Element, words_of: impl Fn(&str) -> Vec<&'a str>) -> Scaling {
    let numbers_of = |name: &str| {
        let keys = [name.into(), format!("{name}_constant"), format!("core_{name}")];
        keys.iter().flat_map(|key| words_of(key)).filter_map(|word| number(word, element)).collect::<Vec<_>>()
    };
    let bound = |name, usual: f64| numbers_of(name).first().copied().filter(|it| it.is_finite()).unwrap_or(usual);
    let valid = [bound("valid_minimum", f64::MIN), bound("valid_maximum", f64::MAX)];
    Scaling {
        no_data: NAMES.into_iter().flat_map(numbers_of).collect(),
        valid: if valid[0] < valid[1] { valid } else { Scaling::default().valid },
        ..Scaling::default()
    }
}

/// A decimal number, or a sample's bits as in `16#FF7FFFFB#` and `0xFF7FFFFB`.
fn number(word: &str, element: &Element) -> Option<f64> {
    let word = word.trim().to_lowercase();
    let with_radix = word.strip_suffix('#').and_then(|word| word.split_once('#'));
    if let Some((radix, digits)) = with_radix.or(word.strip_prefix("0x").map(|digits| ("16", digits))) {
        let radix = radix.parse().ok().filter(|radix| (2..=16).contains(radix))?;
        return Some(element.value_of(u64::from_str_radix(digits, radix).ok()?));
    }
    let number: f64 = word.replace('d', "e").parse().ok()?;
    // A whole number past the signed range can only be a sample's bits.
    let as_bits = word.parse::<u64>().ok().filter(|bits| bits >> (element.bits - 1) == 1);
    Some(match (element.kind, as_bits) {
        (Kind::Signed | Kind::Real, Some(bits)) => element.value_of(bits),
        (Kind::Real, None) if element.bits == 32 => f64::from(number as f32),
        _ => number,
    })
}
