//! Ground that a user supplies: its heights, its albedo and the shapes of its rocks.
//!
//! Heights and albedo are mirrored beyond their edges, so that a small scan fills any scene without a step.

use std::path::PathBuf;

use hopmap_data::cloud::Cloud;
use hopmap_raster::Raster;
use hopmap_raster::gaps::filled;
use hopmap_raster::grid::{Grid, Placement};
use nalgebra::{Point2, Vector2};
use serde::Deserialize;

use super::CELL_M;
use super::mipmap::{Footprint, Layout, Mipmap};

/// This share of a rock's height lies under the ground.
const BURIED_SHARE: f32 = 0.25;
/// The samples across a rock's shape.
pub const SHAPE_SAMPLES: usize = 48;

/// A scene's `[ground.elevation]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ElevationFile {
    pub file: PathBuf,
    /// The first launch, in the file's coordinates; the file's middle if absent.
    pub launch: Option<[f64; 2]>,
    /// The length of the file's unit, where it states none.
    pub unit_m: Option<f64>,
    /// With these two the file is a picture: its width, and the height from black to white.
    pub width_m: Option<f64>,
    pub range_m: Option<f64>,
}

/// A scene's `[ground.albedo]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AlbedoFile {
    pub file: PathBuf,
    /// The width of a picture that is centred on the first launch. Without it, the picture covers the elevation.
    pub width_m: Option<f64>,
}

/// What a scene's files hold, in the site frame.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Supplied {
    pub heights_m: Option<Grid<f32>>,
    pub albedo: Option<Grid<f32>>,
    pub rock_shapes: Vec<RockShape>,
}

/// The mean height of a cloud in each of the simulator's cells that lie between two corners. `launch_m` becomes the
/// origin. Gaps are interpolated, and `None` means that no point lies there.
pub fn gridded(cloud: &Cloud, launch_m: &Point2<f64>, [low_m, high_m]: [Vector2<f64>; 2]) -> Option<Grid<f32>> {
    // Only whole cells count, since the mean of a part is off its centre.
    let (low, high) = (low_m.map(|m| (m / CELL_M - 1e-6).ceil()), high_m.map(|m| (m / CELL_M + 1e-6).floor()));
    let placement = Placement { left_m: low.x * CELL_M, top_m: high.y * CELL_M, cell_m: CELL_M };
    let cells = Raster::filled((high.x - low.x) as usize, (high.y - low.y) as usize, (0.0_f32, 0.0_f32));
    let (mut sums, datum_m) = (Grid { placement, cells }, cloud.points.first()?.z);
    for point in &cloud.points {
        if let Some(cell) = sums.cell_of(&(point.xy() - launch_m.coords)) {
            let (sum_m, count) = sums.cells[cell];
            sums.cells[cell] = (sum_m + (point.z - datum_m) as f32, count + 1.0);
        }
    }
    let has_points = sums.cells.values.iter().any(|(_, count)| *count > 0.0);
    has_points.then(|| Grid { placement, cells: filled(sums.cells.map(|(sum_m, count)| sum_m / count)) })
}

pub(super) fn add_heights(ground: &mut Grid<f32>, supplied: &Grid<f32>) {
    let Raster { width, height, .. } = supplied.cells;
    ground.cells = Raster::par_from_fn(ground.cells.width, ground.cells.height, |x, y| {
        let pixel = supplied.placement.pixel_of(&ground.placement.centre_of(x, y));
        let [column, row] = [(pixel.x, width), (pixel.y, height)].map(|(at, count)| mirrored(at + 0.5, count as f64).0);
        ground.cells[(x, y)] + supplied.cells[(column as usize, row as usize)]
    });
}

/// A coordinate folded into the span from zero to `side`, and -1 if that reverses its direction.
fn mirrored(at: f64, side: f64) -> (f64, f32) {
    let folded = at.rem_euclid(2.0 * side);
    if folded > side { (2.0 * side - folded, -1.0) } else { (folded, 1.0) }
}

/// An albedo picture at its own resolution, with a mean of 1.
pub(super) struct Picture {
    texture: Mipmap,
    layout: Layout,
    size_m: Vector2<f64>,
}

impl Picture {
    pub fn new(Grid { placement, cells }: &Grid<f32>) -> Self {
        let mean = cells.values.iter().map(|&level| f64::from(level)).sum::<f64>() / cells.values.len() as f64;
        let levels = cells.width.min(cells.height).ilog2().max(1) as usize;
        Self {
            texture: Mipmap::new(cells.map(|level| level / (mean as f32).max(f32::MIN_POSITIVE)), levels, false),
            layout: Layout::of(placement),
            size_m: Vector2::new(cells.width, cells.height).cast() * placement.cell_m,
        }
    }

    pub fn mean(&self, footprint: &Footprint) -> f32 {
        let (corner_m, from_corner_m) = (self.layout.corner_m, footprint.centre_m - self.layout.corner_m);
        let [(x_m, x_sign), (y_m, y_sign)] =
            [mirrored(from_corner_m.x, self.size_m.x), mirrored(-from_corner_m.y, self.size_m.y)];
        self.texture.mean(&self.layout, &footprint.mirrored_to(corner_m + Vector2::new(x_m, -y_m), [x_sign, y_sign]))
    }
}

/// The top of a rock over the square around the unit disc. Its summit is at 1, and the ground at 0.
#[derive(Clone, Debug, PartialEq)]
pub struct RockShape(Raster<f32>);

impl RockShape {
    /// `top` holds points of the upper surface of a rock whose lowest point is at `bottom`. `None` if it has no volume.
    pub fn new(top: &Cloud, bottom: f64) -> Option<Self> {
        let (low, high) = top.bounds()?;
        let middle = low.lerp(&high, 0.5);
        let radius = top.points.iter().map(|point| (point.xy() - middle).norm()).fold(0.0, f64::max);
        let summit = top.points.iter().map(|point| point.z).fold(bottom, f64::max);
        let mut cells = Raster::filled(SHAPE_SAMPLES, SHAPE_SAMPLES, 0.0_f32);
        for point in &top.points {
            let pixel = Self::pixel_of(&((point.xy() - middle) / radius)).map(|at| at.round() as usize);
            let share = ((point.z - bottom) / (summit - bottom)) as f32;
            cells[(pixel.x, pixel.y)] = cells[(pixel.x, pixel.y)].max((share - BURIED_SHARE) / (1.0 - BURIED_SHARE));
        }
        (radius > 0.0 && summit > bottom).then_some(Self(cells))
    }

    /// The outermost cells stay empty, so that the height falls to zero beyond the disc.
    fn pixel_of(place: &Vector2<f64>) -> Vector2<f32> {
        place.map(|at| 1.0 + (at as f32 + 1.0) / 2.0 * (SHAPE_SAMPLES - 3) as f32)
    }

    pub(super) fn height_at(&self, place: &Vector2<f64>) -> f64 {
        let pixel = Self::pixel_of(place);
        self.0.sample(pixel.x, pixel.y).into()
    }
}

#[cfg(test)]
mod tests {
    use hopmap_testing::ground::sampled;

    use super::*;

    #[test]
    fn a_slope_is_gridded_about_its_launch_and_mirrored_beyond_its_edge() {
        let cloud = sampled(2.0, [0.01, 0.01], |x, y| 100.0 + 0.5 * x + 0.1 * y);
        let corners_m = [Vector2::new(-1.0, -1.0), Vector2::new(1.0, 1.0)];
        let supplied = gridded(&cloud, &Point2::new(0.5, 0.0), corners_m).unwrap();
        let placement = Placement { left_m: -4.0, top_m: 4.0, cell_m: CELL_M };
        let mut ground = Grid { placement, cells: Raster::filled(200, 200, 1.0) };
        add_heights(&mut ground, &supplied);
        let at_m = |x: f64, y: f64| *ground.at(&Point2::new(x + 0.02, y + 0.02)).unwrap();
        assert!((at_m(0.6, 0.4) - at_m(0.0, 0.0) - 0.34).abs() < 4e-3);
        assert_eq!(at_m(1.4, -1.2), at_m(0.56, -0.84));
        assert_eq!(gridded(&cloud, &Point2::new(50.0, 0.0), corners_m), None);
    }

    #[test]
    fn a_picture_has_a_mean_of_one_and_is_mirrored_too() {
        let placement = Placement { left_m: -1.0, top_m: 0.5, cell_m: 0.125 };
        let picture = Picture::new(&Grid { placement, cells: Raster::from_fn(16, 8, |x, _| x as f32 + 0.5) });
        let at = |x| picture.mean(&Footprint::new(Point2::new(x, 3.1), Vector2::x() * 1e-3, Vector2::y() * 1e-3));
        assert!(
            [(0.0, 1.0), (0.5, 1.5), (1.5, 1.5), (3.5, 0.5)].iter().all(|&(x, level)| (at(x) - level).abs() < 1e-4)
        );
    }

    #[test]
    fn a_cone_keeps_its_shape_above_the_buried_quarter() {
        let mut cone = sampled(2.0, [0.01, 0.01], |x, y| 5.0 - 2.0 * x.hypot(y));
        cone.points.retain(|point| point.z >= 1.0);
        let shape = RockShape::new(&cone, 1.0).unwrap();
        for (radius, height) in [(0.0, 1.0), (0.375, 0.5), (0.85, 0.0), (1.4, 0.0)] {
            assert!((shape.height_at(&Vector2::new(0.6 * radius, 0.8 * radius)) - height).abs() < 0.05);
        }
    }
}
