//! PLY: any cloud or mesh in, binary little-endian clouds out.

mod faces;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub use faces::decode_triangles;
pub use read::decode;
pub use write::{encode, encode_parts, encode_with_flags};

/// The size of a row with a single-precision position, a normal, a colour and a height sigma.
const FULL_ROW_BYTES: usize = 31;

const POSITION: [&str; 3] = ["x", "y", "z"];
const NORMAL: [&str; 3] = ["nx", "ny", "nz"];
const COLOUR: [&str; 3] = ["red", "green", "blue"];
/// CloudCompare shows properties that begin with `scalar_`.
const HEIGHT_SIGMA: [&str; 1] = ["scalar_height_sigma_m"];
