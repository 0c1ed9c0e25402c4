//! The `KEY = value` statements that PDS3, VICAR and FITS labels consist of.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use hopmap_data::samples::{Element, Scaling};

use super::{Exposure, clock_s, constants, seconds};
use crate::Outcome;
use crate::time::parse_utc;

/// A value is a list of words without their quotes. A unit follows its number as a word of its own.
#[derive(Default)]
pub struct Keywords(BTreeMap<String, Vec<String>>);

impl Keywords {
    /// The first value of a key holds.
    pub fn add(&mut self, key: &str, words: Vec<String>) {
        self.0.entry(key.to_uppercase()).or_insert(words);
    }

    /// The words of a value; none if the key is absent.
    pub fn words(&self, key: &str) -> &[String] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }

    pub fn word(&self, key: &str) -> Option<&str> {
        self.words(key).first().map(|word| word.trim())
    }

    /// A name from a fixed set, in upper case.
    pub fn symbol(&self, key: &str) -> Option<String> {
        self.word(key).map(|word| word.to_uppercase().replace(' ', "_"))
    }

    /// A finite number, which may have Fortran's `D` for `E`; `None` also for words such as `N/A`.
    pub fn number(&self, key: &str) -> Option<f64> {
        self.word(key)?.replace(['D', 'd'], "E").parse().ok().filter(|number: &f64| number.is_finite())
    }

    pub fn count(&self, key: &str) -> Outcome<usize> {
        let word = self.word(key).ok_or_else(|| format!("the label lacks {key}"))?;
        word.parse().map_err(|_| format!("the label's {key} is `{word:.40}`, which is no count"))
    }

    pub fn count_or(&self, key: &str, default: usize) -> Outcome<usize> {
        self.word(key).map_or(Ok(default), |_| self.count(key))
    }

    pub fn utc(&self, key: &str) -> Option<DateTime<Utc>> {
        parse_utc(self.word(key)?).ok()
    }

    /// The scaling that marks the special constants.
    pub(super) fn marking(&self, element: &Element) -> Scaling {
        constants::marking(element, |key| self.words(&key.to_uppercase()).iter().map(String::as_str).collect())
    }

    /// Reads the exposure by the keys of the PDS data dictionary, which VICAR labels share.
    pub(super) fn exposure(&self) -> Exposure {
        // Without a unit it is seconds for some instruments and milliseconds for others.
        let unit = self.words("EXPOSURE_DURATION").get(1).map(String::as_str).or(self.word("EXPOSURE_DURATION__UNIT"));
        let start = self.utc("START_TIME");
        Exposure {
            middle: self.utc("IMAGE_MID_TIME").or(self.utc("IMAGE_TIME").filter(|_| start.is_none())),
            start,
            stop: self.utc("STOP_TIME"),
            duration_s: self.word("EXPOSURE_DURATION").zip(unit).and_then(|(amount, unit)| seconds(amount, unit)),
            clock_start_s: self.word("SPACECRAFT_CLOCK_START_COUNT").and_then(clock_s),
            clock_stop_s: self.word("SPACECRAFT_CLOCK_STOP_COUNT").and_then(clock_s),
        }
    }
}

/// Splits a string in single quotes, where two stand for one, from what follows it. `text` lacks the opening one.
pub fn take_quoted(mut text: &str) -> Option<(String, &str)> {
    let mut string = String::new();
    loop {
        let (part, rest) = text.split_once('\'')?;
        string.push_str(part);
        let Some(rest) = rest.strip_prefix('\'') else { return Some((string, rest)) };
        string.push('\'');
        text = rest;
    }
}
