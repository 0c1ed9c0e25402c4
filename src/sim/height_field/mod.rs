//! The ground's shape, bilinear between the centres of a grid's cells, and where rays meet it.

use std::ops::ControlFlow;

use hopmap_raster::Raster;
use hopmap_raster::grid::Grid;
use nalgebra::{Point2, Point3, Vector3};

/// Beyond any ground.
const FAR_M: f64 = 1e5;
const WALK_PATCHES: usize = 8;
/// Below this level, walking is faster than leaping.
const LEAP_LEVEL: usize = 2;

/// Distances along a ray count in lengths of its direction.
#[derive(Clone, Copy, Debug)]
pub struct Ray {
    pub origin_m: Point3<f64>,
    pub direction: Vector3<f64>,
}

impl Ray {
    pub fn at(&self, range_m: f64) -> Point3<f64> {
        self.origin_m + self.direction * range_m
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub range_m: f64,
    /// Out of the ground, with a z of 1.
    pub normal: Vector3<f64>,
}

pub struct HeightField {
    pub heights: Grid<f32>,
    /// `ceilings[k]` holds the highest point of each block of 2^k by 2^k patches; the last has one block.
    ceilings: Vec<Raster<f32>>,
    cells_per_m: f64,
}

impl HeightField {
    pub fn new(heights: Grid<f32>) -> Self {
        let highest = |below: &Raster<f32>, x: usize, y: usize| {
            let (right, bottom) = ((x + 1).min(below.width - 1), (y + 1).min(below.height - 1));
            below[(x, y)].max(below[(right, y)]).max(below[(x, bottom)]).max(below[(right, bottom)])
        };
        let cells = &heights.cells;
        let patches = Raster::from_fn(cells.width - 1, cells.height - 1, |x, y| highest(cells, x, y));
        let ceilings = std::iter::successors(Some(patches), |below| {
            let (width, height) = (below.width.div_ceil(2), below.height.div_ceil(2));
            (below.values.len() > 1).then(|| Raster::from_fn(width, height, |x, y| highest(below, 2 * x, 2 * y)))
        });
        Self { ceilings: ceilings.collect(), cells_per_m: 1.0 / heights.placement.cell_m, heights }
    }

    /// `None` beyond the ground's edge.
    pub fn height_m(&self, place_m: &Point2<f64>) -> Option<f64> {
        let (at, patches) = (self.heights.placement.pixel_of(place_m), &self.ceilings[0]);
        ((0.0..patches.width as f64).contains(&at.x) && (0.0..patches.height as f64).contains(&at.y)).then(|| {
            let [base, east, south, twist] = self.patch(at.x as usize, at.y as usize);
            base + east * at.x.fract() + (south + twist * at.x.fract()) * at.y.fract()
        })
    }

    /// Where a ray first meets the ground, given that it does not before `clear_m`.
    pub fn cast(&self, ray: &Ray, clear_m: f64) -> Option<Hit> {
        let (line, mut range_m) = (Line::new(self.in_cells(ray)), clear_m);
        loop {
            match self.walk(&line, range_m)? {
                ControlFlow::Break(hit) => return Some(hit),
                ControlFlow::Continue(reached_m) => range_m = self.leap(&line, reached_m)?,
            }
        }
    }

    /// Tries the next few patches, which is all that most rays need. `None` at the ground's edge.
    #[inline(always)]
    fn walk(&self, line: &Line, mut range_m: f64) -> Option<ControlFlow<Hit, f64>> {
        let [mut x, mut y] = line.patch_at(range_m);
        let [mut exit_x, mut exit_y] = line.exits([x, y], 0);
        for _ in 0..WALK_PATCHES {
            let (column, row) = self.inside([x, y])?;
            let exit_m = lesser(exit_x, exit_y);
            // The corners, not `ceilings[0]`: a hit needs them anyway, and memory is what a walk waits for.
            let [a, b, c, d] = self.corners(column, row);
            if line.lowest_m(range_m, exit_m) <= greater(greater(a, b), greater(c, d)) {
                let entry = line.origin + line.way * range_m - Vector3::new(x as f64, y as f64, 0.0);
                if let Some(hit) = self.meet_patch(column, row, &entry, &line.way, exit_m - range_m) {
                    return Some(ControlFlow::Break(Hit { range_m: range_m + hit.range_m, ..hit }));
                }
            }
            if exit_x < exit_y {
                (x, exit_x) = (x + 2 * line.ahead[0] - 1, exit_x + line.inverse[0].abs());
            } else {
                (y, exit_y) = (y + 2 * line.ahead[1] - 1, exit_y + line.inverse[1].abs());
            }
            range_m = exit_m;
        }
        Some(ControlFlow::Continue(range_m))
    }

    /// Crosses blocks that lie wholly below the ray, as large as it can. `None` at the ground's edge.
    fn leap(&self, line: &Line, mut range_m: f64) -> Option<f64> {
        let mut level = LEAP_LEVEL;
        while level >= LEAP_LEVEL {
            let patch = line.patch_at(range_m);
            let ((column, row), [exit_x, exit_y]) = (self.inside(patch)?, line.exits(patch, level));
            let exit_m = lesser(exit_x, exit_y);
            if line.lowest_m(range_m, exit_m) > f64::from(self.ceilings[level][(column >> level, row >> level)]) {
                (range_m, level) = (exit_m, (level + 1).min(self.ceilings.len() - 1));
            } else {
                level -= 1;
            }
        }
        Some(range_m)
    }

    #[inline(always)]
    fn inside(&self, [x, y]: [i64; 2]) -> Option<(usize, usize)> {
        let (patches, column, row) = (&self.ceilings[0], x as usize, y as usize);
        (column < patches.width && row < patches.height).then_some((column, row))
    }

    /// A range, `clear_m` or more, up to which no ray that lies between the given ones meets the ground.
    pub fn clear_range_m(&self, rays: &[Ray; 4], mut clear_m: f64) -> f64 {
        let rays = rays.map(|ray| self.in_cells(&ray));
        let bounds = |ends: [Vector3<f64>; 4]| ends.iter().fold((ends[0], ends[0]), |(a, b), v| (a.inf(v), b.sup(v)));
        let (origins, ways) = (bounds(rays.map(|ray| ray.0)), bounds(rays.map(|ray| ray.1)));
        let (size, spread) = (&self.ceilings[0], (ways.1 - ways.0).xy().max() / self.cells_per_m);
        let shortest_m = |range_m: f64| greater(self.heights.placement.cell_m, spread * range_m / 2.0);
        let mut step_m = 4.0 * shortest_m(clear_m);
        while step_m >= shortest_m(clear_m) && clear_m < FAR_M {
            let low = origins.0 + (ways.0 * clear_m).zip_map(&(ways.0 * (clear_m + step_m)), lesser);
            let high = origins.1 + (ways.1 * clear_m).zip_map(&(ways.1 * (clear_m + step_m)), greater);
            if high.x < 0.0 || high.y < 0.0 || low.x > size.width as f64 || low.y > size.height as f64 {
                return FAR_M;
            }
            if low.z > self.ceiling_over(&low, &high) {
                (clear_m, step_m) = (clear_m + step_m, step_m * 1.5);
            } else {
                step_m *= 0.4;
            }
        }
        clear_m
    }

    /// A height that no ground in a box of columns and rows exceeds.
    fn ceiling_over(&self, low: &Vector3<f64>, high: &Vector3<f64>) -> f64 {
        let [left, right] = [low.x, high.x].map(|x| (x as u32 as usize).min(self.ceilings[0].width - 1));
        let [top, bottom] = [low.y, high.y].map(|y| (y as u32 as usize).min(self.ceilings[0].height - 1));
        let level = (right - left).max(bottom - top).next_power_of_two().ilog2() as usize;
        let at = |x: usize, y: usize| f64::from(self.ceilings[level][(x >> level, y >> level)]);
        greater(greater(at(left, top), at(right, top)), greater(at(left, bottom), at(right, bottom)))
    }

    /// A ray's origin and direction as columns, rows and metres of height.
    #[inline(always)]
    fn in_cells(&self, ray: &Ray) -> (Vector3<f64>, Vector3<f64>) {
        let (placement, scale) = (&self.heights.placement, Vector3::new(self.cells_per_m, -self.cells_per_m, 1.0));
        let from_corner_m = ray.origin_m - Point3::new(placement.left_m, placement.top_m, 0.0);
        (from_corner_m.component_mul(&scale) - Vector3::new(0.5, 0.5, 0.0), ray.direction.component_mul(&scale))
    }

    /// The coefficients of 1, x, y and xy in the patch whose top-left corner is a cell's centre.
    #[inline(always)]
    fn patch(&self, x: usize, y: usize) -> [f64; 4] {
        let [base, east, south, opposite] = self.corners(x, y);
        [base, east - base, south - base, opposite - east - south + base]
    }

    #[inline(always)]
    fn corners(&self, x: usize, y: usize) -> [f64; 4] {
        let width = self.heights.cells.width;
        let cells = &self.heights.cells.values[y * width + x..][..width + 2];
        [cells[0].into(), cells[1].into(), cells[width].into(), cells[width + 1].into()]
    }

    /// Along a ray, its height over a patch is a quadratic in the range from `entry`.
    #[inline(always)]
    fn meet_patch(&self, x: usize, y: usize, entry: &Vector3<f64>, way: &Vector3<f64>, length: f64) -> Option<Hit> {
        let [base, east, south, twist] = self.patch(x, y);
        let (slope_x, slope_y) = (east + twist * entry.y, south + twist * entry.x);
        let gap = entry.z - (base + east * entry.x + slope_y * entry.y);
        let closing = slope_x * way.x + slope_y * way.y - way.z;
        let root = (closing * closing + 4.0 * twist * way.x * way.y * gap).sqrt();
        let range_m = if gap <= 0.0 { 0.0 } else { 2.0 * gap / (closing + root) };
        (range_m >= 0.0 && range_m <= length).then(|| {
            let (slope_x, slope_y) = (slope_x + twist * way.y * range_m, slope_y + twist * way.x * range_m);
            Hit { range_m, normal: Vector3::new(-slope_x * self.cells_per_m, slope_y * self.cells_per_m, 1.0) }
        })
    }
}

/// A ray in columns, rows and metres of height.
struct Line {
    origin: Vector3<f64>,
    way: Vector3<f64>,
    /// Along columns and rows: the range per patch, and 1 if the ray runs forward, else 0.
    inverse: [f64; 2],
    ahead: [i64; 2],
}

impl Line {
    #[inline(always)]
    fn new((origin, way): (Vector3<f64>, Vector3<f64>)) -> Self {
        let ahead = [way.x.is_sign_positive().into(), way.y.is_sign_positive().into()];
        Self { origin, way, inverse: [way.x.recip(), way.y.recip()], ahead }
    }

    /// A place on a border belongs to the patch that the ray enters.
    #[inline(always)]
    fn patch_at(&self, range_m: f64) -> [i64; 2] {
        // Adding 1 makes truncation round down just outside the ground too.
        let along = |origin: f64, way: f64| (origin + 1.0 + 1e-7f64.copysign(way) + way * range_m) as i64 - 1;
        [along(self.origin.x, self.way.x), along(self.origin.y, self.way.y)]
    }

    /// The ranges at which the ray leaves the columns, and the rows, of the block that holds a patch.
    #[inline(always)]
    fn exits(&self, [x, y]: [i64; 2], level: usize) -> [f64; 2] {
        let border = |patch: i64, ahead: i64| (((patch >> level) + ahead) << level) as f64;
        [
            (border(x, self.ahead[0]) - self.origin.x) * self.inverse[0],
            (border(y, self.ahead[1]) - self.origin.y) * self.inverse[1],
        ]
    }

    #[inline(always)]
    fn lowest_m(&self, from_m: f64, to_m: f64) -> f64 {
        self.origin.z + lesser(self.way.z * to_m, self.way.z * from_m)
    }
}

// `f64::min` and `max` also handle NaN, which costs several instructions in the innermost loops.
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[cfg(test)]
pub mod tests;
