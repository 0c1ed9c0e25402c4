//! Collecting every problem of an input, so that the user can mend them in one go.

use std::fmt::Display;

use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::formats::toml_file::TomlFile;

#[derive(Default)]
pub struct Problems {
    pub lines: Vec<String>,
}

impl Problems {
    /// Keeps the error, if there is one, and lets the work go on without the value.
    pub fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.lines.extend(error.to_string().lines().map(Into::into))).ok()
    }

    pub fn into_result<T>(self, value: T) -> Result<T> {
        if self.lines.is_empty() { Ok(value) } else { Err(Error::invalid(self.lines.join("\n"))) }
    }
}

/// What a finite number must be besides.
#[derive(Clone, Copy)]
pub enum Rule {
    Any,
    Positive,
    NotNegative,
    /// Without the ends.
    Between(f64, f64),
    /// With the ends.
    Within(f64, f64),
}

/// Checks the values of one TOML file.
pub struct Checker<'a> {
    pub file: &'a TomlFile,
    pub problems: &'a mut Problems,
}

impl Checker<'_> {
    /// What can be read of the file.
    pub fn parse<T: DeserializeOwned + Default>(&mut self) -> T {
        let (value, errors) = self.file.salvage();
        self.problems.lines.extend(errors.iter().map(Error::to_string));
        value.unwrap_or_default()
    }

    pub fn refuse(&mut self, key: &str, cause: impl Display) {
        self.problems.lines.push(self.file.error_at(key, cause).to_string());
    }

    pub fn vector(&mut self, key: &str, values: Option<&[f64]>, length: usize) {
        match values {
            Some(values) if values.len() != length => {
                self.refuse(key, format!("must have {length} numbers, not {}", values.len()))
            }
            _ => self.numbers(key, values.into_iter().flatten().copied(), Rule::Any),
        }
    }

    /// Takes an optional number as well as a list.
    pub fn numbers(&mut self, key: &str, values: impl IntoIterator<Item = f64>, rule: Rule) {
        for value in values {
            let wanted = match rule {
                _ if !value.is_finite() => "a finite number".into(),
                Rule::Positive if value <= 0.0 => "above 0".into(),
                Rule::NotNegative if value < 0.0 => "0 or more".into(),
                Rule::Between(low, high) if value <= low || value >= high => format!("above {low} and below {high}"),
                Rule::Within(low, high) if value < low || value > high => format!("from {low} to {high}"),
                _ => continue,
            };
            return self.refuse(key, format!("must be {wanted}, not {value}"));
        }
    }
}
