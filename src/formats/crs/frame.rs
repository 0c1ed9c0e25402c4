//! True metres around one place of a map.

use nalgebra::{Affine2, Matrix2, Matrix3x2, Matrix4, Point2, Point3, Translation2, Vector2};

use super::projection::Projection;
use super::system::{GivenUnits, Kind, System};
use crate::Outcome;

/// A scale within this share of 1 is left as it is. That of a UTM zone is.
const TRUE_TO_SCALE: f64 = 0.002;
/// The scale may change by this share over the ground that is used.
const MAX_SCALE_CHANGE: f64 = 0.02;
/// The step of the finite differences, as a share of the body's radius.
const STEP_RADII: f64 = 1e-6;
/// Two systems are the same if they put a place this close together.
const SAME_PLACE_M: f64 = 0.5;

/// A frame with z up, in which lengths and angles are those on the ground. One place keeps its x and y, and +x keeps
/// its direction, unless it points west.
#[derive(Clone, Debug, PartialEq)]
pub struct MapFrame {
    pub local_from_file: Affine2<f64>,
    pub xy_unit_m: f64,
    /// It is negative for depths.
    pub z_unit_m: f64,
    /// The height that is zero in this frame.
    pub datum_m: f64,
    /// What was converted, in words.
    pub notes: Vec<String>,
}

impl MapFrame {
    /// The frame at `centre`, for the ground within `reach_m` of it.
    pub fn new(system: &System, given: GivenUnits, centre: &Point2<f64>, reach_m: f64) -> Outcome<Self> {
        let (xy_unit_m, z_unit_m) = system.units_m(given)?;
        let mut notes = Vec::new();
        let ground_from_map = match &system.kind {
            Kind::Projected(Ok(projection)) => {
                let mut scale = steady_scale(projection, &(centre * xy_unit_m), reach_m)?;
                if scale != Matrix2::identity() {
                    notes.push(format!(
                        "a metre of the file's {} projection is {:.4} m of ground along x and {:.4} m along y; \
                         lengths, slopes and headings are those on the ground",
                        projection.name,
                        scale.column(0).norm(),
                        scale.column(1).norm()
                    ));
                }
                if projection.is_west_positive {
                    notes.push("the file's x grows to the west; headings count from the east, anticlockwise".into());
                    scale.row_mut(0).neg_mut();
                }
                scale
            }
            Kind::Projected(Err(name)) if given.xy_m.is_none() => {
                return Err(format!(
                    "the scale of its projection is not known ({name}); reproject it, or give the length on the \
                     ground of a unit of x and y with --unit"
                ));
            }
            Kind::Geocentric => return Err("its x and y are about the body's centre, not metres on a map".into()),
            _ => Matrix2::identity(),
        };
        if xy_unit_m != 1.0 {
            notes.push(format!("x and y stay in the file's unit of {xy_unit_m} m; all else is in metres"));
        }
        if z_unit_m != 1.0 {
            notes.push(format!("the file's heights are converted to metres, at {z_unit_m} m a unit"));
        }
        let linear = ground_from_map * xy_unit_m;
        let local_from_file =
            Translation2::from(centre - linear * centre) * Affine2::from_matrix_unchecked(linear.to_homogeneous());
        Ok(Self { local_from_file, xy_unit_m, z_unit_m, datum_m: 0.0, notes })
    }

    /// Whether x and y differ from the file's.
    pub fn is_scaled(&self) -> bool {
        self.local_from_file != Affine2::identity()
    }

    pub fn file_from_local(&self) -> Affine2<f64> {
        self.local_from_file.inverse()
    }

    pub fn local_m(&self, point: &Point3<f64>) -> Point3<f64> {
        (self.local_from_file * point.xy()).coords.push(point.z * self.z_unit_m - self.datum_m).into()
    }

    /// [`Self::local_m`] as a matrix.
    pub fn to_homogeneous(&self) -> Matrix4<f64> {
        let mut matrix = self.local_from_file.matrix().insert_row(2, 0.0).insert_column(2, 0.0);
        (matrix.m33, matrix.m34) = (self.z_unit_m, -self.datum_m);
        matrix
    }

    /// The file's x and y, and the height in metres.
    pub fn in_file(&self, point_m: &Point3<f64>) -> Point3<f64> {
        (self.file_from_local() * point_m.xy()).coords.push(point_m.z + self.datum_m).into()
    }
}

impl System {
    /// Whether both systems say what a place of their files is, and say different things.
    pub fn contradicts(&self, other: &Self, place: &Point2<f64>) -> bool {
        let [own_m, other_m] = [self, other].map(|it| it.xy_unit_m.clone().and_then(Result::ok).unwrap_or(1.0));
        match (&self.kind, &other.kind) {
            (Kind::Projected(Ok(ours)), Kind::Projected(Ok(theirs))) => {
                let both = ours.on_body_m(&(place * own_m)).zip(theirs.on_body_m(&(place * other_m)));
                both.is_none_or(|(ours_m, theirs_m)| (ours_m - theirs_m).norm() > SAME_PLACE_M)
            }
            (_, Kind::Geographic | Kind::Geocentric) => self.kind != other.kind,
            _ => self.xy_unit_m.is_some() && other.xy_unit_m.is_some() && (own_m / other_m - 1.0).abs() > 1e-9,
        }
    }
}

fn steady_scale(projection: &Projection, centre_m: &Point2<f64>, reach_m: f64) -> Outcome<Matrix2<f64>> {
    let name = &projection.name;
    let scale =
        scale_at(projection, centre_m).ok_or_else(|| format!("the place lies outside its {name} projection"))?;
    let map_from_ground = scale.try_inverse().unwrap_or_default();
    let is_alike = |way: Vector2<f64>| {
        let there = scale_at(projection, &(centre_m + map_from_ground * way * reach_m));
        there.is_some_and(|there| (there * map_from_ground - Matrix2::identity()).amax() < MAX_SCALE_CHANGE)
    };
    if ![Vector2::x(), Vector2::y()].into_iter().all(|way| is_alike(way) && is_alike(-way)) {
        return Err(format!(
            "the scale of its {name} projection changes by over {}% within {reach_m:.0} m; reproject it first",
            100.0 * MAX_SCALE_CHANGE
        ));
    }
    Ok(if (scale - Matrix2::identity()).amax() < TRUE_TO_SCALE { Matrix2::identity() } else { scale })
}

/// From steps on the map to steps on the ground. It is the triangular root of the metric, so it leaves +x unturned.
fn scale_at(projection: &Projection, place_m: &Point2<f64>) -> Option<Matrix2<f64>> {
    let step_m = STEP_RADII * projection.ellipsoid.radius_m;
    let along = |way: Vector2<f64>| {
        let [ahead, behind] = [step_m, -step_m].map(|step_m| projection.on_body_m(&(place_m + way * step_m)));
        Some((ahead? - behind?) / (2.0 * step_m))
    };
    let jacobian = Matrix3x2::from_columns(&[along(Vector2::x())?, along(Vector2::y())?]);
    let mut root = jacobian.tr_mul(&jacobian).cholesky()?.l().transpose();
    // Rounding must not make a conformal map's cells oblong or skew.
    if (root - Matrix2::identity() * root.m11).amax() < 1e-4 * root.m11 {
        root = Matrix2::identity() * root.m11;
    } else if root.m12.abs() < 1e-4 * root.m11 {
        root.m12 = 0.0;
    }
    Some(root).filter(|root| root.diagonal().iter().all(|scale| (1e-3..1e3).contains(scale)))
}
