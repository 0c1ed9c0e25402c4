//! What GDAL records of a raster's first band: in a TIFF tag, or in a file `.aux.xml` beside the raster.

use roxmltree::{Document, Node};

use super::Outcome;

/// The free keys under which other formats' units survive a conversion.
const UNIT_KEYS: [&str; 4] = ["units", "unit", "z_units", "vertical_units"];

#[derive(Debug, Default, PartialEq)]
pub struct Metadata {
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub unit: Option<String>,
    pub no_data: Option<f64>,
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
        // The tag holds items with a role, and the file holds elements.
        let find = |is_wanted: &dyn Fn(&Node) -> bool| {
            let wanted = document.descendants().filter(|node| of_first_band(node) && is_wanted(node));
            wanted.filter_map(|node| node.text()).map(str::trim).find(|text| !text.is_empty())
        };
        let text_of = |name: &str| {
            find(&|node| node.attribute("role").unwrap_or(node.tag_name().name()).eq_ignore_ascii_case(name))
        };
        let numbers = |name: &str| -> Outcome<Vec<f64>> {
            let words = text_of(name).into_iter().flat_map(|text| text.split(','));
            words
                .map(|word| word.trim().parse().map_err(|_| format!("its {name}, `{word:.40}`, is no number")))
                .collect()
        };
        let names_a_unit = |node: &Node| {
            let key = node.attribute("name").or(node.attribute("key")).unwrap_or_default();
            UNIT_KEYS.iter().any(|own| key.eq_ignore_ascii_case(own))
        };
        Ok(Self {
            scale: numbers("Scale")?.first().copied(),
            offset: numbers("Offset")?.first().copied(),
            unit: text_of("UnitType").or_else(|| find(&names_a_unit)).map(Into::into),
            no_data: numbers("NoDataValue")?.first().copied(),
            wkt: text_of("SRS").map(Into::into),
            transform: numbers("GeoTransform")?.try_into().ok(),
        })
    }

    /// This, with the other's values where it has none.
    pub fn or(self, other: Self) -> Self {
        Self {
            scale: self.scale.or(other.scale),
            offset: self.offset.or(other.offset),
            unit: self.unit.or(other.unit),
            no_data: self.no_data.or(other.no_data),
            wkt: self.wkt.or(other.wkt),
            transform: self.transform.or(other.transform),
        }
    }
}
