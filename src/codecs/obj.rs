//! The vertices and faces of a Wavefront OBJ file.

use hopmap_data::mesh::{Mesh, fan};
use hopmap_formats::{Outcome, text};
use nalgebra::Point3;

/// The format has no mark, so it is known by its first statement.
pub fn is_obj(bytes: &[u8]) -> bool {
    // The length is made even, in case the text is UTF-16.
    let start = text::decode(&bytes[..bytes.len().min(1 << 16) & !1]).unwrap_or_default();
    let mut keywords = start.lines().filter_map(|line| line.split('#').next()?.split_whitespace().next());
    keywords.next().is_some_and(|keyword| ["v", "vn", "vt", "o", "g", "s", "mtllib", "usemtl"].contains(&keyword))
}

pub fn decode(bytes: &[u8]) -> Outcome<Mesh> {
    // A backslash joins two lines.
    let text = text::decode(bytes)?.replace("\\\r\n", " ").replace("\\\n", " ");
    let mut mesh = Mesh::default();
    for (number, line) in (1..).zip(text.split(['\n', '\r']).filter(|line| !line.is_empty())) {
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        match words.next() {
            Some("v") => {
                let coordinates = [(); 3].map(|()| words.next().and_then(|word| word.parse::<f64>().ok()));
                let [Some(x), Some(y), Some(z)] = coordinates else {
                    return Err(format!("statement {number}: a vertex needs three numbers"));
                };
                mesh.vertices.push(Point3::new(x, y, z));
            }
            Some("f") => {
                let corners: Option<Vec<u32>> = words.map(|word| corner(word, mesh.vertices.len())).collect();
                let corners = corners.filter(|corners| corners.len() >= 3);
                let wrong = || format!("statement {number}: a face needs the numbers of three vertices or more");
                mesh.triangles.extend(fan(&corners.ok_or_else(wrong)?));
            }
            _ => {}
        }
    }
    mesh.checked()
}

/// Numbers count from 1, or back from the last vertex so far. Those of a texture and a normal may follow.
fn corner(word: &str, vertices: usize) -> Option<u32> {
    match word.split('/').next()?.parse::<i64>().ok()? {
        number @ 1.. => u32::try_from(number - 1).ok(),
        0 => None,
        back => u32::try_from(vertices as i64 + back).ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SQUARE: &str =
        "# a square\r\nmtllib a.mtl\r\nv 0 0 0\r\nv 1 0 0 0.5 0.5 0.5\r\nv 1 1 \\\r\n2e0\r\nv 0 1 0 # last\r\n";

    #[test]
    fn faces_in_each_spelling_become_triangles() {
        for face in ["f 1 2 3 4", "f 1/1 2/1 3/1/1 4//1", "f -4 -3 -2 -1"] {
            let text = format!("{SQUARE}{face}");
            let mesh = decode(text.as_bytes()).unwrap();
            assert!(is_obj(text.as_bytes()) && mesh.vertices[2].z == 2.0);
            assert_eq!(mesh.triangles, [[0, 1, 2], [0, 2, 3]]);
        }
    }

    #[test]
    fn a_wrong_face_or_vertex_is_refused() {
        for (end, cause) in [("f 1 2", "three vertices"), ("f 1 2 5", "vertex 5"), ("v 1 2", "three numbers")] {
            assert!(decode(format!("{SQUARE}{end}").as_bytes()).unwrap_err().contains(cause), "{cause}");
        }
        assert!(!is_obj(b"1 2 3\n"));
    }
}
