//! The library's errors.

use crate::error;

/// Why a call failed. The text names the file and the cause, with a line for each problem.
///
/// It holds text alone. [`DetailedError`] also holds the errors that led to it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A wrong call or unusable input, which the user can mend.
    #[error("{0}")]
    Input(String),
    /// Anything else, such as a full disk.
    #[error("{0}")]
    Failed(String),
}

/// An [`Error`] with its causes: [`source`](std::error::Error::source) leads to the error of the system or of the
/// decoder, such as a [`std::io::Error`].
// It is a type of its own because the released variants of `Error` have no room for a cause, and a new variant would
// escape the programs that match on them.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct DetailedError(pub(super) error::Error);

impl DetailedError {
    /// Whether it is a wrong call or unusable input, which the user can mend.
    pub fn is_input(&self) -> bool {
        self.0.is_input()
    }
}

impl From<DetailedError> for Error {
    fn from(error: DetailedError) -> Self {
        if error.is_input() { Self::Input(error.to_string()) } else { Self::Failed(error.to_string()) }
    }
}
