//! What GDAL records of a raster's first band: in a TIFF tag, or in a file `.aux.xml` beside the raster.

use roxmltree::{Document, Node};

use super::Outcome;

/// The free keys under which other formats' units survive a conversion.
const UNIT_KEYS: [&str; 4] = ["units", "unit", "z_units", "vertical_units"];

#[derive(Debug, Default, PartialEq)]
pub struct Metadata {
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    /// Every statement of the unit.
    pub units: Vec<String>,
    pub no_data: Vec<f64>,
    pub wkt: Option<String>,
    /// The map's x as a constant, by column and by row; then its y.
    pub transform: Option<[f64; 6]>,
}

impl Metadata {
    pub fn decode(text: &str) -> Outcome<Self> {
        if text.trim().is_empty() {
            return Ok(Self::default());
        }
        let document = Document::parse(text).map_err(|error| format!("GDAL's metadata is damaged ({error})"))?;
        let of_first_band = |node: &Node| {
            node.attribute("sample").is_none_or(|sample| sample == "0")
                && node.ancestors().all(|node| node.attribute("band").is_none_or(|band| band == "1"))
        };
        // The tag holds items with a role, and the file holds elements. Both have free keys too.
        let texts_of = |name: &str, keys: &[&str]| {
            let is_wanted = |node: &Node| {
                let key = node.attribute("name").or(node.attribute("key")).unwrap_or_default();
                node.attribute("role").unwrap_or(node.tag_name().name()).eq_ignore_ascii_case(name)
                    || keys.iter().any(|own| key.eq_ignore_ascii_case(own))
            };
            let texts = document.descendants().filter(of_first_band).filter(is_wanted).filter_map(|node| node.text());
            texts.map(|text| text.trim().to_owned()).filter(|text| !text.is_empty()).collect::<Vec<_>>()
        };
        let numbers = |name: &str, keys: &[&str]| -> Outcome<Vec<f64>> {
            let text = texts_of(name, keys).join(" ").replace(',', " ");
            let number = |word: &str| word.parse().map_err(|_| format!("its {name}, `{word:.40}`, is no number"));
            text.split_whitespace().map(number).collect()
        };
        Ok(Self {
            scale: numbers("Scale", &[])?.first().copied(),
            offset: numbers("Offset", &[])?.first().copied(),
            units: texts_of("UnitType", &UNIT_KEYS),
            no_data: numbers("NoDataValue", &["NODATA_VALUES"])?,
            wkt: texts_of("SRS", &[]).pop(),
            transform: numbers("GeoTransform", &[])?.try_into().ok(),
        })
    }

    /// This, with the other's values where it has none, and the units and holes of both.
    pub fn or(self, other: Self) -> Self {
        Self {
            scale: self.scale.or(other.scale),
            offset: self.offset.or(other.offset),
            units: [self.units, other.units].concat(),
            no_data: [self.no_data, other.no_data].concat(),
            wkt: self.wkt.or(other.wkt),
            transform: self.transform.or(other.transform),
        }
    }
}
