//! Frames prepared for matching, and the filters that prepare them.

mod directions;
mod fixed;
pub mod flaws;
pub mod footage;
mod mosaic;
mod stuck;
#[cfg(test)]
pub mod test_pattern;
mod views;
