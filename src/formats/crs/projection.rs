//! A map projection, and where on its body a place of the map lies.

use nalgebra::{Point2, Point3, Vector2};
use proj4rs::Proj;

use super::units::plain;
use crate::Outcome;

/// A part of a method's name in any dialect, and PROJ's name for it. The first that fits holds.
const METHODS: [(&str, &str); 32] = [
    ("mercatorspherical", "spherical"),
    ("pseudomercator", "webmerc"),
    ("auxiliarysphere", "webmerc"),
    ("transversemercator", "tmerc"),
    ("gausskruger", "tmerc"),
    ("mercator", "merc"),
    ("polarstereographic", "polar"),
    ("stereographicnorthpole", "polar"),
    ("stereographicsouthpole", "polar"),
    ("obliquestereographic", "sterea"),
    ("doublestereographic", "sterea"),
    ("stereographic", "stere"),
    ("conformalconic", "lcc"),
    ("conicconformal", "lcc"),
    ("albers", "aea"),
    ("azimuthalequalarea", "laea"),
    ("azimuthalequidistant", "aeqd"),
    ("cylindricalequalarea", "cea"),
    ("behrmann", "behrmann"),
    ("equirectangular", "eqc"),
    ("equidistantcylindrical", "eqc"),
    ("simplecylindrical", "eqc"),
    ("platecarree", "eqc"),
    ("equidistantconic", "eqdc"),
    ("cassini", "cass"),
    ("polyconic", "poly"),
    ("sinusoidal", "sinu"),
    ("orthographic", "ortho"),
    ("gnomonic", "gnom"),
    ("miller", "mill"),
    ("mollweide", "moll"),
    ("equalearth", "eqearth"),
];
/// Methods that serve only the survey of one country on Earth, which is laid out to be true to scale.
const SURVEYS: [&str; 19] = [
    "obliquemercator",
    "rectifiedskew",
    "swiss",
    "krovak",
    "colombia",
    "newzealand",
    "laborde",
    "tunisia",
    "guam",
    "local",
    "igac",
    "southorient",
    "westorient",
    "hyperbolic",
    "nearconformal",
    "belgium",
    "variantc",
    "zoned",
    "1spvariantb",
];

/// Angles are degrees. Longitudes run from the projection's own prime meridian.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Parameters {
    pub latitude_deg: Option<f64>,
    pub longitude_deg: f64,
    pub parallels_deg: [Option<f64>; 2],
    pub scale: Option<f64>,
    pub false_origin_m: [f64; 2],
    /// Whether x grows to the west, as on many maps of other bodies.
    pub is_west_positive: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ellipsoid {
    pub radius_m: f64,
    pub flattening: f64,
}

impl Ellipsoid {
    pub const EARTH: Self = Self { radius_m: 6_378_137.0, flattening: 1.0 / 298.257_223_563 };

    /// An inverse flattening of zero stands for a sphere.
    pub fn new(radius_m: f64, inverse_flattening: f64) -> Self {
        Self { radius_m, flattening: if inverse_flattening == 0.0 { 0.0 } else { inverse_flattening.recip() } }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Projection {
    pub name: String,
    pub ellipsoid: Ellipsoid,
    pub is_west_positive: bool,
    /// In PROJ's syntax, without the ellipsoid and the false origin.
    definition: String,
    false_origin_m: Vector2<f64>,
    /// What the map's lengths are of those that the definition gives.
    scale: f64,
}

impl Projection {
    /// `None` for a survey's grid. The error names a method that is not known.
    pub fn new(name: &str, parameters: Parameters, ellipsoid: Ellipsoid) -> Option<Outcome<Self>> {
        let key = plain(name);
        if SURVEYS.iter().any(|part| key.contains(part)) {
            let is_near = |ratio: f64| (ratio - 1.0).abs() < 0.005;
            let is_survey =
                is_near(ellipsoid.radius_m / Ellipsoid::EARTH.radius_m) && parameters.scale.is_none_or(is_near);
            return (!is_survey).then(|| Err(format!("`{name:.60}`")));
        }
        let Parameters {
            latitude_deg,
            longitude_deg,
            parallels_deg,
            scale,
            false_origin_m: [x_m, y_m],
            is_west_positive,
        } = parameters;
        let angles_deg = [latitude_deg, parallels_deg[0], parallels_deg[1], Some(longitude_deg / 4.0)];
        let is_sound = angles_deg.iter().flatten().all(|angle_deg| angle_deg.abs() <= 90.000_001)
            && (1.0..1e9).contains(&ellipsoid.radius_m)
            && (0.0..0.5).contains(&ellipsoid.flattening)
            && scale.is_none_or(|scale| (1e-3..1e3).contains(&scale))
            && x_m.hypot(y_m) < 1e12;
        let Some(&(_, method)) = METHODS.iter().find(|(part, _)| key.contains(part)).filter(|_| is_sound) else {
            return Some(Err(format!("`{name:.60}`")));
        };
        let definition = format!("{} +lon_0={longitude_deg}", shape(method, parameters));
        // EPSG's spherical Mercator takes the radius of the conformal sphere at the equator, which is the polar one.
        let scale = if method == "spherical" { 1.0 - ellipsoid.flattening } else { 1.0 };
        let (name, false_origin_m) = (format!("{name:.60}"), Vector2::new(x_m, y_m));
        Some(Ok(Self { name, ellipsoid, is_west_positive, definition, false_origin_m, scale }))
    }

    /// The map on the same ellipsoid that is true to scale and to angles around one place, with north up.
    pub fn centred_on(&self, latitude_deg: f64, longitude_deg: f64) -> Self {
        let definition = format!("+proj=stere +lat_0={latitude_deg} +lon_0={longitude_deg} +k=1");
        Self { definition, is_west_positive: false, false_origin_m: Vector2::zeros(), scale: 1.0, ..self.clone() }
    }

    /// The same place on another map of the same ellipsoid; `None` beyond the edge of either.
    pub fn on_map_of(&self, other: &Self, place_m: &Point2<f64>) -> Option<Point2<f64>> {
        let there_m = self.transformed(&other.definition, place_m)? * other.scale + other.false_origin_m;
        Some(other.signed(there_m).into())
    }

    /// The system in PROJ's syntax; `None` if that cannot state its scale.
    pub fn proj_string(&self, unit_m: f64) -> Option<String> {
        let (origin_m, axes) = (self.false_origin_m, if self.is_west_positive { "wnu" } else { "enu" });
        let frame = format!("+x_0={} +y_0={} +axis={axes} +to_meter={unit_m}", origin_m.x, origin_m.y);
        (self.scale == 1.0).then(|| format!("{} {} {frame}", self.definition, self.body()))
    }

    fn body(&self) -> String {
        let Ellipsoid { radius_m, flattening } = self.ellipsoid;
        format!("+a={radius_m} +b={}", radius_m * (1.0 - flattening))
    }

    fn signed(&self, place_m: Vector2<f64>) -> Vector2<f64> {
        Vector2::new(if self.is_west_positive { -place_m.x } else { place_m.x }, place_m.y)
    }

    /// A place of this map in the system that another definition gives.
    fn transformed(&self, definition: &str, place_m: &Point2<f64>) -> Option<Vector2<f64>> {
        let [from, to] =
            [&self.definition, definition].map(|own| Proj::from_proj_string(&format!("{own} {}", self.body())).ok());
        let own_m = (self.signed(place_m.coords) - self.false_origin_m) / self.scale;
        let (x, y) = proj4rs::adaptors::transform_xy(&from?, &to?, own_m.x, own_m.y).ok()?;
        (x + y).is_finite().then(|| Vector2::new(x, y))
    }

    /// From a place of the map to one on the ellipsoid, about the body's centre; `None` beyond the map's edge.
    pub fn on_body_m(&self, place_m: &Point2<f64>) -> Option<Point3<f64>> {
        let Ellipsoid { radius_m, flattening } = self.ellipsoid;
        let [longitude, latitude]: [f64; 2] = self.transformed("+proj=longlat", place_m)?.into();
        let squashed = (1.0 - flattening).powi(2);
        let normal_m = radius_m / (latitude.cos().powi(2) + squashed * latitude.sin().powi(2)).sqrt();
        let outward_m = normal_m * latitude.cos();
        let z_m = normal_m * squashed * latitude.sin();
        (latitude.abs() <= 90.000_001_f64.to_radians())
            .then(|| Point3::new(outward_m * longitude.cos(), outward_m * longitude.sin(), z_m))
    }
}

/// The method with its latitudes and its scale, which each takes in its own way.
fn shape(method: &str, Parameters { latitude_deg, parallels_deg: [first, second], scale, .. }: Parameters) -> String {
    let [latitude, first, second] = [latitude_deg, first, second].map(|angle| angle.map(|deg| deg.clamp(-90.0, 90.0)));
    let (origin, scale) = (latitude.unwrap_or(0.0), scale.unwrap_or(1.0));
    match (method, first.or(latitude).unwrap_or(0.0)) {
        ("polar", parallel) if parallel.abs() > 89.999 => format!("+proj=stere +lat_0={} +k={scale}", parallel.round()),
        ("polar", parallel) => format!("+proj=stere +lat_0={} +lat_ts={parallel}", 90_f64.copysign(parallel)),
        ("merc" | "cea", parallel) if parallel != 0.0 => format!("+proj={method} +lat_ts={parallel}"),
        ("spherical", _) => "+proj=webmerc".into(),
        ("behrmann", _) => "+proj=cea +lat_ts=30".into(),
        ("eqc", _) => format!("+proj=eqc +lat_0={origin} +lat_ts={}", first.unwrap_or(0.0)),
        ("lcc" | "aea" | "eqdc", parallel) => {
            let second = second.unwrap_or(parallel);
            format!("+proj={method} +lat_0={origin} +lat_1={parallel} +lat_2={second} +k={scale}")
        }
        _ => format!("+proj={method} +lat_0={origin} +k={scale}"),
    }
}
