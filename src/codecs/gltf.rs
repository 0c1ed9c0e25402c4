//! Writing binary glTF 2.0. Its +y is up, so the site's x, y and z become x, -z and y.

use hopmap_data::textured::TexturedGround;
use hopmap_formats::Outcome;
use nalgebra::Point3;
use serde_json::{Value, json};

// glTF takes these numbers from OpenGL.
const FLOAT: u32 = 5126;
const UNSIGNED_INT: u32 = 5125;
const ARRAY_BUFFER: u32 = 34962;
const ELEMENT_ARRAY_BUFFER: u32 = 34963;
const LINES: u32 = 1;
const LINEAR: u32 = 9729;
const LINEAR_MIPMAP_LINEAR: u32 = 9987;
const CLAMP_TO_EDGE: u32 = 33071;

/// The frames hold the sun's light already, so a viewer must add none.
const UNLIT: &str = "KHR_materials_unlit";

/// The binary chunk, with the JSON that describes its parts.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    views: Vec<Value>,
    accessors: Vec<Value>,
}

impl Buffer {
    /// Each of these methods adds a part, and returns its index.
    fn view(&mut self, bytes: impl IntoIterator<Item = u8>) -> usize {
        let offset = self.bytes.len();
        self.bytes.extend(bytes);
        self.views.push(json!({ "buffer": 0, "byteOffset": offset, "byteLength": self.bytes.len() - offset }));
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
        self.views.len() - 1
    }

    fn accessor(&mut self, bytes: impl IntoIterator<Item = u8>, target: u32, mut accessor: Value) -> usize {
        let view = self.view(bytes);
        self.views[view]["target"] = target.into();
        accessor["bufferView"] = view.into();
        self.accessors.push(accessor);
        self.accessors.len() - 1
    }

    fn positions<'a>(&mut self, points_m: impl IntoIterator<Item = &'a Point3<f64>>) -> usize {
        let y_up: Vec<[f32; 3]> = points_m.into_iter().map(|at| [at.x, at.z, -at.y].map(|it| it as f32)).collect();
        let bound = |pick: fn(f32, f32) -> f32| [0, 1, 2].map(|axis| y_up.iter().map(|at| at[axis]).reduce(pick));
        let (min, max) = (bound(f32::min), bound(f32::max));
        let accessor = json!({ "componentType": FLOAT, "type": "VEC3", "count": y_up.len(), "min": min, "max": max });
        self.accessor(y_up.as_flattened().iter().flat_map(|at| at.to_le_bytes()), ARRAY_BUFFER, accessor)
    }

    fn texture_places(&mut self, places: &[[f32; 2]]) -> usize {
        let accessor = json!({ "componentType": FLOAT, "type": "VEC2", "count": places.len() });
        self.accessor(places.as_flattened().iter().flat_map(|at| at.to_le_bytes()), ARRAY_BUFFER, accessor)
    }

    fn indices(&mut self, indices: &[u32]) -> usize {
        let accessor = json!({ "componentType": UNSIGNED_INT, "type": "SCALAR", "count": indices.len() });
        self.accessor(indices.iter().flat_map(|index| index.to_le_bytes()), ELEMENT_ARRAY_BUFFER, accessor)
    }
}

/// The mesh must have a triangle.
pub fn encode(ground: &TexturedGround) -> Outcome<Vec<u8>> {
    let mut buffer = Buffer::default();
    let attributes = json!({
        "POSITION": buffer.positions(&ground.mesh.vertices),
        "TEXCOORD_0": buffer.texture_places(&ground.texture_places),
    });
    let indices = buffer.indices(ground.mesh.triangles.as_flattened());
    let mut parts = vec![("ground", json!({ "attributes": attributes, "indices": indices, "material": 0 }))];
    for flight in &ground.flights {
        // More readers know single segments than strips of them.
        let ends = buffer.positions(flight.path_m.windows(2).flatten());
        parts.push((&flight.hop, json!({ "attributes": { "POSITION": ends }, "mode": LINES, "material": 1 })));
    }
    let image = buffer.view(ground.texture_jpeg.iter().copied());
    let material = |name: &str, key: &str, colour: Value| {
        let surface = json!({ key: colour, "metallicFactor": 0.0 });
        json!({ "name": name, "pbrMetallicRoughness": surface, "doubleSided": true, "extensions": { UNLIT: {} } })
    };
    let nodes = parts.iter().enumerate().map(|(mesh, (name, _))| json!({ "name": name, "mesh": mesh }));
    let meshes = parts.iter().map(|(name, primitive)| json!({ "name": name, "primitives": [primitive] }));
    let document = json!({
        "asset": { "version": "2.0", "generator": concat!("hopmap ", env!("CARGO_PKG_VERSION")) },
        "extensionsUsed": [UNLIT],
        "scene": 0,
        "scenes": [{ "nodes": Vec::from_iter(0..parts.len()) }],
        "nodes": Vec::from_iter(nodes),
        "meshes": Vec::from_iter(meshes),
        "materials": [
            material("ground", "baseColorTexture", json!({ "index": 0 })),
            material("flight", "baseColorFactor", json!([0.87, 0.78, 0.05, 1.0])),
        ],
        "textures": [{ "source": 0, "sampler": 0 }],
        "samplers": [
            { "magFilter": LINEAR, "minFilter": LINEAR_MIPMAP_LINEAR, "wrapS": CLAMP_TO_EDGE, "wrapT": CLAMP_TO_EDGE },
        ],
        "images": [{ "bufferView": image, "mimeType": "image/jpeg" }],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{ "byteLength": buffer.bytes.len() }],
    });
    container(document.to_string().into_bytes(), &buffer.bytes)
}

/// A header of 12 bytes, then the two chunks, each after its length and its type.
fn container(mut text: Vec<u8>, binary: &[u8]) -> Outcome<Vec<u8>> {
    text.resize(text.len().next_multiple_of(4), b' ');
    let word = |number: usize| {
        u32::try_from(number).map(u32::to_le_bytes).map_err(|_| "the mesh passes the 4 GB that a .glb holds")
    };
    let header = [*b"glTF", word(2)?, word(28 + text.len() + binary.len())?, word(text.len())?, *b"JSON"];
    Ok([header.as_flattened(), &text, &word(binary.len())?, b"BIN\0", binary].concat())
}
