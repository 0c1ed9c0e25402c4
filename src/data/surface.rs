//! Rasters of the ground, made from clouds.

use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::{Affine2, Point2};

/// Red, green, blue and alpha. Alpha is 0 where the ground was not seen, since shadows are black too.
pub type Orthoimage = Grid<[u8; 4]>;

/// The variable-resolution image of the ground around a launch point. All grids share one placement.
#[derive(Clone, Debug, PartialEq)]
pub struct Projection {
    pub colour: Orthoimage,
    /// The level that each pixel came from, 0 for the finest; or `UNSEEN`.
    pub level: Grid<u8>,
    pub heights_m: Grid<f32>,
}

/// The ground as the `risk` method sees it. Both grids share one placement.
#[derive(Clone, Debug, PartialEq)]
pub struct HazardMap {
    /// The heights are interpolated where the ground was not seen, so that flights can cross it.
    pub heights_m: Grid<f32>,
    /// The chance that a first contact in the cell is on a hazard. It is NaN where the hopper would touch ground that
    /// was not seen.
    pub chances: Grid<f32>,
}

impl HazardMap {
    /// Above this chance a cell is called unfit.
    pub const LIKELY: f32 = 0.5;
}

/// The map of a whole mission. All grids share one placement.
#[derive(Clone, Debug, PartialEq)]
pub struct SurfaceMap {
    pub heights_m: Grid<f32>,
    pub colour: Orthoimage,
    pub slope_deg: Grid<f32>,
    pub height_sigma_m: Grid<f32>,
    /// The length below which relief was not resolved, if every cloud stated it.
    pub resolved_m: Option<Grid<f32>>,
}

/// Someone else's heights, whose cells need be neither square nor north-up.
#[derive(Clone, Debug, PartialEq)]
pub struct ElevationModel {
    /// A cell without a height is NaN.
    pub heights: Raster<f32>,
    /// What is to be added to each height.
    pub datum: f64,
    /// Columns and rows are whole at the centres of cells.
    pub map_from_pixel: Affine2<f64>,
}

impl ElevationModel {
    /// The four outer corners, in the map's coordinates.
    pub fn corners_m(&self) -> impl Iterator<Item = Point2<f64>> {
        let edges = |count: usize| [-0.5, count as f64 - 0.5];
        edges(self.heights.width)
            .into_iter()
            .flat_map(move |x| edges(self.heights.height).map(|y| self.map_from_pixel * Point2::new(x, y)))
    }
}
