//! The formats of settings, labels, calibrations, coordinate systems and archives: bytes in, values out, and back.
//!
//! Pixels and points are left to `hopmap_codecs`. Only `files` touches the disk.

pub mod archive;
pub mod built_in;
pub mod calibration;
pub mod crs;
pub mod exif;
pub mod files;
pub mod gdal;
pub mod label;
pub mod path;
pub mod stereographic;
pub mod text;
pub mod time;
pub mod toml_file;
pub mod video;

/// A value, or the plain cause of failure, which the caller joins with the file's name.
pub type Outcome<T> = Result<T, String>;

/// The newest `format_version` that this program reads, and the one that it writes.
pub const FORMAT_VERSION: u32 = 1;

/// What GIS programs show as the name of our coordinate system.
pub const SITE_CRS_NAME: &str = "hopmap site frame";
