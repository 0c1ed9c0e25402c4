//! The ground for a route: from an output folder, clouds or an elevation model, on one grid.

use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::foreign::Surface;
use hopmap_data::cloud::bounding_box;
use hopmap_data::rover::Rover;
use hopmap_formats::Outcome;
use hopmap_formats::crs::MapFrame;
use hopmap_map::{foreign, shape};
use hopmap_raster::grid::Placement;
use nalgebra::{Point2, Vector2};

use crate::data::GoingMap;
use crate::planning::going::{self, Window};

const MAX_CELLS: f64 = 6e6;
/// A mesh of large triangles still has sharp edges, so it gets at least this many cells a side.
const MESH_CELLS: f64 = 1000.0;
/// The width of a rim of unknown ground around the data, through which a route may go round.
const RIM_CELLS: f64 = 20.0;

/// One file's ground, in the frame of the route.
pub struct Source<'a> {
    pub path: &'a Path,
    pub spacing_m: f64,
    pub surface: Surface,
}

impl<'a> Source<'a> {
    pub fn new(path: &'a Path, surface: Surface, frame: &MapFrame) -> Result<Self> {
        let surface = surface.in_frame(frame);
        let spacing_m = match &surface {
            Surface::Model(model) => Some(foreign::model_spacing_m(model)),
            Surface::Mesh(mesh) if mesh.is_closed() => return Err(Error::input(path, "it is a whole body, not a map")),
            Surface::Mesh(mesh) => shape::mesh_spacing_m(mesh, &Point2::origin(), f64::INFINITY),
            Surface::Cloud(cloud) => foreign::cloud_spacing_m(cloud),
        };
        let spacing_m = spacing_m.ok_or_else(|| Error::input(path, "it has too few points to make a map of"))?;
        Ok(Self { path, spacing_m, surface })
    }

    /// Points further apart than a step is high cannot show a rock's shape.
    fn is_sparse(&self, rover: &Rover) -> bool {
        matches!(self.surface, Surface::Cloud(_)) && self.spacing_m > rover.max_step_m
    }

    pub fn corners_m(&self) -> Option<(Point2<f64>, Point2<f64>)> {
        self.surface.bounds()
    }

    /// Judges how the rover would fare in each cell of the window.
    pub fn into_going(self, window: Window, rover: &Rover) -> GoingMap {
        let judge = if self.is_sparse(rover) { going::of_features } else { going::of_surface };
        let Window { placement, size: (width, height) } = window;
        let (cloud, spacing_m) = match self.surface {
            Surface::Model(model) => {
                let centres_m = (0..height).flat_map(|y| (0..width).map(move |x| placement.centre_of(x, y)));
                (foreign::sample_model_at(&model, centres_m), placement.cell_m / 4.0)
            }
            Surface::Mesh(mesh) => {
                let first_m = placement.centre_of(0, height - 1);
                (shape::on_lattice(&mesh, &first_m, placement.cell_m, window.size), placement.cell_m / 4.0)
            }
            Surface::Cloud(cloud) => (cloud, self.spacing_m),
        };
        judge(&cloud, spacing_m, window, rover)
    }
}

/// The cell that suits the finest source, but no less than an eighth of the rover's track.
pub fn default_cell_m(sources: &[Source], rover: &Rover) -> f64 {
    let cell_m = |source: &Source| match source.surface {
        Surface::Mesh(_) => source
            .corners_m()
            .map_or(source.spacing_m, |(low, high)| source.spacing_m.min((high - low).max() / MESH_CELLS)),
        _ if source.is_sparse(rover) => source.spacing_m / 4.0,
        _ => source.spacing_m,
    };
    sources.iter().map(cell_m).fold(f64::MAX, f64::min).max(rover.track_m / 8.0)
}

/// The grid to search, and whether it had to be cut. It holds the start and the goal, and all of the data or else as
/// much around those two as fits.
pub fn search_window(sources: &[Source], [start_m, goal_m]: [Point2<f64>; 2], cell_m: f64) -> Outcome<(Window, bool)> {
    let data_corners_m = sources.iter().filter_map(Source::corners_m).flat_map(<[_; 2]>::from);
    let (all_low_m, all_high_m) = bounding_box(data_corners_m.chain([start_m, goal_m])).unwrap_or_default();
    let (ends_low_m, ends_high_m) = (start_m.inf(&goal_m), start_m.sup(&goal_m));
    let rim_m = Vector2::repeat(RIM_CELLS * cell_m);
    for halvings in 0..64 {
        let margin_m = Vector2::repeat((all_high_m - all_low_m).max() / f64::from(halvings).exp2());
        let low_m = all_low_m.sup(&(ends_low_m - margin_m)) - rim_m;
        let high_m = all_high_m.inf(&(ends_high_m + margin_m)) + rim_m;
        let size = (high_m - low_m).map(|side_m| (side_m / cell_m).ceil());
        if size.product() <= MAX_CELLS {
            let placement = Placement { left_m: low_m.x, top_m: high_m.y, cell_m };
            return Ok((Window { placement, size: (size.x as usize, size.y as usize) }, halvings > 0));
        }
    }
    Err(format!("the start and the goal are too far apart for cells of {cell_m} m; raise route.cell_m"))
}
