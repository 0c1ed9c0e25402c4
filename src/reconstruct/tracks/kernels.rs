//! The kernels of tracking, for the benchmarks.

use std::hint::black_box;

use nalgebra::Vector2;

use super::corners::{CornerResponse, find_corners};
use super::describe::FeatureCache;
use super::matching::match_descriptors;
use super::patch::{AffinePatch, Warp};
use crate::frames::footage::Footage;

pub fn visit_kernels(footage: &Footage, visitor: &mut dyn FnMut(&str, &mut dyn FnMut())) {
    let frame = footage.pictures.len() / 2;
    let image = &footage.pictures[frame].levels[0];
    let corners = find_corners(&CornerResponse::of(&footage.pictures[frame]), 12, &[]);
    let cut = || corners.iter().filter_map(|&at| Some((at, AffinePatch::cut(image, at)?))).collect::<Vec<_>>();
    visitor("cut a frame's patches", &mut || _ = black_box(cut()));
    let patches = cut();
    visitor("align a frame's patches", &mut || {
        for (at, patch) in &patches {
            black_box(patch.align(image, Warp::upright(at + Vector2::new(0.7, -0.4)), 0.01));
        }
    });
    visitor("describe a frame", &mut || _ = black_box(FeatureCache::new(footage, 3000).of(frame)));
    let features = FeatureCache::new(footage, 3000);
    visitor("match two frames", &mut || _ = black_box(match_descriptors(features.of(frame), features.of(frame + 1))));
}
