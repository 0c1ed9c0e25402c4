//! Collecting every problem of an input, so that the user can mend them in one go.

use std::fmt::Display;

use hopmap_base::error::{Error, Fault, Result};
use hopmap_formats::toml_file::TomlFile;
use serde::de::DeserializeOwned;

#[derive(Default)]
pub struct Problems {
    lines: Vec<String>,
    /// The first problem as an error, which becomes the source of the error that lists them all.
    first: Option<Error>,
}

impl Problems {
    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    pub fn lines(&self) -> &[String] {
        &self.lines
    }

    /// Keeps the error, if there is one, and lets the work go on without the value.
    pub fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        let keep = |error: Error| {
            self.lines.extend(error.to_string().lines().map(Into::into));
            self.first.get_or_insert(error);
        };
        result.map_err(keep).ok()
    }

    /// Keeps an error as one problem, even if it quotes a value of several lines.
    fn push(&mut self, error: Error) {
        self.lines.push(error.to_string());
        self.first.get_or_insert(error);
    }

    pub fn append(&mut self, later: Self) {
        self.lines.extend(later.lines);
        self.first = self.first.take().or(later.first);
    }

    pub fn into_result<T>(self, value: T) -> Result<T> {
        match self.first {
            None => Ok(value),
            Some(first) => Err(Error::invalid(self.lines.join("\n")).caused_by(first)),
        }
    }
}

/// What a finite number must be besides.
#[derive(Clone, Copy)]
pub enum Rule {
    Any,
    Positive,
    NotNegative,
    /// A range without its ends.
    Between(f64, f64),
    /// A range with its ends.
    Within(f64, f64),
}

/// Checks the values of one TOML file.
pub struct Checker<'a> {
    pub file: &'a TomlFile,
    pub problems: &'a mut Problems,
}

impl Checker<'_> {
    /// Reads the keys that are right, and notes a problem for each of the others.
    pub fn parse<T: DeserializeOwned + Default>(&mut self) -> T {
        let (value, errors) = self.file.salvage();
        errors.into_iter().for_each(|error| self.problems.push(error));
        value.unwrap_or_default()
    }

    pub fn refuse(&mut self, key: &str, cause: impl Display) {
        self.problems.push(self.file.error_at(key, cause));
    }

    /// Refuses a key for what is wrong with the file that it names.
    pub fn refuse_file(&mut self, key: &str, fault: Fault) {
        self.problems.push(self.file.error_at(key, &fault).caused_by(fault));
    }

    /// Checks that a list, if it is given, has `length` finite numbers.
    pub fn vector(&mut self, key: &str, values: Option<&[f64]>, length: usize) {
        match values {
            Some(values) if values.len() != length => {
                self.refuse(key, format!("must have {length} numbers, not {}", values.len()))
            }
            _ => self.numbers(key, values.into_iter().flatten().copied(), Rule::Any),
        }
    }

    /// Refuses the first of the values that breaks the rule. It takes an optional number as well as a list.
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
