//! Reading the faces of a mesh.

use hopmap_data::mesh::fan;
use hopmap_formats::Outcome;
use ply_rs_bw::ply::{ElementDef, Encoding, PropertyType, ScalarType};

use super::read::{size_of_scalar, split_header, take_scalar};

/// The triangles of the `face` element; none if there is no such element.
pub fn decode_triangles(bytes: &[u8]) -> Outcome<Vec<[u32; 3]>> {
    let (header, mut body) = split_header(bytes)?;
    let Some(position) = header.elements.values().position(|it| it.name == "face" && it.count > 0) else {
        return Ok(Vec::new());
    };
    let mut words = body.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let mut take = |kind: &ScalarType| match header.encoding {
        Encoding::Ascii => str::from_utf8(words.next()?).ok()?.parse().ok(),
        encoding => (body.len() >= size_of_scalar(kind))
            .then(|| take_scalar(&mut body, kind, encoding == Encoding::BinaryBigEndian)),
    };
    let mut triangles = Vec::new();
    for element in header.elements.values().take(position + 1).filter(|it| !it.properties.is_empty()) {
        for _ in 0..element.count {
            let corners = corners_in_row(element, &mut take).ok_or("the PLY file's faces are damaged or cut short")?;
            triangles.extend(fan(&corners).filter(|_| element.name == "face"));
        }
    }
    Ok(triangles)
}

/// Reads a whole row, and gives its list of vertices.
fn corners_in_row(element: &ElementDef, take: &mut impl FnMut(&ScalarType) -> Option<f64>) -> Option<Vec<u32>> {
    let mut corners = Vec::new();
    for property in element.properties.values() {
        match &property.data_type {
            PropertyType::Scalar(kind) => _ = take(kind)?,
            PropertyType::List(count_kind, kind) => {
                for _ in 0..take(count_kind)? as usize {
                    let number = take(kind)?;
                    if property.name.starts_with("vertex_ind") {
                        corners.push(u32::try_from(number as i64).ok()?);
                    }
                }
            }
        }
    }
    Some(corners)
}
