//! Which views each tile is measured against.

use nalgebra::{Point3, Vector2, Vector3};

use super::rig::{DARK_LEVEL, Rig, TYPICAL_PARALLAX_RAD, View};
use super::tile::Tile;
use crate::raster::Raster;

const MIN_PARALLAX_RAD: f64 = 1.2f64.to_radians();
/// Views closer together than this, as the ground sees them, say much the same.
const DISTINCT_RAD: f64 = 3.5f64.to_radians();
/// Partners of the search, which needs fewer and more alike views than the measurement.
const SEARCHERS: usize = 3;

#[derive(Clone, Copy)]
pub struct Partner<'a> {
    pub view: &'a View<'a>,
    parallax_rad: f64,
    /// From the ground to the view.
    way: Vector3<f64>,
    /// 1 if the view sees the whole tile, and at the reference's scale.
    likeness: f64,
}

pub struct Plan<'a> {
    pub tile: Tile,
    pub searchers: Vec<Partner<'a>>,
    pub measurers: Vec<Partner<'a>>,
}

/// Tiles that are dark, or that no other view sees with parallax, are left out.
pub fn plan_tiles<'a>(rig: &Rig<'a>, view: &View, surface: &Raster<f32>, partners: usize) -> Vec<Plan<'a>> {
    let plan = |tile: Tile| {
        let image = &view.picture.levels[rig.level];
        let lit: Vec<_> =
            tile.pixels().map(|(pixel, _)| pixel).step_by(5).filter(|&(x, y)| image.pixel(x, y) > DARK_LEVEL).collect();
        let rows = [lit.first()?.1, lit.last()?.1];
        let corners =
            [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(x, y)| ([tile.columns.start, tile.columns.end - 1][x], rows[y]));
        let probes = corners
            .map(|pixel| (Vector2::new(pixel.0 as f64, pixel.1 as f64), rig.rough_point(view, pixel, surface[pixel])));
        let middle = (corners[0].0.midpoint(corners[3].0), rows[0].midpoint(rows[1]));
        let centre = rig.rough_point(view, middle, surface[middle]);
        let candidates: Vec<_> =
            rig.views.iter().filter_map(|other| appraise(rig, view, other, &centre, &probes)).collect();
        let searchers = pick(&candidates, SEARCHERS.min(partners), 0.65 * TYPICAL_PARALLAX_RAD);
        let measurers = pick(&candidates, partners, 1.2 * TYPICAL_PARALLAX_RAD);
        (!searchers.is_empty()).then_some(Plan { tile, searchers, measurers })
    };
    Tile::covering(surface.width, surface.height).filter_map(plan).collect()
}

/// `probes` are the tile's corners in reading order, as pixels and as world points.
fn appraise<'a>(
    rig: &Rig,
    view: &View,
    other: &'a View,
    centre: &Point3<f64>,
    probes: &[(Vector2<f64>, Point3<f64>); 4],
) -> Option<Partner<'a>> {
    let way = (other.pose.centre() - centre).normalize();
    let parallax_rad = way.angle(&(view.pose.centre() - centre));
    if !(MIN_PARALLAX_RAD..1.0).contains(&parallax_rad) {
        return None;
    }
    let at = |k: usize| other.pose.project(&rig.camera, &probes[k].1);
    let seen = [at(0)?, at(1)?, at(2)?, at(3)?];
    let inside = seen.iter().filter(|pixel| rig.camera.contains(pixel, 0.0)).count();
    let side = |a: usize, b: usize| ((seen[a] - seen[b]).norm() + 1.0) / ((probes[a].0 - probes[b].0).norm() + 1.0);
    let stretches = [(side(0, 1) + side(2, 3)) / 2.0, (side(0, 2) + side(1, 3)) / 2.0];
    // A smaller image has lost detail for good; a larger one only differs.
    let kept = |stretch: f64| if stretch < 1.0 { stretch.powi(2) } else { stretch.recip().powf(0.7) };
    let likeness = kept(stretches[0]) * kept(stretches[1]) * inside as f64 / 4.0;
    (likeness > 0.08).then_some(Partner { view: other, parallax_rad, way, likeness })
}

/// Greedily, each unlike those before it.
fn pick<'a>(candidates: &[Partner<'a>], count: usize, best_rad: f64) -> Vec<Partner<'a>> {
    let worth = |partner: &Partner| {
        let ratio = partner.parallax_rad / best_rad;
        partner.likeness * if ratio < 1.0 { ratio.sqrt() } else { ratio.powi(-2) }
    };
    let mut left: Vec<(f64, Partner)> = candidates.iter().map(|partner| (worth(partner), *partner)).collect();
    let mut picked = Vec::new();
    while let Some(best) =
        (0..left.len()).max_by(|&a, &b| left[a].0.total_cmp(&left[b].0)).filter(|_| picked.len() < count)
    {
        let (_, partner) = left.swap_remove(best);
        left.iter_mut()
            .for_each(|(worth, other)| *worth *= (other.way.angle(&partner.way) / DISTINCT_RAD).clamp(0.3, 1.0));
        picked.push(partner);
    }
    picked
}
