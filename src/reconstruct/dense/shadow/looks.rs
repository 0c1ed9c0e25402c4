//! Whether each view shows a spot of ground darker than the other views do.

use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use crate::data::cloud::Cloud;
use crate::reconstruct::dense::rig::Rig;
use crate::stats::{median, quantile};

const PROBES: usize = 10_000;
const MAX_VIEWS: usize = 16;
/// The cosine of the most grazing look. Beyond it, rocks hide too much of the ground.
const MIN_FACING: f32 = 0.2;
const MIN_LOOKS: usize = 4;
/// The quantile of a spot's looks that is taken as sunlit.
const SUNLIT_SHARE: f64 = 0.75;
/// Of the sunlit brightness.
const DARKENED_RATIO: f64 = 0.8;

pub struct Look {
    /// An index into the rig's views.
    pub view: usize,
    /// From the camera to the ground, in world axes.
    pub way: Vector3<f32>,
    pub is_darkened: bool,
}

/// Grey levels at a spot, and of the darkest pixel beside it. The latter stand for sunlight, so that a spot on the edge
/// of a rock's shadow does not seem to darken when it slips by a pixel.
#[derive(Clone, Copy)]
struct Levels {
    here: f64,
    darkest: f64,
}

/// An even sample of the cloud, by index.
pub fn probes(cloud: &Cloud) -> impl Iterator<Item = usize> + use<> {
    (0..cloud.len()).step_by(cloud.len() / PROBES + 1)
}

pub fn looks(rig: &Rig, cloud: &Cloud) -> Vec<Look> {
    let views: Vec<usize> = (0..rig.views.len()).step_by(rig.views.len().div_ceil(MAX_VIEWS).max(1)).collect();
    let way = |view: usize, point: &Point3<f64>| (point - rig.views[view].pose.centre()).cast::<f32>();
    let level = |probe: usize, view: usize| {
        let (point, normal) = (&cloud.points[probe], cloud.normals.as_ref()?[probe]);
        if -normal.dot(&way(view, point).normalize()) < MIN_FACING {
            return None;
        }
        let pixel = rig.views[view].pose.project(&rig.camera, point).filter(|pixel| rig.camera.contains(pixel, 2.0))?;
        let (x, y) = ((pixel.x + 0.5) as usize, (pixel.y + 0.5) as usize);
        let at = |view: usize, (x, y)| f64::from(rig.views[view].picture.levels[rig.level].pixel(x, y)) + 1.0;
        let here = at(view, (x, y));
        let darkest = [(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]
            .iter()
            .fold(here, |least, &pixel| at(view, pixel).min(least));
        // A pixel that is black in every view is masked, and tells nothing.
        let is_masked = || views.iter().all(|&other| at(other, (x, y)) < 2.0);
        (here >= 2.0 || !is_masked()).then_some(Levels { here, darkest })
    };
    let levels_of = |probe: usize| (probe, views.iter().map(|&view| level(probe, view)).collect::<Vec<_>>());
    let is_well_seen = |(_, levels): &(usize, Vec<Option<Levels>>)| levels.iter().flatten().count() >= MIN_LOOKS;
    let mut table: Vec<_> =
        probes(cloud).collect::<Vec<_>>().into_par_iter().map(levels_of).filter(is_well_seen).collect();
    let sunlit = |levels: &[Option<Levels>]| {
        quantile(levels.iter().flatten().map(|level| level.darkest), SUNLIT_SHARE).unwrap_or(1.0)
    };
    let before: Vec<f64> = table.iter().map(|(_, levels)| sunlit(levels)).collect();
    for k in 0..views.len() {
        let exposure =
            median(table.iter().zip(&before).filter_map(|((_, levels), sunlit)| Some(levels[k]?.darkest / sunlit)))
                .unwrap_or(1.0);
        table
            .iter_mut()
            .filter_map(|(_, levels)| levels[k].as_mut())
            .for_each(|level| *level = Levels { here: level.here / exposure, darkest: level.darkest / exposure });
    }
    let mut looks = Vec::new();
    for (probe, levels) in &table {
        let darkened = DARKENED_RATIO * sunlit(levels);
        looks.extend(views.iter().zip(levels).filter_map(|(&view, &level)| {
            Some(Look { view, is_darkened: level?.here < darkened, way: way(view, &cloud.points[*probe]) })
        }));
    }
    looks
}
