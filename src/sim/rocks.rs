//! Rocks and boulders, standing on the bare ground.

use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::{Matrix2, Point2, Rotation2, Vector2};

use super::landforms::{anywhere, count_over};
use super::random::{Purpose, Random};
use super::scene::Ground;
use super::supplied::RockShape;

/// No rock comes this near the first launch.
const CLEARING_M: f64 = 0.6;
const FACETS: usize = 7;

/// The rocks that were placed, and the ground without them.
pub struct Rocks {
    /// It is not known if the ground is a user's, which has rocks of its own.
    pub bare_m: Option<Raster<f32>>,
    pub placed: Vec<PlacedRock>,
}

#[derive(Clone, Copy)]
pub struct PlacedRock {
    /// The centre of its highest cell.
    pub summit_m: Point2<f64>,
    pub height_m: f64,
    pub width_m: f64,
}

/// Raises `heights` where rocks stand, and gives each rock its own albedo.
pub fn add_rocks(heights: &mut Grid<f32>, albedo: &mut Raster<f32>, ground: &Ground, seed: u64) -> Rocks {
    let bare = heights.cells.clone();
    let mut placed = Vec::new();
    for (purpose, per_m2, widths_m) in [
        (Purpose::Rocks, ground.rocks_per_m2, ground.rock_width_m),
        (Purpose::Boulders, ground.boulders_per_m2, ground.boulder_width_m),
    ] {
        let mut random = Random::new(seed, purpose, 0);
        for centre_m in scatter(ground, count_over(ground, per_m2), &mut random) {
            let rock = Rock::draw(widths_m, ground, &mut random);
            if centre_m.coords.norm() < CLEARING_M + rock.radius_m {
                continue;
            }
            let mut record = PlacedRock { summit_m: centre_m, height_m: 0.0, width_m: 2.0 * rock.radius_m };
            for (cell, from_centre_m) in heights.cells_around(&centre_m, rock.radius_m) {
                let height_m = rock.height_at_m(&from_centre_m);
                if height_m > record.height_m {
                    record = PlacedRock { summit_m: centre_m + from_centre_m, height_m, ..record };
                }
                let top_m = bare[cell] + height_m as f32;
                if top_m > heights.cells[cell] {
                    (heights.cells[cell], albedo[cell]) = (top_m, rock.albedo);
                }
            }
            placed.push(record);
        }
    }
    Rocks { bare_m: ground.supplied.heights_m.is_none().then_some(bare), placed }
}

/// Places that gather in fields some metres across, with open ground between.
fn scatter(ground: &Ground, count: usize, random: &mut Random) -> Vec<Point2<f64>> {
    let metres = |[low, high]: [f64; 2]| (high - low).ceil() as usize;
    let crowding = random.fractal(metres(ground.x_m), metres(ground.y_m), &[0.0, 0.15, 0.3, 0.3]);
    let kept = |_| {
        loop {
            let place_m = anywhere(ground, random);
            let here = crowding.sample((place_m.x - ground.x_m[0]) as f32, (place_m.y - ground.y_m[0]) as f32);
            if random.between([0.0, 1.0]) < f64::from(0.3 + here).max(0.08) {
                break place_m;
            }
        }
    };
    (0..count).map(kept).collect()
}

/// Half a superellipsoid with flat faces cut from it, or a user's shape.
struct Rock<'a> {
    radius_m: f64,
    height_m: f64,
    profile: f64,
    albedo: f32,
    disc_from_site: Matrix2<f64>,
    /// Planes over the unit disc: the height at its centre, and the fall.
    facets: [(f64, Vector2<f64>); FACETS],
    shape: Option<&'a RockShape>,
}

impl<'a> Rock<'a> {
    fn draw(widths_m: [f64; 2], ground: &'a Ground, random: &mut Random) -> Self {
        let radius_m = random.power_law(widths_m, ground.rock_exponent) / 2.0;
        let shapes = &ground.supplied.rock_shapes;
        let squeeze = Matrix2::new(1.0, 0.0, 0.0, random.between([1.0, 1.45])) / radius_m;
        Self {
            radius_m,
            height_m: radius_m * random.between(ground.rock_aspect),
            profile: ground.rock_profile,
            albedo: random.between(ground.rock_tone) as f32,
            disc_from_site: squeeze * Rotation2::new(random.angle_rad()),
            facets: std::array::from_fn(|_| {
                let (way, lean_rad) = (Rotation2::new(random.angle_rad()) * Vector2::x(), random.between([0.1, 1.45]));
                (random.between([0.7, 0.95]) / lean_rad.cos(), way * lean_rad.tan())
            }),
            shape: (!shapes.is_empty())
                .then(|| &shapes[random.between([0.0, shapes.len() as f64]) as usize % shapes.len()]),
        }
    }

    fn height_at_m(&self, from_centre_m: &Vector2<f64>) -> f64 {
        let place = self.disc_from_site * from_centre_m;
        if let Some(shape) = self.shape {
            return self.height_m * shape.height_at(&place);
        }
        let dome = (1.0 - place.norm_squared().powf(self.profile / 2.0)).max(0.0).powf(self.profile.recip());
        self.height_m * self.facets.iter().fold(dome, |lowest, (top, fall)| lowest.min(top - fall.dot(&place)))
    }
}
