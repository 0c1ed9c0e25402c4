//! Writing a cloud with the attributes that it has.
//!
//! The PLY crate's writer looks up each property of each row by name. A cloud has millions of rows of one layout, so
//! they are packed here.

use hopmap_data::cloud::Cloud;
use hopmap_formats::FORMAT_VERSION;

use super::{COLOUR, FULL_ROW_BYTES, HEIGHT_SIGMA, NORMAL, POSITION};

/// Beyond this, single precision has steps of more than 0.1 mm.
const FLOAT_RANGE_M: f64 = 1024.0;

pub fn encode(cloud: &Cloud) -> Vec<u8> {
    encode_with_flags(cloud, &[])
}

/// A property's name, and its value for each point.
pub type Flags<'a> = (String, &'a [bool]);

/// The same with a byte for each of the flags, which CloudCompare shows as a scalar field.
pub fn encode_with_flags(cloud: &Cloud, flags: &[Flags]) -> Vec<u8> {
    let needs_double = needs_double(cloud);
    with_rows(header(cloud, cloud.len(), needs_double, flags).into_bytes(), cloud, needs_double, flags)
}

/// The same file in pieces, for a cloud whose parts have the same attributes and are not in memory together.
pub fn encode_parts(parts: impl Iterator<Item = Cloud> + Clone) -> impl Iterator<Item = Vec<u8>> {
    let (count, is_double) = parts
        .clone()
        .fold((0, false), |(count, is_double), part| (count + part.len(), is_double || needs_double(&part)));
    let header = header(&parts.clone().next().unwrap_or_default(), count, is_double, &[]).into_bytes();
    [header].into_iter().chain(parts.map(move |part| with_rows(Vec::new(), &part, is_double, &[])))
}

fn needs_double(cloud: &Cloud) -> bool {
    cloud.points.iter().any(|point| point.iter().any(|value| value.abs() > FLOAT_RANGE_M))
}

fn with_rows(mut bytes: Vec<u8>, cloud: &Cloud, needs_double: bool, flags: &[Flags]) -> Vec<u8> {
    bytes.reserve(cloud.len() * if needs_double { FULL_ROW_BYTES + 3 * 4 } else { FULL_ROW_BYTES });
    for (i, point) in cloud.points.iter().enumerate() {
        let position = [point.x, point.y, point.z];
        if needs_double {
            bytes.extend_from_slice(position.map(f64::to_le_bytes).as_flattened());
        } else {
            bytes.extend_from_slice(position.map(|value| (value as f32).to_le_bytes()).as_flattened());
        }
        if let Some(normals) = &cloud.normals {
            bytes.extend_from_slice(<[f32; 3]>::from(normals[i]).map(f32::to_le_bytes).as_flattened());
        }
        if let Some(colours) = &cloud.colours {
            bytes.extend_from_slice(&colours[i]);
        }
        if let Some(sigmas) = &cloud.height_sigmas {
            bytes.extend_from_slice(&sigmas[i].to_le_bytes());
        }
        bytes.extend(flags.iter().map(|(_, values)| u8::from(values[i])));
    }
    bytes
}

fn header(cloud: &Cloud, count: usize, needs_double: bool, flags: &[Flags]) -> String {
    let groups: [(bool, &str, &[&str]); 4] = [
        (true, if needs_double { "double" } else { "float" }, &POSITION),
        (cloud.normals.is_some(), "float", &NORMAL),
        (cloud.colours.is_some(), "uchar", &COLOUR),
        (cloud.height_sigmas.is_some(), "float", &HEIGHT_SIGMA),
    ];
    let properties: String = groups
        .into_iter()
        .filter(|(present, ..)| *present)
        .flat_map(|(_, kind, names)| names.iter().map(move |name| format!("property {kind} {name}\n")))
        .chain(flags.iter().map(|(name, _)| format!("property uchar scalar_{name}\n")))
        .collect();
    format!(
        "ply\nformat binary_little_endian 1.0\ncomment hopmap format_version {FORMAT_VERSION}\n\
         element vertex {count}\n{properties}end_header\n"
    )
}
