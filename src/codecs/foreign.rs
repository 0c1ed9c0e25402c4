//! Loading ground that comes from elsewhere: a point cloud, a mesh or an elevation model.

use std::path::{Path, PathBuf};

use hopmap_base::error::{Error, Result};
use hopmap_data::cloud::{Cloud, bounding_box};
use hopmap_data::mesh::Mesh;
use hopmap_data::surface::ElevationModel;
use hopmap_formats::crs::{Crs, GivenUnits, MapFrame};
use hopmap_formats::{Outcome, files};
use nalgebra::{Isometry3, Point2, Point3, Vector3};

use crate::cloud::{MAX_FILE_BYTES, decode_cloud};
use crate::elevation::Sidecars;
use crate::{elevation, las, obj, ply};

/// Heights beyond this are radii of a body. Rasters of single precision would round them, so they get a datum.
const MAX_HEIGHT_M: f64 = 3e4;

pub struct ForeignGround {
    /// The ground in the file's own coordinates and units.
    pub surface: Surface,
    pub crs: Crs,
}

pub enum Surface {
    Model(ElevationModel),
    Cloud(Cloud),
    Mesh(Mesh),
}

impl ForeignGround {
    /// Reads a PLY, LAS or LAZ cloud, a PLY or OBJ mesh, or a GeoTIFF elevation model.
    pub fn read(path: &Path) -> Result<Self> {
        Self::of_bytes(path, &read_bytes(path)?)
    }

    /// The same as [`Self::read`], for a caller that has the file's bytes already.
    pub fn of_bytes(path: &Path, bytes: &[u8]) -> Result<Self> {
        let beside = |ending: &str| {
            let path = PathBuf::from([path.as_os_str(), ending.as_ref()].join("".as_ref()));
            (elevation::is_tiff(bytes) && path.exists()).then(|| read_bytes(&path)).transpose()
        };
        let sidecars = Sidecars { mask: beside(".msk")?, metadata: beside(".aux.xml")? };
        Self::decode(bytes, &sidecars).map_err(|cause| Error::input(path, cause))
    }

    fn decode(bytes: &[u8], sidecars: &Sidecars) -> Outcome<Self> {
        let (surface, crs) = if elevation::is_tiff(bytes) {
            elevation::decode(bytes, sidecars).map(|(model, crs)| (Surface::Model(model), crs))?
        } else if obj::is_obj(bytes) {
            let mut crs = Crs::unstated();
            crs.system.xy_unit_m = Some(Err("an OBJ file states none".into()));
            (Surface::of_mesh(obj::decode(bytes)?), crs)
        } else if bytes.starts_with(b"ply")
            && let triangles = ply::decode_triangles(bytes)?
            && !triangles.is_empty()
            // Only a cloud carries the sigmas of its heights.
            && let Cloud { points: vertices, height_sigmas: None, .. } = ply::decode(bytes)?
        {
            (Surface::of_mesh(Mesh { vertices, triangles }.checked()?), Crs::unstated())
        } else {
            let name_all_formats = |cause: String| cause.replace("point cloud", "point cloud, nor a mesh or a GeoTIFF");
            let cloud = decode_cloud(bytes).map_err(name_all_formats)?;
            (Surface::Cloud(cloud), las::decode_crs(bytes).unwrap_or_else(Crs::unstated))
        };
        Ok(Self { surface, crs })
    }

    /// The frame of true metres for the ground within `reach_m` of a place of the file.
    pub fn frame_at(&self, given: GivenUnits, centre: &Point2<f64>, reach_m: f64) -> Outcome<MapFrame> {
        let frame = MapFrame::new(&self.crs.system, given, centre, reach_m)?;
        let some_height_m = frame.z_unit_m
            * match &self.surface {
                Surface::Model(model) => model.datum,
                surface => surface.points().first().map_or(0.0, |point| point.z),
            };
        Ok(MapFrame { datum_m: if some_height_m.abs() > MAX_HEIGHT_M { some_height_m.round() } else { 0.0 }, ..frame })
    }
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    files::read_at_most_detailed(path, MAX_FILE_BYTES).map_err(|fault| Error::input(path, fault))
}

impl Surface {
    /// The lowest and the highest corner as seen from above, in the surface's own units.
    pub fn bounds(&self) -> Option<(Point2<f64>, Point2<f64>)> {
        match self {
            Self::Model(model) => bounding_box(model.corners_m()),
            other => bounding_box(other.points().iter().map(|point| point.xy())),
        }
    }

    fn of_mesh(mesh: Mesh) -> Self {
        if mesh.triangles.is_empty() { Self::Cloud(vertices_of(mesh)) } else { Self::Mesh(mesh) }
    }

    /// A cloud's points or a mesh's vertices.
    pub fn points(&self) -> &[Point3<f64>] {
        match self {
            Self::Model(_) => &[],
            Self::Cloud(cloud) => &cloud.points,
            Self::Mesh(mesh) => &mesh.vertices,
        }
    }

    /// The points, or `None` for an elevation model.
    pub fn into_cloud(self) -> Option<Cloud> {
        match self {
            Self::Model(_) => None,
            Self::Cloud(cloud) => Some(cloud),
            Self::Mesh(mesh) => Some(vertices_of(mesh)),
        }
    }

    pub fn in_frame(self, frame: &MapFrame) -> Self {
        let Self::Model(ElevationModel { heights, datum, map_from_pixel }) = self else {
            let keeps_normals = !frame.is_scaled() && frame.z_unit_m == 1.0;
            return self.moved(keeps_normals, |point| frame.local_m(point));
        };
        Self::Model(ElevationModel {
            heights: heights.map(|&height| (f64::from(height) * frame.z_unit_m) as f32),
            datum: datum * frame.z_unit_m - frame.datum_m,
            map_from_pixel: frame.local_from_file * map_from_pixel,
        })
    }

    /// A cloud without its normals, or a mesh, at this many times its size.
    pub fn scaled(self, factor: f64) -> Self {
        self.moved(false, |point| point * factor)
    }

    /// A cloud without its normals, or a mesh, in another frame.
    pub fn seen_from(self, old_from_new: &Isometry3<f64>) -> Self {
        self.moved(false, |point| old_from_new.inverse_transform_point(point))
    }

    /// The mean of the finite points.
    pub fn middle(&self) -> Vector3<f64> {
        self.finite_points().sum::<Vector3<f64>>() / self.finite_points().count() as f64
    }

    /// Whether all finite points lie inside this sphere.
    pub fn lies_within(&self, centre: &Vector3<f64>, radius: f64) -> bool {
        self.finite_points().all(|point| (point - centre).norm() < radius)
    }

    fn finite_points(&self) -> impl Iterator<Item = Vector3<f64>> {
        self.points().iter().map(|point| point.coords).filter(|point| point.sum().is_finite())
    }

    /// Moves each point of a cloud or a mesh.
    fn moved(mut self, keeps_normals: bool, new_from_old: impl Fn(&Point3<f64>) -> Point3<f64>) -> Self {
        let points = match &mut self {
            Self::Model(_) => &mut Vec::new(),
            Self::Cloud(Cloud { points, normals, .. }) => {
                normals.take_if(|_| !keeps_normals);
                points
            }
            Self::Mesh(mesh) => &mut mesh.vertices,
        };
        points.iter_mut().for_each(|point| *point = new_from_old(point));
        self
    }
}

fn vertices_of(Mesh { vertices: mut points, .. }: Mesh) -> Cloud {
    points.retain(|point| point.iter().all(|at| at.is_finite()));
    Cloud { points, ..Cloud::default() }
}
