//! Loading ground that comes from elsewhere: a point cloud or an elevation model.

use std::path::Path;

use crate::data::cloud::Cloud;
use crate::data::surface::ElevationModel;
use crate::error::Result;
use crate::formats::cloud::decode_cloud;
use crate::formats::crs::Crs;
use crate::formats::{Outcome, elevation, files, las};

pub struct ForeignGround {
    /// The ground in the file's own coordinates and units.
    pub surface: Surface,
    pub stated_crs: Option<Crs>,
}

pub enum Surface {
    Model(ElevationModel),
    Cloud(Cloud),
}

impl ForeignGround {
    /// Reads a PLY, LAS or LAZ cloud, or a GeoTIFF elevation model.
    ///
    /// `other_formats` names what the caller accepts besides a cloud. It follows "point cloud, " in the refusal of a
    /// file of no known format.
    pub fn read(path: &Path, other_formats: &str) -> Result<Self> {
        files::read_as(path, |bytes| Self::decode(bytes, other_formats))
    }

    /// The same as [`Self::read`], for a caller that has the file's bytes already.
    pub fn decode(bytes: &[u8], other_formats: &str) -> Outcome<Self> {
        if elevation::is_tiff(bytes) {
            let (model, stated_crs) = elevation::decode(bytes)?;
            return Ok(Self { surface: Surface::Model(model), stated_crs });
        }
        let name_all_formats = |cause: String| cause.replace("point cloud", &format!("point cloud, {other_formats}"));
        let cloud = decode_cloud(bytes).map_err(name_all_formats)?;
        Ok(Self { surface: Surface::Cloud(cloud), stated_crs: las::decode_crs(bytes) })
    }
}
