//! Seeded scenes, flights over them, and the frames that a camera would take.
//!
//! A [`world::World`] is built once. A [`flight::Flight`] crosses it from any launch, a [`render::Renderer`] takes one
//! frame of a flight, and [`truth`] says what was there to see. [`script`] flies the hops that a scene lists.
//! For closed loops, [`landing`] carries out a command, [`judge`] says what it met, and [`sight`] stands in for the frames.

mod blur;
mod check;
pub mod flight;
pub mod height_field;
pub mod inertial;
pub mod judge;
pub mod lamp;
pub mod landforms;
pub mod landing;
mod mipmap;
mod photometry;
pub mod random;
pub mod render;
mod rocks;
pub mod scene;
pub mod script;
pub mod sensor;
mod shadows;
pub mod sight;
pub mod size;
pub mod supplied;
pub mod surface;
mod thrust;
pub mod truth;
pub mod world;

/// The side of a cell of the true ground.
pub const CELL_M: f64 = 0.04;
