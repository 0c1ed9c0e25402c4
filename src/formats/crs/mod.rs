//! Coordinate systems, held as GeoTIFF keys. They are carried from input to output and never transformed.
//!
//! The tiff crate reads and writes the tags but does not interpret their keys. GDAL and PROJ do, but they are C++
//! libraries that users would have to install, and all we need is the units and an EPSG code.

use tiff::tags::Tag;

use super::{Outcome, SITE_CRS_NAME};

const MODEL_TYPE_KEY: u16 = 1024;
const RASTER_TYPE_KEY: u16 = 1025;
pub(super) const CITATION_KEY: u16 = 1026;
const PROJECTED_CODE_KEY: u16 = 3072;
const PROJECTED_CITATION_KEY: u16 = 3073;
const LINEAR_UNITS_KEY: u16 = 3076;
const VERTICAL_UNITS_KEY: u16 = 4099;

const PROJECTED: u16 = 1;
const GEOGRAPHIC: u16 = 2;
const GEOCENTRIC: u16 = 3;
pub(super) const USER_DEFINED: u16 = 32767;
const PIXEL_IS_AREA: u16 = 1;
const PIXEL_IS_POINT: u16 = 2;
const METRE: u16 = 9001;
/// EPSG's foot and US survey foot, in metres.
const FEET: [(u16, f64); 2] = [(9002, 0.3048), (9003, 1200.0 / 3937.0)];

#[derive(Clone, Debug, PartialEq)]
pub struct Crs {
    /// Each key's number, the tag that holds its value (or 0), a count, and the value or offset.
    keys: Vec<[u16; 4]>,
    pub doubles: Vec<f64>,
    pub ascii: String,
    is_in_metres: bool,
    /// The length of a unit of height.
    pub height_unit_m: f64,
}

impl Crs {
    /// A local system in metres.
    pub fn site() -> Self {
        Self::cited(CITATION_KEY, SITE_CRS_NAME)
    }

    /// Reads the three GeoTIFF tags, which LAS files before 1.4 use too; `None` if there are no keys.
    pub fn from_keys(directory: &[u16], doubles: Vec<f64>, ascii: String) -> Option<Self> {
        let rows = directory.as_chunks::<4>().0.iter().skip(1);
        let keys: Vec<[u16; 4]> = rows.filter(|&&[number, ..]| number != 0).copied().collect();
        let height_unit = FEET.iter().find(|(code, _)| value_of(&keys, VERTICAL_UNITS_KEY) == Some(*code));
        let is_in_metres = !matches!(value_of(&keys, MODEL_TYPE_KEY), Some(GEOGRAPHIC | GEOCENTRIC))
            && value_of(&keys, LINEAR_UNITS_KEY).is_none_or(|unit| unit == METRE);
        let height_unit_m = height_unit.map_or(1.0, |&(_, length_m)| length_m);
        (!keys.is_empty()).then_some(Self { keys, doubles, ascii, is_in_metres, height_unit_m })
    }

    /// Reads well-known text. The system is kept by its EPSG code if it has one, and else as a citation that GDAL and
    /// ArcGIS read.
    pub fn from_wkt(wkt: &str) -> Self {
        let horizontal = node(wkt, &["PROJCS", "PROJCRS", "LOCAL_CS", "ENGCRS"]);
        let mut crs = match horizontal.and_then(epsg_code) {
            Some(code) => {
                let keys = vec![[MODEL_TYPE_KEY, 0, 1, PROJECTED], [PROJECTED_CODE_KEY, 0, 1, code]];
                Self { keys, ascii: String::new(), ..Self::site() }
            }
            None => Self::cited(PROJECTED_CITATION_KEY, &format!("ESRI PE String = {}", horizontal.unwrap_or(wkt))),
        };
        crs.is_in_metres = match horizontal {
            Some(horizontal) => last_unit_m(horizontal).is_none_or(|length_m| length_m == 1.0),
            None => node(wkt, &["GEOGCS", "GEOGCRS", "GEOCCS", "GEODCRS"]).is_none(),
        };
        crs.height_unit_m = node(wkt, &["VERT_CS", "VERTCRS"]).and_then(last_unit_m).unwrap_or(1.0);
        crs
    }

    /// A system of our own in metres, which is known only by a text under `key`.
    fn cited(key: u16, text: &str) -> Self {
        let plain = text.chars().map(|letter| if letter.is_ascii() && letter != '\0' { letter } else { '?' });
        let ascii: String = plain.take(usize::from(u16::MAX) - 1).chain(['|']).collect();
        let citation = [key, Tag::GeoAsciiParamsTag.to_u16(), ascii.len() as u16, 0];
        let keys = vec![[MODEL_TYPE_KEY, 0, 1, USER_DEFINED], citation, [LINEAR_UNITS_KEY, 0, 1, METRE]];
        Self::in_metres(keys, Vec::new(), ascii)
    }

    pub(super) fn in_metres(keys: Vec<[u16; 4]>, doubles: Vec<f64>, ascii: String) -> Self {
        Self { keys, doubles, ascii, is_in_metres: true, height_unit_m: 1.0 }
    }

    /// The stated system, if it is in metres. A file that states none is taken to be in metres.
    pub fn metric(stated: Option<Self>) -> Outcome<Self> {
        let crs = stated.unwrap_or_else(Self::site);
        crs.expect_metres().map(|()| crs)
    }

    pub(super) fn expect_metres(&self) -> Outcome<()> {
        let cause = "its x and y are not metres on a map; reproject it first, for instance with gdalwarp or pdal";
        if self.is_in_metres { Ok(()) } else { Err(cause.into()) }
    }

    /// Whether a raster's tie point is the centre of a cell and not its corner.
    pub(super) fn ties_centres(&self) -> bool {
        value_of(&self.keys, RASTER_TYPE_KEY) == Some(PIXEL_IS_POINT)
    }

    /// The key directory of a raster that is tied by its corner.
    pub(super) fn directory(&self) -> Vec<u16> {
        let mut keys: Vec<_> = self.keys.iter().filter(|&&[number, ..]| number != RASTER_TYPE_KEY).copied().collect();
        keys.push([RASTER_TYPE_KEY, 0, 1, PIXEL_IS_AREA]);
        keys.sort_unstable();
        // The header gives the directory's version, the keys' revision 1.0, and their count.
        [[1, 1, 0, keys.len() as u16]].into_iter().chain(keys).flatten().collect()
    }
}

/// The value of a key that holds it in place, and not in another tag.
fn value_of(keys: &[[u16; 4]], number: u16) -> Option<u16> {
    keys.iter().find(|key| key[..2] == [number, 0]).map(|&[.., value]| value)
}

/// The first node that has one of the names, up to its closing bracket.
fn node<'a>(wkt: &'a str, names: &[&str]) -> Option<&'a str> {
    let text = &wkt[names.iter().find_map(|name| wkt.find(&format!("{name}[")))?..];
    let (mut depth, mut is_quoted) = (0, false);
    let closes = |letter: char| {
        is_quoted ^= letter == '"';
        depth += i32::from(!is_quoted && letter == '[') - i32::from(!is_quoted && letter == ']');
        !is_quoted && letter == ']' && depth == 0
    };
    text.find(closes).map(|end| &text[..=end])
}

/// A node's own code is its last child.
fn epsg_code(node: &str) -> Option<u16> {
    let (_, last) = node.strip_suffix(']')?.trim_end().strip_suffix(']')?.rsplit_once("[\"EPSG\",")?;
    last.trim_matches(['"', ' ']).parse().ok().filter(|&code| code < USER_DEFINED)
}

/// The unit of the axes follows those of the datum and the parameters.
fn last_unit_m(node: &str) -> Option<f64> {
    // Some writers put the vertical system inside the horizontal one.
    let own = node.split("VERTCS[").next()?;
    let length = own.rsplit_once("UNIT[")?.1.split([',', ']']).nth(1)?;
    length.trim().parse().ok().filter(|length_m: &f64| length_m.is_normal() && *length_m > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DATUM: &str = r#"GEOGCS["g",UNIT["degree",0.01745],AUTHORITY["EPSG","4269"]]"#;

    #[test]
    fn text_gives_the_horizontal_code_and_the_unit_of_height() {
        let horizontal = format!(r#"PROJCS["a [b]",{DATUM},UNIT["metre",1],AUTHORITY["EPSG","2991"]]"#);
        let crs = Crs::from_wkt(&format!(r#"COMPD_CS["c",{horizontal},VERT_CS["v",UNIT["foot",0.3048]]]"#));
        assert_eq!((value_of(&crs.keys, PROJECTED_CODE_KEY), crs.height_unit_m), (Some(2991), 0.3048));
        assert_eq!(crs.expect_metres(), Ok(()));
    }

    #[test]
    fn a_system_without_a_code_does_not_take_that_of_its_unit() {
        let wkt = format!(r#"PROJCS["Moon",{DATUM},UNIT["metre",1,AUTHORITY["EPSG","9001"]]]"#);
        let crs = Crs::from_wkt(&wkt);
        assert_eq!((value_of(&crs.keys, PROJECTED_CODE_KEY), crs.ascii), (None, format!("ESRI PE String = {wkt}|")));
    }

    #[test]
    fn degrees_and_feet_are_not_metres() {
        let keyed = |key, value| Crs::from_keys(&[1, 1, 0, 1, key, 0, 1, value], Vec::new(), String::new()).unwrap();
        let feet = Crs::from_wkt(&format!(r#"PROJCS["p",{DATUM},UNIT["foot",0.3048]]"#));
        for crs in [Crs::from_wkt(DATUM), feet, keyed(MODEL_TYPE_KEY, GEOGRAPHIC), keyed(LINEAR_UNITS_KEY, 9002)] {
            assert!(crs.expect_metres().is_err(), "{crs:?}");
        }
    }
}
