//! A map projection, and where on its body a place of the map lies.

use nalgebra::{Point2, Point3};
use proj4rs::Proj;

use super::units::plain;
use crate::Outcome;

/// A part of a method's name in any dialect, and PROJ's name for it. The first that fits holds.
const METHODS: [(&str, &str); 31] = [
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
    /// In PROJ's syntax, without the ellipsoid.
    definition: String,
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
        let Parameters { latitude_deg, longitude_deg, parallels_deg, scale, false_origin_m: [x_m, y_m] } = parameters;
        let angles_deg = [latitude_deg, parallels_deg[0], parallels_deg[1], Some(longitude_deg / 4.0)];
        let is_sound = angles_deg.iter().flatten().all(|angle_deg| angle_deg.abs() <= 90.000_001)
            && (1.0..1e9).contains(&ellipsoid.radius_m)
            && (0.0..0.5).contains(&ellipsoid.flattening)
            && scale.is_none_or(|scale| (1e-3..1e3).contains(&scale))
            && x_m.hypot(y_m) < 1e12;
        let Some(&(_, method)) = METHODS.iter().find(|(part, _)| key.contains(part)).filter(|_| is_sound) else {
            return Some(Err(format!("`{name:.60}`")));
        };
        let definition = format!("{} +lon_0={longitude_deg} +x_0={x_m} +y_0={y_m}", shape(method, parameters));
        Some(Ok(Self { name: format!("{name:.60}"), ellipsoid, definition }))
    }

    /// From a place of the map to one on the ellipsoid, about the body's centre; `None` beyond the map's edge.
    pub fn on_body_m(&self, place_m: &Point2<f64>) -> Option<Point3<f64>> {
        let Ellipsoid { radius_m, flattening } = self.ellipsoid;
        let body = format!("+a={radius_m} +b={}", radius_m * (1.0 - flattening));
        let [map, globe] =
            [&self.definition, "+proj=longlat"].map(|own| Proj::from_proj_string(&format!("{own} {body}")).ok());
        let (longitude, latitude) = proj4rs::adaptors::transform_xy(&map?, &globe?, place_m.x, place_m.y).ok()?;
        let squashed = (1.0 - flattening).powi(2);
        let normal_m = radius_m / (latitude.cos().powi(2) + squashed * latitude.sin().powi(2)).sqrt();
        let outward_m = normal_m * latitude.cos();
        let z_m = normal_m * squashed * latitude.sin();
        (latitude.abs() <= 90.000_001_f64.to_radians() && longitude.is_finite())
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
        ("behrmann", _) => "+proj=cea +lat_ts=30".into(),
        ("eqc", _) => format!("+proj=eqc +lat_0={origin} +lat_ts={}", first.unwrap_or(0.0)),
        ("lcc" | "aea" | "eqdc", parallel) => {
            let second = second.unwrap_or(parallel);
            format!("+proj={method} +lat_0={origin} +lat_1={parallel} +lat_2={second} +k={scale}")
        }
        _ => format!("+proj={method} +lat_0={origin} +k={scale}"),
    }
}
