//! The nine categories of a normal: upward, and leaning toward each of the eight points of the compass.

use std::f32::consts::FRAC_PI_4;

use nalgebra::Vector2;

pub const CATEGORIES: usize = 9;
pub const UPWARD: usize = 0;

/// How well a pixel suits each category.
pub type Conformity = [f32; CATEGORIES];

/// No pixel rules a category out. The product of nine such conformities still fits in an `f32`.
pub const LEAST_CONFORMITY: f32 = 1e-3;

/// The level unit vector toward which the normals of a leaning category point. The first is north; they go clockwise.
pub fn facing(category: usize) -> Vector2<f32> {
    let azimuth_rad = (category - 1) as f32 * FRAC_PI_4;
    Vector2::new(azimuth_rad.sin(), azimuth_rad.cos())
}

/// The category of ground that rises by `gradient` to the east and to the north. Its normal leans downhill.
pub fn category_of(gradient: Vector2<f32>, flat_tangent: f32) -> usize {
    let sector = (-gradient.x).atan2(-gradient.y) / FRAC_PI_4;
    if gradient.norm() <= flat_tangent { UPWARD } else { 1 + (sector.round() as i32).rem_euclid(8) as usize }
}

/// The conformity of a measured gradient. The borders between categories are soft, so that truth values are graded.
pub fn conformity_of(gradient: Vector2<f32>, flat_tangent: f32) -> Conformity {
    let steepness = gradient.norm() / flat_tangent;
    let downhill = -gradient.try_normalize(0.0).unwrap_or_default();
    let upward = 1.0 / (1.0 + steepness.powi(2));
    let leaning = |category: usize| (1.0 - upward) * (4.0 * (facing(category).dot(&downhill) - 1.0)).exp();
    std::array::from_fn(|category| LEAST_CONFORMITY + if category == UPWARD { upward } else { leaning(category) })
}

/// Turns a pixel's conformities, for each grade of steepness, into likelihood ratios. They are divided by its
/// conformity with ground of no particular form, of which half is taken to be level.
pub fn against_chance<const GRADES: usize>(grades: [Conformity; GRADES]) -> [Conformity; GRADES] {
    let leaning: f32 = grades.iter().flat_map(|grade| &grade[1..]).sum();
    let chance = (grades[0][UPWARD] + leaning / (GRADES * (CATEGORIES - 1)) as f32) / 2.0;
    grades.map(|grade| grade.map(|conformity| conformity / chance))
}
