//! Frames prepared for matching, and the filters that prepare them.

mod directions;
pub mod distance;
pub mod filter;
mod fixed;
pub mod flaws;
pub mod footage;
mod inpaint;
pub mod morphology;
mod mosaic;
pub mod regions;
mod stuck;
#[cfg(test)]
pub mod test_pattern;
pub mod texture;
mod views;
