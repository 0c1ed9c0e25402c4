//! GeoTIFF's keys (OGC 19-008r4), which LAS files before 1.4 use too. The tiff crate does not interpret them.

use tiff::tags::Tag;

use super::projection::{Ellipsoid, Parameters, Projection};
use super::system::{Kind, System};
use super::units::{self, StatedUnit};
use super::wkt;

const MODEL_TYPE: u16 = 1024;
const RASTER_TYPE: u16 = 1025;
const CITATION: u16 = 1026;
const GEOGRAPHIC_CODE: u16 = 2048;
const ELLIPSOID_UNIT: u16 = 2052;
const ANGULAR_UNIT: u16 = 2054;
const SEMI_AXES: [u16; 2] = [2057, 2058];
const INVERSE_FLATTENING: u16 = 2059;
const PROJECTED_CODE: u16 = 3072;
const PROJECTED_CITATION: u16 = 3073;
const ZONE_CODE: u16 = 3074;
const METHOD_CODE: u16 = 3075;
/// The key after a unit's holds the length of one that has no code.
const LINEAR_UNIT: u16 = 3076;
const VERTICAL_CODE: u16 = 4096;
const VERTICAL_UNIT: u16 = 4099;

pub const USER_DEFINED: u16 = 32767;
const PROJECTED: u16 = 1;
const GEOGRAPHIC: u16 = 2;
const GEOCENTRIC: u16 = 3;
const PIXEL_IS_AREA: u16 = 1;
const PIXEL_IS_POINT: u16 = 2;
const METRE: u16 = 9001;
const RADIAN: u16 = 9101;
const GRAD: u16 = 9105;
/// The zones of the State Plane and UTM grids, which are true to scale.
const SURVEY_ZONES: std::ops::RangeInclusive<u16> = 10_000..=16_160;
const WKT_MARK: &str = "ESRI PE String = ";

/// The methods by their codes, from 1 on.
const METHODS: [&str; 28] = [
    "Transverse Mercator",
    "Modified Alaska",
    "Oblique Mercator",
    "Laborde",
    "Rosenmund's Oblique Mercator",
    "Spherical Oblique Mercator",
    "Mercator",
    "Lambert Conformal Conic",
    "Lambert Conformal Conic",
    "Lambert Azimuthal Equal Area",
    "Albers Equal Area",
    "Azimuthal Equidistant",
    "Equidistant Conic",
    "Stereographic",
    "Polar Stereographic",
    "Oblique Stereographic",
    "Equirectangular",
    "Cassini-Soldner",
    "Gnomonic",
    "Miller Cylindrical",
    "Orthographic",
    "Polyconic",
    "Robinson",
    "Sinusoidal",
    "Van der Grinten",
    "New Zealand Map Grid",
    "Transverse Mercator South Oriented",
    "Cylindrical Equal Area",
];
/// GDAL's code for Hotine's method with the origin at its centre.
const HOTINE: u16 = 9815;

#[derive(Clone, Debug, PartialEq)]
pub struct Keys {
    /// Each key's number, the tag that holds its value (or 0), a count, and the value or offset.
    rows: Vec<[u16; 4]>,
    pub doubles: Vec<f64>,
    pub ascii: String,
}

impl Keys {
    /// Reads the three tags; `None` if there are no keys.
    pub fn decode(directory: &[u16], doubles: Vec<f64>, ascii: String) -> Option<Self> {
        let rows: Vec<_> = directory.as_chunks::<4>().0.iter().skip(1).filter(|row| row[0] != 0).copied().collect();
        (!rows.is_empty()).then_some(Self { rows, doubles, ascii })
    }

    /// A system that has a name, and these keys with codes and with numbers.
    pub fn new(name: &str, codes: &[(u16, u16)], numbers: &[(u16, f64)]) -> Self {
        let plain = name.chars().map(|letter| if letter.is_ascii() && letter != '\0' { letter } else { '?' });
        let ascii: String = plain.take(usize::from(u16::MAX) - 1).chain(['|']).collect();
        let citation = [CITATION, Tag::GeoAsciiParamsTag.to_u16(), ascii.len() as u16, 0];
        let coded = codes.iter().map(|&(key, code)| [key, 0, 1, code]);
        let numbered = (0..).zip(numbers).map(|(at, &(key, _))| [key, Tag::GeoDoubleParamsTag.to_u16(), 1, at]);
        let rows = [citation].into_iter().chain(coded).chain(numbered).collect();
        Self { rows, doubles: numbers.iter().map(|&(_, number)| number).collect(), ascii }
    }

    /// A system in metres that is known only by its name.
    pub(super) fn cited(name: &str) -> Self {
        Self::new(name, &[(MODEL_TYPE, USER_DEFINED), (LINEAR_UNIT, METRE)], &[])
    }

    pub(super) fn of_wkt(text: &str) -> Self {
        let mut keys = Self::new(&format!("{WKT_MARK}{text}"), &[(MODEL_TYPE, USER_DEFINED)], &[]);
        keys.rows[0][0] = PROJECTED_CITATION;
        keys.in_unit(wkt::system(text).xy_unit_m.and_then(Result::ok).unwrap_or(1.0))
    }

    pub(super) fn coded(code: u16) -> Self {
        let rows = vec![[MODEL_TYPE, 0, 1, PROJECTED], [PROJECTED_CODE, 0, 1, code]];
        Self { rows, doubles: Vec::new(), ascii: String::new() }
    }

    /// The same keys with this unit of x and y.
    pub(super) fn in_unit(&self, length_m: f64) -> Self {
        let mut keys = self.clone();
        keys.rows.retain(|row| ![LINEAR_UNIT, LINEAR_UNIT + 1].contains(&row[0]));
        keys.rows.push([LINEAR_UNIT, 0, 1, if length_m == 1.0 { METRE } else { USER_DEFINED }]);
        if length_m != 1.0 {
            keys.rows.push([LINEAR_UNIT + 1, Tag::GeoDoubleParamsTag.to_u16(), 1, keys.doubles.len() as u16]);
            keys.doubles.push(length_m);
        }
        keys
    }

    /// The EPSG code or the well-known text that the keys hold, if any.
    pub(super) fn code_or_wkt(&self) -> Option<String> {
        let code = self.code(PROJECTED_CODE).filter(|&code| code < USER_DEFINED).map(|code| format!("EPSG:{code}"));
        code.or_else(|| Some(self.ascii.split_once(WKT_MARK)?.1.split('|').next()?.to_owned()))
    }

    /// Whether a raster's tie point is the centre of a cell and not its corner.
    pub fn ties_centres(&self) -> bool {
        self.code(RASTER_TYPE) == Some(PIXEL_IS_POINT)
    }

    pub fn has_vertical_system(&self) -> bool {
        self.rows.iter().any(|row| (VERTICAL_CODE..=VERTICAL_UNIT).contains(&row[0]))
    }

    /// The key directory of a raster that is tied by its corner.
    pub fn directory(&self) -> Vec<u16> {
        let mut rows: Vec<_> = self.rows.iter().filter(|row| row[0] != RASTER_TYPE).copied().collect();
        rows.push([RASTER_TYPE, 0, 1, PIXEL_IS_AREA]);
        rows.sort_unstable();
        // The header gives the directory's version, the keys' revision 1.0, and their count.
        [[1, 1, 0, rows.len() as u16]].into_iter().chain(rows).flatten().collect()
    }

    pub(super) fn system(&self) -> System {
        let mut system = self.horizontal();
        system.xy_unit_m = self.unit_m(LINEAR_UNIT).or(system.xy_unit_m);
        // The first GeoTIFF had codes of its own for vertical systems, which state no unit.
        if let Some(code) = self.listed(VERTICAL_CODE).filter(|code| !matches!(code, 5001..=5033 | 5101..=5106)) {
            let listed = wkt::of_code(code).map(wkt::system);
            system.is_depth = listed.as_ref().is_some_and(|listed| listed.is_depth);
            system.z_unit_m = listed.map_or_else(|| Some(Err(format!("EPSG:{code}"))), |listed| listed.z_unit_m);
        }
        // It is usual to state feet beside the code of a system in metres.
        let keyed_m = self.unit_m(VERTICAL_UNIT);
        system
            .z_unit_m
            .take_if(|listed_m| keyed_m.is_some() && listed_m.as_ref().ok().is_none_or(|&unit_m| unit_m == 1.0));
        system.with_z_unit(keyed_m)
    }

    fn horizontal(&self) -> System {
        let cited = [PROJECTED_CITATION, CITATION].into_iter().find_map(|key| self.text(key)?.split_once(WKT_MARK));
        let of_kind = |kind| System { kind, ..System::default() };
        let has = |keys: &[u16]| self.rows.iter().any(|row| keys.contains(&row[0]));
        match (self.code(MODEL_TYPE), self.listed(PROJECTED_CODE), cited) {
            (Some(GEOGRAPHIC), ..) => of_kind(Kind::Geographic),
            (Some(GEOCENTRIC), ..) => System { xy_unit_m: self.unit_m(ELLIPSOID_UNIT), ..of_kind(Kind::Geocentric) },
            (_, Some(code), _) if wkt::of_code(code).is_some() => wkt::system(wkt::of_code(code).unwrap_or_default()),
            (_, _, Some((_, text))) => wkt::system(text),
            _ if self.listed(METHOD_CODE).is_some() => of_kind(self.projection()),
            (_, Some(code), _) => System::unknown(format!("EPSG:{code}")),
            _ if self.listed(ZONE_CODE).is_some_and(|code| !SURVEY_ZONES.contains(&code)) => {
                of_kind(Kind::Projected(Err(format!("EPSG:{}", self.code(ZONE_CODE).unwrap_or_default()))))
            }
            (Some(PROJECTED), ..) => System::default(),
            _ if has(&[GEOGRAPHIC_CODE, ANGULAR_UNIT]) && !has(&[ZONE_CODE, LINEAR_UNIT]) => of_kind(Kind::Geographic),
            _ => System::default(),
        }
    }

    fn projection(&self) -> Kind {
        let unit_deg = match self.code(ANGULAR_UNIT) {
            Some(RADIAN) => 1_f64.to_degrees(),
            Some(GRAD) => 0.9,
            _ => 1.0,
        };
        let unit_m = self.unit_m(LINEAR_UNIT).and_then(Result::ok).unwrap_or(1.0);
        // Each parameter has a key for the natural origin, the false origin and the centre, and writers mix them up.
        let first = |keys: &[u16], unit: f64| keys.iter().find_map(|&key| Some(self.number(key)? * unit));
        let parameters = Parameters {
            is_west_positive: false,
            latitude_deg: first(&[3081, 3085, 3089], unit_deg),
            longitude_deg: first(&[3080, 3084, 3088, 3095], unit_deg).unwrap_or(0.0),
            parallels_deg: [3078, 3079].map(|key| first(&[key], unit_deg)),
            scale: first(&[3092, 3093], 1.0),
            false_origin_m: [[3082, 3086, 3090], [3083, 3087, 3091]].map(|keys| first(&keys, unit_m).unwrap_or(0.0)),
        };
        let code = self.listed(METHOD_CODE).map_or(0, |code| if code == HOTINE { 3 } else { code });
        let name = METHODS.get(usize::from(code).wrapping_sub(1)).map_or(format!("method {code}"), |&name| name.into());
        Projection::new(&name, parameters, self.ellipsoid().unwrap_or(Ellipsoid::EARTH))
            .map_or(Kind::Plane, Kind::Projected)
    }

    fn ellipsoid(&self) -> Option<Ellipsoid> {
        let [Some(major), minor] = SEMI_AXES.map(|key| self.number(key)) else {
            return wkt::ellipsoid(wkt::of_code(self.listed(GEOGRAPHIC_CODE)?)?);
        };
        let radius_m = major * self.unit_m(ELLIPSOID_UNIT).and_then(Result::ok).unwrap_or(1.0);
        Some(match minor {
            Some(minor) => Ellipsoid { radius_m, flattening: 1.0 - minor / major },
            None => Ellipsoid::new(radius_m, self.number(INVERSE_FLATTENING).unwrap_or(0.0)),
        })
    }

    fn unit_m(&self, key: u16) -> StatedUnit {
        match self.code(key).filter(|&code| code != 0)? {
            USER_DEFINED => Some(self.number(key + 1).ok_or("a unit without a length".into()).and_then(units::checked)),
            code => Some(units::by_code(code)),
        }
    }

    fn row(&self, key: u16, tag: u16) -> Option<(usize, usize)> {
        self.rows.iter().find(|row| row[..2] == [key, tag]).map(|&[.., count, value]| (count.into(), value.into()))
    }

    fn code(&self, key: u16) -> Option<u16> {
        self.row(key, 0).map(|(_, code)| code as u16)
    }

    /// A code that stands for an entry of a table.
    fn listed(&self, key: u16) -> Option<u16> {
        self.code(key).filter(|&code| code != 0 && code != USER_DEFINED)
    }

    fn number(&self, key: u16) -> Option<f64> {
        self.doubles.get(self.row(key, Tag::GeoDoubleParamsTag.to_u16())?.1).copied()
    }

    fn text(&self, key: u16) -> Option<&str> {
        let (count, start) = self.row(key, Tag::GeoAsciiParamsTag.to_u16())?;
        self.ascii.get(start..self.ascii.len().min(start + count))
    }
}
