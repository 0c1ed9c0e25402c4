//! Writing a Wavefront OBJ with its material and texture. The format names no up axis, so it keeps the site frame.

use hopmap_data::textured::TexturedGround;

/// The three files, each with its name.
pub fn encode(ground: &TexturedGround, stem: &str) -> [(String, Vec<u8>); 3] {
    let [materials, texture] = ["mtl", "jpg"].map(|ending| format!("{}.{ending}", one_word(stem)));
    let material_text = format!("newmtl ground\nKd 1 1 1\nKs 0 0 0\nillum 1\nmap_Kd {texture}\n");
    let text = format!("# Made by hopmap. Metres in the site frame, with z up.\nmtllib {materials}\n") + &body(ground);
    [(format!("{stem}.obj"), text.into()), (materials, material_text.into()), (texture, ground.texture_jpeg.clone())]
}

fn body(ground: &TexturedGround) -> String {
    let vertex = |at_m: &nalgebra::Point3<f64>| format!("v {:.5} {:.5} {:.5}\n", at_m.x, at_m.y, at_m.z);
    let mut text = String::from("o ground\nusemtl ground\n");
    text.extend(ground.mesh.vertices.iter().map(vertex));
    // OBJ counts a texture's rows from the bottom, and vertices from 1.
    text.extend(ground.texture_places.iter().map(|[right, down]| format!("vt {right:.6} {:.6}\n", 1.0 - down)));
    let numbers = ground.mesh.triangles.iter().map(|corners| corners.map(|index| index + 1));
    text.extend(numbers.map(|[a, b, c]| format!("f {a}/{a} {b}/{b} {c}/{c}\n")));
    let mut first = ground.mesh.vertices.len() + 1;
    for flight in &ground.flights {
        text += &format!("o {}\n", one_word(&flight.hop));
        text.extend(flight.path_m.iter().map(vertex));
        text.extend((first + 1..first + flight.path_m.len()).map(|end| format!("l {} {end}\n", end - 1)));
        first += flight.path_m.len();
    }
    text
}

/// A space would end a name, a line break would start a statement, and a leading hyphen would be an option.
fn one_word(name: &str) -> String {
    let is_plain = |index: usize, letter: char| letter.is_alphanumeric() || index > 0 && "-.".contains(letter);
    name.char_indices().map(|(index, letter)| if is_plain(index, letter) { letter } else { '_' }).collect()
}

#[cfg(test)]
mod tests {
    use hopmap_data::mesh::Mesh;
    use hopmap_data::textured::FlightLine;
    use nalgebra::Point3;

    use super::*;
    use crate::obj::decode;

    #[test]
    fn names_stay_names_and_the_flights_follow_the_ground() {
        let vertices = vec![Point3::origin(), Point3::new(1.0, 0.0, 0.5), Point3::new(0.0, 1.0, 0.0)];
        let ground = TexturedGround {
            flights: vec![FlightLine { hop: "a\nv 1 2 3\\".into(), path_m: vertices[..2].to_vec() }],
            mesh: Mesh { vertices, triangles: vec![[0, 1, 2]] },
            texture_places: vec![[0.0, 0.25]; 3],
            texture_jpeg: Vec::new(),
        };
        let [(name, text), (materials, _), _] = encode(&ground, "-my map");
        assert_eq!([name, materials], ["-my map.obj", "_my_map.mtl"]);
        let back = decode(&text).unwrap();
        assert_eq!((back.vertices.len(), back.corners().next()), (5, ground.mesh.corners().next()));
        let text = String::from_utf8(text).unwrap();
        assert!(text.contains("vt 0.000000 0.750000\n") && text.ends_with("\nl 4 5\n"), "{text}");
    }
}
