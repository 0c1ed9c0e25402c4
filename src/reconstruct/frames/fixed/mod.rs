//! What is fixed in the image: the hull, burnt-in text, dirt.
//!
//! Its detail points the same way in views that otherwise differ. The fine scale finds sharp things and their outlines;
//! the coarse one finds those that are out of focus or shake. Scenery that happens to stay is told apart by its shape
//! or by its surroundings.

mod agreement;
#[cfg(test)]
mod tests;

use nalgebra::Vector2;

use self::agreement::Agreement;
use super::directions::gradient;
use super::views::{COARSE_STEP, Views};
use crate::raster::Raster;
use crate::raster::morphology::{dilated, eroded};
use crate::raster::regions::{Region, regions, square_around, surroundings};

const MIN_VIEWS: usize = 3;
/// Broad shapes recur by chance in fewer views.
const MIN_COARSE_VIEWS: usize = 6;
/// A region is made of pixels that agree this well.
const MIN_AGREEMENT: f32 = 0.3;
/// Its core agrees better by this over the root of the number of pairs, which is about ten sigmas of chance.
const CORE_EXCESS: f32 = 1.3;
const MAX_CORE_AGREEMENT: f32 = 0.85;
/// The pixels of that core, times the number of pairs.
const MIN_CORE_PIXEL_PAIRS: usize = 200;
/// The filters spread agreement so far beyond a thing's outline.
const SPREAD_PX: f64 = 2.0;
/// A disc of this radius reaches one pixel, also at its corners.
const RIM_PX: f64 = 1.5;
/// Surroundings whose neighbouring views agree by this share of their texture move only a little.
const SLOW_SHARE: f64 = 0.2;
const RING_PX: usize = 4;
/// Blank surroundings count as having this much texture, so that the little they have decides nothing.
const MIN_RING_TEXTURE: f32 = 0.3;
/// Gradients whose sum keeps this share of their lengths belong to one edge.
const ONE_EDGE_SHARE: f32 = 0.7;
/// Sky and shadow lie under this share of the bright level.
const DARK_SHARE: f32 = 0.12;
/// Noise alone changes a blank surface's directions by less.
const MAX_BLANK_CHANGE: f32 = 0.6;
/// A gap in the mask of fewer fine pixels has no room for a patch.
const MIN_GAP_PIXELS: usize = 200;

/// True where something is fixed, at the frames' size; `None` if nothing is, beyond what `usable` hides already.
pub fn find_fixed(views: &Views, size: (usize, usize), usable: Option<&Raster<bool>>) -> Option<Raster<bool>> {
    if views.frames.len() < MIN_VIEWS {
        return None;
    }
    let dark = DARK_SHARE * views.bright;
    let (fine, coarse) = rayon::join(|| Agreement::of(&views.fine), || Agreement::of(&views.coarse));
    let hidden = |agreement: &Agreement, step: usize| hidden_at_scale(usable, &agreement.texture, step);
    // An outline of little contrast agrees only on its inner side.
    let mut fixed = dilated(&fixed_regions(&fine, dark, &hidden(&fine, views.fine_step)), RIM_PX);
    let fine_size = (fixed.width, fixed.height);
    let mut outlines = coarse.texture.map(|_| false);
    if views.frames.len() >= MIN_COARSE_VIEWS {
        outlines = fixed_regions(&coarse, dark, &hidden(&coarse, views.fine_step * COARSE_STEP));
        add(&mut fixed, &enlarged(&eroded(&outlines, RIM_PX), COARSE_STEP, fine_size));
    }
    if !fixed.values.contains(&true) {
        return None;
    }
    add(
        &mut outlines,
        &Raster::from_fn(coarse.texture.width, coarse.texture.height, |x, y| {
            square_around(&fixed, (COARSE_STEP * x + 1, COARSE_STEP * y + 1), COARSE_STEP).any(|near| fixed[near])
        }),
    );
    let blank = blank_surfaces(&coarse, &coarse.greatest_change(&views.coarse), &outlines, dark);
    add(&mut fixed, &enlarged(&blank, COARSE_STEP, fine_size));
    for gap in regions(fixed.map(|&is_fixed| !is_fixed)).iter().filter(|gap| gap.len() < MIN_GAP_PIXELS) {
        gap.iter().for_each(|&at| fixed[at] = true);
    }
    Some(enlarged(&fixed, views.fine_step, size))
}

fn fixed_regions(agreement: &Agreement, dark: f32, is_hidden: &Raster<bool>) -> Raster<bool> {
    let of_all = &agreement.of_all_pairs;
    let agrees =
        Raster::from_fn(of_all.width, of_all.height, |x, y| of_all[(x, y)] > MIN_AGREEMENT && !is_hidden[(x, y)]);
    let core = (MIN_AGREEMENT + CORE_EXCESS / (agreement.pairs as f32).sqrt()).min(MAX_CORE_AGREEMENT);
    let has_core = |region: &Region| {
        region.iter().filter(|&&at| of_all[at] > core).count() * agreement.pairs >= MIN_CORE_PIXEL_PAIRS
    };
    let is_outside = of_all.map(|&value| value <= MIN_AGREEMENT);
    let is_beyond = eroded(&is_outside, RIM_PX);
    let mut fixed = agrees.map(|_| false);
    for region in regions(agrees).into_iter().filter(has_core) {
        if !is_skyline(&region, &agreement.mean_image, dark)
            && !is_slow_ground(&region, agreement, &is_outside, &is_beyond)
        {
            region.iter().for_each(|&at| fixed[at] = true);
        }
    }
    fixed
}

/// A horizon or a limb slides along itself, and so seems to stay: as a whole under a black sky, or around the point
/// that it pivots on. A lone edge is the hull's only if it is long and lit on both sides.
fn is_skyline(region: &Region, mean_image: &Raster<f32>, dark: f32) -> bool {
    let gradients = || region.iter().map(|&(x, y)| gradient(mean_image, x, y));
    let is_one_edge =
        gradients().sum::<Vector2<f32>>().norm() > ONE_EDGE_SHARE * gradients().map(|it| it.norm()).sum::<f32>();
    let extent = |along: fn(&(usize, usize)) -> usize| {
        region.iter().map(along).max().unwrap_or(0) - region.iter().map(along).min().unwrap_or(0)
    };
    let is_long = 2 * extent(|at| at.0) > mean_image.width || 2 * extent(|at| at.1) > mean_image.height;
    let borders_on_dark = 10 * region.iter().filter(|&&at| mean_image[at] < dark).count() > region.len();
    is_one_edge && (borders_on_dark || !is_long)
}

/// Around far ground and the focus of expansion, motion grows by degrees. At a fixed thing's outline it jumps.
/// `is_beyond` holds for the pixels that no region's filters reach.
fn is_slow_ground(region: &Region, agreement: &Agreement, is_outside: &Raster<bool>, is_beyond: &Raster<bool>) -> bool {
    let (mut slow, mut texture) = (0.0, 0.0);
    for at in surroundings(region, is_outside, RING_PX).filter(|&at| is_beyond[at]) {
        slow += f64::from(agreement.of_neighbours[at]);
        texture += f64::from(agreement.texture[at].max(MIN_RING_TEXTURE));
    }
    slow > SLOW_SHARE * texture
}

/// Lit surfaces that show ground in no view and are bounded mostly by fixed outlines, as a smooth hull is.
fn blank_surfaces(coarse: &Agreement, change: &Raster<f32>, outlines: &Raster<bool>, dark: f32) -> Raster<bool> {
    let is_blank = Raster::from_fn(change.width, change.height, |x, y| {
        change[(x, y)] < MAX_BLANK_CHANGE && coarse.mean_image[(x, y)] > dark && !outlines[(x, y)]
    });
    let (is_outside, near_outline) = (is_blank.map(|&is_blank| !is_blank), dilated(outlines, SPREAD_PX));
    let mut surfaces = is_blank.map(|_| false);
    for region in regions(is_blank).iter().filter(|region| region.len() * COARSE_STEP.pow(2) >= MIN_GAP_PIXELS) {
        let votes: isize = surroundings(region, &is_outside, 1).map(|at| if near_outline[at] { 1 } else { -1 }).sum();
        region.iter().for_each(|&at| surfaces[at] = votes > 0);
    }
    // They reach under the outlines, which are wider at this scale than in the mask.
    dilated(&surfaces, 2.0 * SPREAD_PX)
}

/// What a given mask hides, with the rim that its outline agrees in, at the size of `like`.
fn hidden_at_scale(usable: Option<&Raster<bool>>, like: &Raster<f32>, step: usize) -> Raster<bool> {
    let mut hidden = like.map(|_| false);
    let Some(usable) = usable else { return hidden };
    for (i, _) in usable.values.iter().enumerate().filter(|(_, is_usable)| !**is_usable) {
        hidden[((i % usable.width / step).min(like.width - 1), (i / usable.width / step).min(like.height - 1))] = true;
    }
    dilated(&hidden, 3.0 * SPREAD_PX)
}

fn enlarged(small: &Raster<bool>, step: usize, (width, height): (usize, usize)) -> Raster<bool> {
    let columns: Vec<usize> = (0..width).map(|x| (x / step).min(small.width - 1)).collect();
    let rows: Vec<usize> = (0..height).map(|y| (y / step).min(small.height - 1)).collect();
    Raster::from_fn(width, height, |x, y| small[(columns[x], rows[y])])
}

fn add(to: &mut Raster<bool>, more: &Raster<bool>) {
    to.values.iter_mut().zip(&more.values).for_each(|(value, more)| *value |= more);
}
