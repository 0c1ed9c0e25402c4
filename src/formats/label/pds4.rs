//! The first image array of a PDS4 label (PDS4 Standards Reference, sections 4A and 5C).

use hopmap_data::samples::{Element, Kind, Scaling, Shape};
use roxmltree::{Document, Node};

use super::array::{Array, BAND_SEQUENTIAL, LINE_INTERLEAVED, Order, SAMPLE_INTERLEAVED};
use super::{Exposure, Label, MAX_LABEL_BYTES, clock_s, constants, seconds, too_long, unsupported};
use crate::time::parse_utc;
use crate::{Outcome, text};

/// Reads the label; `None` for XML that describes no image.
pub fn read(bytes: &[u8]) -> Outcome<Option<Label>> {
    if bytes.len() > MAX_LABEL_BYTES {
        return Err(too_long());
    }
    let text = text::decode(bytes)?;
    let document = Document::parse(&text).map_err(|error| format!("the label is damaged or cut short ({error})"))?;
    let root = document.root_element();
    let areas = root.children().filter(|node| name(node).starts_with("File_Area"));
    let is_image =
        |node: &Node| ["Array_2D", "Array_3D", "Encoded_Image"].iter().any(|&kind| name(node).starts_with(kind));
    let images = areas.flat_map(|area| area.children()).filter(is_image);
    // A table of numbers or a thumbnail may come before the image.
    let Some(image) = images.min_by_key(|node| (!name(node).starts_with("Array"), !name(node).ends_with("Image")))
    else {
        return Ok(None);
    };
    let data_file = image.parent().and_then(|area| text_in(area, "file_name")).ok_or("the label lacks file_name")?;
    Ok(Some(Label { data_file: Some(data_file.into()), time: exposure(root).stamp(), array: array(image) }))
}

fn exposure(root: Node) -> Exposure {
    let utc = |key| parse_utc(text_in(find(root, "Time_Coordinates")?, key)?).ok();
    let clock = |key: &str| clock_s(text_in(root, key).or_else(|| text_in(root, &format!("{key}_count")))?);
    Exposure {
        middle: None,
        start: utc("start_date_time"),
        stop: utc("stop_date_time"),
        duration_s: find(root, "exposure_duration").and_then(|node| seconds(node.text()?, node.attribute("unit")?)),
        clock_start_s: clock("spacecraft_clock_start"),
        clock_stop_s: clock("spacecraft_clock_stop"),
    }
}

fn array(image: Node) -> Outcome<Array> {
    if name(&image) == "Encoded_Image" {
        let encoding = text_in(image, "encoding_standard_id").unwrap_or_default();
        return Err(unsupported(format!("a PDS4 Encoded_Image in {encoding:.40}")));
    }
    if let Some(order) = text_in(image, "axis_index_order").filter(|order| !order.starts_with("Last")) {
        return Err(unsupported(format!("the PDS4 axis_index_order {order:.40}")));
    }
    let (shape, order) = axes(image)?;
    let element = element(text_in(image, "data_type").ok_or("the label lacks data_type")?)?;
    let number = |key| text_in(image, key)?.parse::<f64>().ok();
    let scaling = Scaling {
        gain: number("scaling_factor").unwrap_or(1.0),
        offset: number("value_offset").unwrap_or(0.0),
        ..constants::marking(&element, |key| text_in(image, key).into_iter().collect())
    };
    Ok(Array { scaling, ..Array::dense(shape, element, order, count(image, "offset")?) })
}

/// The fields are in the order by which axes are sorted.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct StatedAxis {
    sequence_number: usize,
    length: usize,
    is_band: bool,
}

fn axes(image: Node) -> Outcome<(Shape, Order)> {
    let describe = |axis| {
        let is_band = text_in(axis, "axis_name").is_some_and(|name| name.eq_ignore_ascii_case("band"));
        Ok(StatedAxis { sequence_number: count(axis, "sequence_number")?, length: count(axis, "elements")?, is_band })
    };
    let mut axes: Vec<_> =
        image.children().filter(|node| name(node) == "Axis_Array").map(describe).collect::<Outcome<_>>()?;
    axes.sort();
    let band_place = axes.iter().position(|axis| axis.is_band);
    let bands = band_place.map_or(1, |place| axes.remove(place).length);
    let [lines, samples] = &axes[..] else {
        return Err(unsupported("a PDS4 array whose axes are not lines, samples and maybe bands"));
    };
    let order = match band_place {
        None | Some(0) => BAND_SEQUENTIAL,
        Some(1) => LINE_INTERLEAVED,
        Some(_) => SAMPLE_INTERLEAVED,
    };
    Ok((Shape::new(samples.length, lines.length, bands)?, order))
}

fn element(data_type: &str) -> Outcome<Element> {
    let kinds = [("Unsigned", Kind::Unsigned), ("Signed", Kind::Signed), ("IEEE754", Kind::Real)];
    let read = |(prefix, kind): (&str, Kind)| {
        let rest = data_type.strip_prefix(prefix)?;
        let bits = match rest.strip_prefix("MSB").or(rest.strip_prefix("LSB")).unwrap_or(rest) {
            "Byte" => 8,
            "2" => 16,
            "4" | "Single" => 32,
            "8" | "Double" => 64,
            _ => return None,
        };
        Element::new(kind, bits, rest.starts_with("MSB"))
    };
    kinds.into_iter().find_map(read).ok_or_else(|| unsupported(format!("the PDS4 data_type {data_type:.40}")))
}

fn name<'a>(node: &Node<'a, '_>) -> &'a str {
    node.tag_name().name()
}

fn find<'a, 'text>(within: Node<'a, 'text>, key: &str) -> Option<Node<'a, 'text>> {
    within.descendants().find(|node| name(node) == key)
}

fn text_in<'a>(within: Node<'a, '_>, key: &str) -> Option<&'a str> {
    find(within, key)?.text().map(str::trim)
}

fn count(within: Node, key: &str) -> Outcome<usize> {
    let text = text_in(within, key).ok_or_else(|| format!("the label lacks {key}"))?;
    text.parse().map_err(|_| format!("the label's {key} is `{text:.40}`, which is no count"))
}
