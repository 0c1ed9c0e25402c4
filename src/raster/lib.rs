//! Images and maps on a regular grid, and the filters and pyramids that work on them.

mod array;
pub mod blur;
pub mod distance;
pub mod filter;
pub mod gaps;
pub mod grid;
pub mod inpaint;
pub mod morphology;
pub mod pyramid;
pub mod recent_rows;
pub mod regions;
pub mod resample;
pub mod shading;
pub mod texture;
pub mod tiles;

pub use self::array::Raster;
