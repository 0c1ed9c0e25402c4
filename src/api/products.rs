//! The poses, clouds and rasters of an output folder.

use hopmap_codecs::trajectory::Row;
use hopmap_data::cloud;
use hopmap_raster::grid::{Grid, Placement};

/// Where the camera was at one frame.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pose {
    /// The name of the frame's hop.
    pub hop: String,
    /// The name of the frame's file.
    pub frame: String,
    /// The frame's time, if the mission gives one.
    pub time_s: Option<f64>,
    /// The camera's centre.
    pub position_m: [f64; 3],
    /// The rotation as a matrix, row by row. The camera's axes are x right, y down and z forward.
    pub site_from_camera: [[f64; 3]; 3],
}

/// Points. An attribute that is present has an entry for each.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cloud {
    /// Each point's x, y and z.
    pub points_m: Vec<[f64; 3]>,
    /// Unit vectors out of the surface; zero where none was found.
    pub normals: Option<Vec<[f32; 3]>>,
    /// Red, green and blue.
    pub colours: Option<Vec<[u8; 3]>>,
    /// One sigma of each point's height.
    pub sigmas_m: Option<Vec<f32>>,
}

/// Square cells on the ground. Columns run along +x, and rows along -y.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Raster<T> {
    /// The number of columns.
    pub width: usize,
    /// The number of rows.
    pub height: usize,
    /// The cells, row by row.
    pub values: Vec<T>,
    /// The x of the first column's outer edge.
    pub left_m: f64,
    /// The y of the first row's outer edge.
    pub top_m: f64,
    /// The side of a cell.
    pub cell_m: f64,
}

impl Pose {
    pub(super) fn new(Row { hop, file, time_s, site_from_camera }: Row) -> Self {
        Self {
            hop,
            frame: file,
            time_s,
            position_m: site_from_camera.translation.vector.into(),
            site_from_camera: site_from_camera.rotation.to_rotation_matrix().matrix().transpose().into(),
        }
    }
}

impl Cloud {
    pub(super) fn new(cloud::Cloud { points, normals, colours, height_sigmas, .. }: cloud::Cloud) -> Self {
        let normals = normals.map(|normals| normals.into_iter().map(Into::into).collect());
        Self { points_m: cloud::coordinates_of(points), normals, colours, sigmas_m: height_sigmas }
    }
}

impl<T> Raster<T> {
    pub(super) fn new(Grid { placement: Placement { left_m, top_m, cell_m }, cells }: Grid<T>) -> Self {
        Self { width: cells.width, height: cells.height, values: cells.values, left_m, top_m, cell_m }
    }
}
