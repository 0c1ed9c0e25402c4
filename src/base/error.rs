//! The one error type of the edges and the pipeline. Methods return their own causes of failure.

use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Another error, or plain words, that an [`Error`] keeps as its source.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

/// The text names the file and the cause, with a line for each problem. `source` leads on to the cause itself.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub struct Error {
    is_input: bool,
    text: String,
    source: Option<Cause>,
}

impl Error {
    /// A wrong call, or unusable input that is in no one file.
    pub fn invalid(text: impl Into<String>) -> Self {
        Self { is_input: true, text: text.into(), source: None }
    }

    /// A failure that is no fault of the input, and that concerns no one file.
    pub fn other(text: impl Into<String>) -> Self {
        Self { is_input: false, text: text.into(), source: None }
    }

    /// A file that is unusable as input.
    pub fn input(file: &Path, cause: impl Into<Cause>) -> Self {
        Self { is_input: true, ..Self::failed(file, cause) }
    }

    /// A failure at a file that is no fault of the input, such as a full disk.
    pub fn failed(file: &Path, cause: impl Into<Cause>) -> Self {
        let cause = cause.into();
        Self::other(format!("{}: {cause}", file.display())).caused_by(cause)
    }

    /// Unusable input with a line for each of several errors. The first of them is its source.
    pub fn all_of(errors: Vec<Self>) -> Self {
        let lines: Vec<String> = errors.iter().map(Self::to_string).collect();
        Self { source: errors.into_iter().next().map(Into::into), ..Self::invalid(lines.join("\n")) }
    }

    /// Keeps a cause that the text already tells of.
    pub fn caused_by(self, cause: impl Into<Cause>) -> Self {
        Self { source: Some(cause.into()), ..self }
    }

    /// The same error with advice after its text.
    pub fn with_advice(self, advice: &str) -> Self {
        Self { text: format!("{}; {advice}", self.text), ..self }
    }

    /// Whether the user can mend it.
    pub fn is_input(&self) -> bool {
        self.is_input
    }
}

/// What is wrong with a file, before the file is named. The text is for the user, and `source` leads on to the error
/// of the system or of a decoder, if there is one.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub struct Fault {
    text: String,
    source: Option<Cause>,
}

impl Fault {
    /// Puts another error into our own words.
    pub fn new(text: impl Into<String>, source: impl Into<Cause>) -> Self {
        Self { text: text.into(), source: Some(source.into()) }
    }

    /// The same fault with `prefix` and a colon before its text.
    pub fn prefixed(self, prefix: &str) -> Self {
        Self { text: format!("{prefix}: {}", self.text), ..self }
    }
}

impl From<String> for Fault {
    fn from(text: String) -> Self {
        Self { text, source: None }
    }
}

impl From<&str> for Fault {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}
