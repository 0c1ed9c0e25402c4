//! The hopper's outline as the sun sees it.
//!
//! Its shadow is that outline drawn along the sun's rays, so the darkened looks of all views fall on the same cells of
//! a plane across those rays, whatever the height and the lie of the ground.

use nalgebra::{Rotation3, Vector3};

use super::looks::Look;
use crate::raster::Raster;
use crate::raster::regions::square_around;

const SIDE_CELLS: usize = 96;
/// Cells with few looks are drawn towards no shadow, as by this many sunlit looks.
const PRIOR_LOOKS: f32 = 6.0;
/// The least share of darkened looks in a cell of the shadow, and the least ratio to the share in all cells.
const MIN_SHARE: f32 = 0.15;
const MIN_EXCESS: f32 = 3.0;
/// Parts of one shadow lie within this many cells of each other.
const GAP_CELLS: usize = 2;
/// Some part lies within this many of the camera's own ray.
const CENTRE_CELLS: usize = 4;

/// A grid across the sun's rays, centred on the camera.
#[derive(Clone, Copy)]
pub struct Screen {
    /// The third axis points away from the sun.
    pub screen_from_world: Rotation3<f32>,
    pub cell: f32,
}

#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub looks: f32,
    pub darkened: f32,
}

impl Tally {
    pub fn add(&mut self, look: &Look) {
        self.looks += 1.0;
        self.darkened += f32::from(look.is_darkened);
    }

    pub fn of<'a>(looks: impl IntoIterator<Item = &'a Look>) -> Self {
        let mut tally = Self::default();
        looks.into_iter().for_each(|look| tally.add(look));
        tally
    }

    pub fn share(&self) -> f32 {
        self.darkened / (self.looks + PRIOR_LOOKS)
    }
}

impl Screen {
    pub fn across(antisolar: &Vector3<f32>, cell: f32) -> Self {
        let up = Vector3::ith(antisolar.iamin(), 1.0);
        Self { screen_from_world: Rotation3::face_towards(antisolar, &up).inverse(), cell }
    }

    /// `way` leads from the camera to a point.
    pub fn cell_of(&self, way: &Vector3<f32>) -> Option<(usize, usize)> {
        let local = self.screen_from_world * way;
        let [x, y] = [local.x, local.y].map(|at| at / self.cell + SIDE_CELLS as f32 / 2.0);
        let inside = 0.0..SIDE_CELLS as f32;
        (local.z > 0.0 && inside.contains(&x) && inside.contains(&y)).then_some((x as usize, y as usize))
    }

    fn tallies<'a>(&self, looks: impl Iterator<Item = &'a Look>) -> Raster<Tally> {
        let mut tallies = Raster::filled(SIDE_CELLS, SIDE_CELLS, Tally::default());
        looks.for_each(|look| self.cell_of(&look.way).into_iter().for_each(|cell| tallies[cell].add(look)));
        tallies
    }

    /// Turned until the darkened looks crowd most into few cells.
    pub fn focused(mut self, looks: &[&Look]) -> Self {
        let sharpness = |screen: &Self| {
            let tallies = screen.tallies(looks.iter().copied());
            tallies.values.iter().map(|tally| tally.darkened * tally.share().powi(2)).sum::<f32>()
        };
        let mut best = sharpness(&self);
        for step_deg in [8.0f32, 8.0, 8.0, 4.0, 4.0, 2.0, 1.0] {
            let start = self;
            for axis in [Vector3::x(), -Vector3::x(), Vector3::y(), -Vector3::y()] {
                let screen_from_world = Rotation3::new(axis * step_deg.to_radians()) * start.screen_from_world;
                let turned = Self { screen_from_world, ..start };
                let found = sharpness(&turned);
                if found > best {
                    (best, self) = (found, turned);
                }
            }
        }
        self
    }

    /// The cells that are often darkened and hang together with the darkest one near the camera, which is on the hopper.
    pub fn silhouette(&self, looks: &[Look]) -> Raster<bool> {
        let (tallies, least) = (self.tallies(looks.iter()), MIN_SHARE.max(MIN_EXCESS * Tally::of(looks).share()));
        let central = square_around(&tallies, (SIDE_CELLS / 2, SIDE_CELLS / 2), CENTRE_CELLS);
        let mut open = Vec::from_iter(central.max_by(|&a, &b| tallies[a].share().total_cmp(&tallies[b].share())));
        let mut silhouette = tallies.map(|_| false);
        while let Some(cell) = open.pop() {
            if tallies[cell].share() > least && !std::mem::replace(&mut silhouette[cell], true) {
                open.extend(square_around(&tallies, cell, GAP_CELLS));
            }
        }
        silhouette
    }
}

pub fn grown(cells: &Raster<bool>, reach: usize) -> Raster<bool> {
    Raster::from_fn(SIDE_CELLS, SIDE_CELLS, |x, y| square_around(cells, (x, y), reach).any(|cell| cells[cell]))
}
