//! What programs build on. These types are apart from the working ones, so that those stay free to change.

mod error;
mod job;
mod results;
mod selection;

pub use self::error::{DetailedError, Error};
pub use self::job::Job;
pub use self::results::{Choice, Doubt, Hop, Results, Site};
pub use self::selection::Selection;
