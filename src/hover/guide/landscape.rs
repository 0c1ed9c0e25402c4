//! Wide ground in cells of a metre, with craters, mounds and ridges at known places and plains between them.

use hopmap_base::order::SortByKey;
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, Placement};
use hopmap_sim::height_field::HeightField;
use hopmap_sim::landforms::add_crater;
use hopmap_sim::random::{Purpose, Random};
use hopmap_sim::surface::{self, Surface};
use hopmap_sim::world::World;
use nalgebra::{Point2, Rotation2, Vector2};
use serde::Serialize;

use super::scene::{HoverScene, Landscape};

/// A place is of a landform's kind within this share of its radius; and on a plain beyond this one of all.
const CORE_RADII: f64 = 0.5;
const CLEAR_RADII: f64 = 1.5;
const MAX_PLAIN_SLOPE_DEG: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Crater,
    Mound,
    Ridge,
    Plain,
    /// A flank, a rim, or sloping ground.
    Other,
}

/// All that lies within `radius_m` of a line, which for a crater or a mound has no length.
pub struct Landform {
    kind: Kind,
    centre_m: Point2<f64>,
    half_line_m: Vector2<f64>,
    radius_m: f64,
}

impl Landform {
    fn distance_m(&self, place_m: &Point2<f64>) -> f64 {
        let step_m = place_m - self.centre_m;
        let share = step_m.dot(&self.half_line_m) / self.half_line_m.norm_squared().max(1e-9);
        (step_m - self.half_line_m * share.clamp(-1.0, 1.0)).norm()
    }

    fn reach_m(&self) -> f64 {
        self.radius_m + self.half_line_m.norm()
    }
}

pub fn build(scene: &HoverScene) -> (World, Vec<Landform>) {
    let (ground, side, sun) = (&scene.ground, scene.ground.side_m as usize, scene.sun.direction());
    let placement = Placement { left_m: -ground.side_m / 2.0, top_m: ground.side_m / 2.0, cell_m: 1.0 };
    let sigmas: [f32; 9] =
        std::array::from_fn(|octave| (1.6 * ground.relief_m * 0.47f64.powi(8 - octave as i32)) as f32);
    let mut heights =
        Grid { placement, cells: Random::new(scene.seed, Purpose::Relief, 0).fractal(side, side, &sigmas) };
    let mut random = Random::new(scene.seed, Purpose::Craters, 0);
    let landforms = scatter(ground, &mut random);
    for form in &landforms {
        let height_m = form.radius_m * random.between([0.16, 0.32]);
        if form.kind == Kind::Crater {
            add_crater(&mut heights, &form.centre_m, form.radius_m, height_m);
            continue;
        }
        for (cell, step_m) in heights.cells_around(&form.centre_m, form.reach_m()) {
            let share = form.distance_m(&(form.centre_m + step_m)) / form.radius_m;
            heights.cells[cell] += (height_m * (1.0 - share * share).max(0.0).powi(2)) as f32;
        }
    }
    let albedo = surface::albedo(side, side, ground.contrast as f32, scene.seed);
    let surface = Surface::new(&heights, &albedo, Raster::filled(16, 16, 0.0), &sun);
    (World { ground: HeightField::new(heights), surface, albedo: None, rocks: None, lamp: None }, landforms)
}

/// No two overlap, so that each place has one kind. The largest are placed first, and what finds no room is left out.
fn scatter(ground: &Landscape, random: &mut Random) -> Vec<Landform> {
    let kinds = [
        (Kind::Crater, ground.craters_per_km2),
        (Kind::Mound, ground.mounds_per_km2),
        (Kind::Ridge, ground.ridges_per_km2),
    ];
    let draw = |kind: Kind| {
        let widths_m = if kind == Kind::Ridge { [ground.width_m[0], 3.0 * ground.width_m[0]] } else { ground.width_m };
        let radius_m = random.power_law(widths_m, 1.2) / 2.0;
        let half_length_m = if kind == Kind::Ridge { radius_m * random.between([1.5, 3.0]) } else { 0.0 };
        Landform {
            kind,
            centre_m: Point2::origin(),
            half_line_m: Rotation2::new(random.angle_rad()) * Vector2::x() * half_length_m,
            radius_m,
        }
    };
    let wanted =
        kinds.into_iter().flat_map(|(kind, per_km2)| vec![kind; (per_km2 * (ground.side_m / 1000.0).powi(2)) as usize]);
    let (mut wanted, mut placed) = (wanted.map(draw).collect::<Vec<_>>(), Vec::<Landform>::new());
    wanted.sort_by_number(|landform| -landform.reach_m());
    for form in wanted {
        let mut tries = (0..10).map(|_| Point2::from([(); 2].map(|()| ground.side_m * random.between([-0.5, 0.5]))));
        let is_free = |at_m: &Point2<f64>| {
            placed.iter().all(|other| other.distance_m(at_m) > 1.2 * (other.radius_m + form.reach_m()))
        };
        placed.extend(tries.find(is_free).map(|centre_m| Landform { centre_m, ..form }));
    }
    placed
}

/// What truly lies at a place.
pub fn kind_at(world: &World, landforms: &[Landform], place_m: &Point2<f64>) -> Kind {
    let radii = landforms.iter().map(|form| (form.distance_m(place_m) / form.radius_m, form.kind));
    let rise_m = |step_m: Vector2<f64>| {
        Some(world.ground.height_m(&(place_m + step_m))? - world.ground.height_m(&(place_m - step_m))?)
    };
    let tangent =
        rise_m(Vector2::x() * 3.0).zip(rise_m(Vector2::y() * 3.0)).map(|(east_m, north_m)| east_m.hypot(north_m) / 6.0);
    match radii.min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((..=CORE_RADII, kind)) => kind,
        Some((..=CLEAR_RADII, _)) => Kind::Other,
        _ if tangent.is_some_and(|tangent| tangent.atan().to_degrees() < MAX_PLAIN_SLOPE_DEG) => Kind::Plain,
        _ => Kind::Other,
    }
}
