//! The `IMAGE` object of a PDS3 label (PDS Standards Reference 3.8, chapters 3, 5 and 14, and appendix A).

use hopmap_data::samples::{Element, Kind, Scaling, Shape};

use super::array::{Array, BAND_SEQUENTIAL, LINE_INTERLEAVED, SAMPLE_INTERLEAVED};
use super::keywords::Keywords;
use super::{Label, odl, unsupported};
use crate::Outcome;

/// Reads the label; `None` if it is of something other than an image.
pub fn read(bytes: &[u8]) -> Outcome<Option<Label>> {
    let blocks = odl::parse(bytes)?;
    let mut exposure = blocks[0].keywords.exposure();
    exposure.duration_s = exposure.duration_s.or_else(|| {
        let state = blocks.iter().find(|block| block.name == "INSTRUMENT_STATE_PARMS");
        state?.keywords.exposure().duration_s
    });
    let time = exposure.stamp();
    let is_image = |name: &str| name == "IMAGE" || name.ends_with("_IMAGE");
    let Some(image) = blocks.iter().filter(|block| is_image(&block.name)).min_by_key(|block| block.name.len()) else {
        let cube = blocks.iter().find(|block| block.name.ends_with("QUBE"));
        return Ok(cube.map(|cube| Label {
            data_file: Pointer::to(&cube.name, &blocks[cube.parent].keywords).file,
            time,
            array: Err(unsupported(format!("a PDS3 {} object", cube.name))),
        }));
    };
    // A label of several files describes each in an object of its own.
    let file = &blocks[image.parent].keywords;
    let pointer = Pointer::to(&image.name, file);
    let array = pointer.offset(file).and_then(|offset| array(&image.keywords, offset));
    Ok(Some(Label { data_file: pointer.file, time, array }))
}

/// A statement such as `^IMAGE = ("a.img", 2)`, which says where an object's data lie.
struct Pointer {
    file: Option<String>,
    /// The first record or byte, counted from 1.
    start: Option<usize>,
    is_in_bytes: bool,
}

impl Pointer {
    fn to(object: &str, keywords: &Keywords) -> Self {
        let (file, place) = match keywords.words(&format!("^{object}")) {
            [file, place @ ..] if file.parse::<i64>().is_err() => (Some(file.trim().to_owned()), place),
            place => (None, place),
        };
        let start = place.first().map_or(file.is_some().then_some(1), |start| start.parse().ok());
        Self { file, start, is_in_bytes: place.get(1).is_some_and(|unit| unit.eq_ignore_ascii_case("BYTES")) }
    }

    fn offset(&self, file: &Keywords) -> Outcome<usize> {
        let skipped = self.start.and_then(|start| start.checked_sub(1)).ok_or("the label has no usable ^IMAGE")?;
        match file.symbol("RECORD_TYPE").as_deref() {
            Some("VARIABLE_LENGTH") => Err(unsupported("PDS3 RECORD_TYPE = VARIABLE_LENGTH")),
            _ if self.is_in_bytes || skipped == 0 => Ok(skipped),
            Some("STREAM") => Err(unsupported("a pointer to a record of PDS3 RECORD_TYPE = STREAM")),
            _ => Ok(file.count("RECORD_BYTES")?.saturating_mul(skipped)),
        }
    }
}

fn array(image: &Keywords, offset: usize) -> Outcome<Array> {
    let is_plain =
        |encoding: &String| matches!(encoding.as_str(), "N/A" | "NONE") || encoding.ends_with("DECOMPRESSED");
    if let Some(encoding) = image.symbol("ENCODING_TYPE").filter(|encoding| !is_plain(encoding)) {
        return Err(unsupported(format!("PDS3 ENCODING_TYPE = {encoding:.40}")));
    }
    let shape = Shape::new(image.count("LINE_SAMPLES")?, image.count("LINES")?, image.count_or("BANDS", 1)?)?;
    let (prefix, suffix) = (image.count_or("LINE_PREFIX_BYTES", 0)?, image.count_or("LINE_SUFFIX_BYTES", 0)?);
    let gap = prefix.saturating_add(suffix);
    let (order, gaps) = match image.symbol("BAND_STORAGE_TYPE").filter(|_| shape.bands > 1).as_deref() {
        None | Some("BAND_SEQUENTIAL") => (BAND_SEQUENTIAL, [0, gap]),
        Some("SAMPLE_INTERLEAVED") => (SAMPLE_INTERLEAVED, [gap, 0]),
        Some("LINE_INTERLEAVED") if gap == 0 => (LINE_INTERLEAVED, [0, 0]),
        // Writers differ on whether each band's line has them.
        Some("LINE_INTERLEAVED") => return Err(unsupported("PDS3 LINE_INTERLEAVED with line prefixes or suffixes")),
        Some(other) => return Err(unsupported(format!("PDS3 BAND_STORAGE_TYPE = {other:.40}"))),
    };
    let element = element(image)?;
    let scaling = Scaling {
        gain: image.number("SCALING_FACTOR").unwrap_or(1.0),
        offset: image.number("OFFSET").unwrap_or(0.0),
        ..image.marking(&element)
    };
    Ok(Array { gaps, scaling, ..Array::dense(shape, element, order, offset.saturating_add(prefix)) })
}

fn element(image: &Keywords) -> Outcome<Element> {
    let name = image.symbol("SAMPLE_TYPE").ok_or("the label lacks SAMPLE_TYPE")?;
    let bits = image.count("SAMPLE_BITS")?;
    let (machine, kind) = name.split_once('_').filter(|&(first, _)| first != "UNSIGNED").unwrap_or(("", &name));
    // Many missions call their unsigned bytes integers, so only a negative number in the label makes them signed.
    let has_negatives = ["MINIMUM", "VALID_MINIMUM", "MISSING_CONSTANT", "NULL"]
        .into_iter()
        .any(|key| image.number(key).is_some_and(|number| number < 0.0));
    let kind = if kind == "INTEGER" && bits == 8 && !has_negatives { "UNSIGNED_INTEGER" } else { kind };
    let element = match (machine, kind) {
        ("" | "MSB" | "MAC" | "SUN", "UNSIGNED_INTEGER") => Element::new(Kind::Unsigned, bits, true),
        ("LSB" | "PC" | "VAX", "UNSIGNED_INTEGER") => Element::new(Kind::Unsigned, bits, false),
        ("" | "MSB" | "MAC" | "SUN", "INTEGER") => Element::new(Kind::Signed, bits, true),
        ("LSB" | "PC" | "VAX", "INTEGER") => Element::new(Kind::Signed, bits, false),
        ("" | "IEEE" | "MAC" | "SUN", "REAL" | "FLOAT") => Element::new(Kind::Real, bits, true),
        ("PC", "REAL") => Element::new(Kind::Real, bits, false),
        _ => None,
    };
    element.ok_or_else(|| unsupported(format!("PDS3 SAMPLE_TYPE = {name:.40} with SAMPLE_BITS = {bits}")))
}
