//! The best-seen squares of the ground that two hops share.

use nalgebra::{Isometry3, Point2, Point3};

use super::patch::Sample;
use crate::data::cloud::Cloud;
use crate::raster::Raster;

/// Squares are sought this many sides to each side of the source's launch.
const REACH_SQUARES: usize = 40;
const MAX_SQUARES: usize = 80;
const MIN_POINTS: usize = 100;

/// A cloud's points in little space.
pub struct Ground(Vec<GroundPoint>);

struct GroundPoint {
    place_m: Point3<f32>,
    brightness: f32,
    variance_m2: f32,
}

impl Ground {
    pub fn new(cloud: &Cloud) -> Self {
        let point = |i: usize| GroundPoint {
            place_m: cloud.points[i].cast(),
            brightness: cloud.colours.as_ref().map_or(1.0, |all| all[i].into_iter().map(f32::from).sum()),
            variance_m2: cloud.height_sigmas.as_ref().map_or(1.0, |all| all[i] * all[i]),
        };
        Self((0..cloud.len()).map(point).collect())
    }
}

/// A square of the overlap, in the target's axes and from the source's launch.
pub struct Square {
    pub corner_m: Point2<f64>,
    /// The source's, then the target's, in metres from the corner.
    pub samples: [Vec<Sample>; 2],
    /// The sum of the two clouds' mean variances of height.
    pub variance_m2: f64,
}

/// The most exact of the squares that both clouds cover, the best first.
pub fn best_squares(source: &Ground, target: &Ground, target_from_source: &Isometry3<f64>, side_m: f64) -> Vec<Square> {
    let launch_m = target_from_source.translation.vector;
    let clouds = [
        (source, Isometry3::from_parts(Default::default(), target_from_source.rotation)),
        (target, (-launch_m).into()),
    ];
    let (size, side) = (2 * REACH_SQUARES, side_m as f32);
    let visit = |k: usize, visitor: &mut dyn FnMut(usize, Sample, f32)| {
        let (turn, shift) =
            (clouds[k].1.rotation.to_rotation_matrix().cast::<f32>(), clouds[k].1.translation.vector.cast::<f32>());
        for point in &clouds[k].0.0 {
            let moved_m = turn * point.place_m + shift;
            let at = moved_m.xy().map(|at| at / side + REACH_SQUARES as f32);
            if at.iter().all(|at| (0.0..size as f32).contains(at)) && moved_m.z.is_finite() {
                let place = at.map(|at| (at - (at as usize) as f32) * side);
                let sample = Sample { place, height: moved_m.z, brightness: point.brightness };
                visitor(at.y as usize * size + at.x as usize, sample, point.variance_m2);
            }
        }
    };
    let tally = |k: usize| {
        let mut sums = Raster::filled(size, size, (0, 0.0));
        visit(k, &mut |i, _, variance_m2| {
            sums.values[i] = (sums.values[i].0 + 1, sums.values[i].1 + f64::from(variance_m2))
        });
        sums.values
    };
    let (ours, theirs): (Vec<(usize, f64)>, _) = rayon::join(|| tally(0), || tally(1));
    let covered = (0..size * size).filter(|&i| ours[i].0.min(theirs[i].0) >= MIN_POINTS);
    let mut ranked: Vec<_> =
        covered.map(|i| (ours[i].1 / ours[i].0 as f64 + theirs[i].1 / theirs[i].0 as f64, i)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    ranked.truncate(MAX_SQUARES);
    let gather = |k: usize| {
        let mut samples: Vec<Option<Vec<Sample>>> = vec![None; size * size];
        ranked.iter().for_each(|&(_, i)| samples[i] = Some(Vec::new()));
        visit(k, &mut |i, sample, _| samples[i].iter_mut().for_each(|samples| samples.push(sample)));
        samples
    };
    let (mut ours, mut theirs) = rayon::join(|| gather(0), || gather(1));
    let square = |&(variance_m2, i): &(f64, usize)| Square {
        corner_m: Point2::new(i % size, i / size).map(|at| (at as f64 - REACH_SQUARES as f64) * side_m),
        samples: [ours[i].take().unwrap_or_default(), theirs[i].take().unwrap_or_default()],
        variance_m2: variance_m2.max(1e-20),
    };
    ranked.iter().map(square).collect()
}
