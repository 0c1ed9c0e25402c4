//! File formats: bytes in, values out, and back. Only `files` touches the disk.

pub mod archive;
pub mod built_in;
pub mod calibration;
pub mod choice;
pub mod cloud;
pub mod colmap_images;
pub mod colmap_model;
pub mod colmap_points;
pub mod crs;
pub mod elevation;
pub mod files;
pub mod flags;
pub mod gdal;
pub mod geotiff;
pub mod gltf;
mod guards;
pub mod image;
pub mod imu;
pub mod indexed_png;
pub mod json;
pub mod label;
pub mod las;
mod las_checks;
pub mod obj;
pub mod packed_cloud;
pub mod path;
pub mod ply;
#[cfg(test)]
mod properties;
pub mod rocks;
pub mod samples;
pub mod stereographic;
pub mod table;
mod table_units;
#[cfg(test)]
mod testing;
pub mod text;
pub mod textured_obj;
pub mod time;
pub mod toml_file;
pub mod trajectory;
pub mod video;

/// A value, or the plain cause of failure, which the caller joins with the file's name.
pub type Outcome<T> = Result<T, String>;

/// The newest `format_version` that this program reads, and the one that it writes.
pub const FORMAT_VERSION: u32 = 1;

/// What GIS programs show as the name of our coordinate system.
const SITE_CRS_NAME: &str = "hopmap site frame";
