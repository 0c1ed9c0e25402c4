//! Hops of any size. The ground is built at one size, and a scene's `size` multiplies every length that is written.

use hopmap_data::hopper::Hopper;
use hopmap_raster::grid::{Grid, Placement};

use super::scene::{Goal, Optics, Ranger, Scene};

impl Scene {
    /// The scene with the lengths and speeds that its mission states.
    pub fn at_full_size(&self) -> Self {
        let Self { size, hopper, goal, .. } = *self;
        let hopper = Hopper {
            radius_m: hopper.radius_m * size,
            min_hop_m: hopper.min_hop_m * size,
            max_hop_m: hopper.max_hop_m * size,
            max_rock_m: hopper.max_rock_m * size,
            speed_sigma_mps: hopper.speed_sigma_mps * size,
            position_sigma_m: hopper.position_sigma_m * size,
            bounce_m: hopper.bounce_m.map(|bounce_m| bounce_m * size),
            max_speed_mps: hopper.max_speed_mps.map(|speed_mps| speed_mps * size),
            ..hopper
        };
        let optics = |it: &Optics| Optics { offset_m: it.offset_m.map(|length_m| length_m * size), ..it.clone() };
        let ranger = |it: Ranger| Ranger { sigma_m: it.sigma_m * size };
        Self {
            hopper,
            camera: optics(&self.camera),
            cameras: self.cameras.iter().map(|(name, it)| (name.clone(), optics(it))).collect(),
            altimeter: self.altimeter.map(ranger),
            laser: self.laser.map(ranger),
            goal: Goal { x_m: goal.x_m * size, y_m: goal.y_m * size },
            ..self.clone()
        }
    }
}

/// The same cells on ground that is `size` times as wide.
pub fn resized<T>(grid: Grid<T>, size: f64) -> Grid<T> {
    let Placement { left_m, top_m, cell_m } = grid.placement;
    Grid { placement: Placement { left_m: left_m * size, top_m: top_m * size, cell_m: cell_m * size }, ..grid }
}
