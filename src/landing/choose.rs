//! The stages from `classify` to `select` in memory, for ground that does not come from a mission's frames.

use std::sync::OnceLock;

use nalgebra::Point2;

use super::classify::{Rule, classify};
use super::hazards;
use super::interest::interest;
use super::project::Projector;
use super::published::select;
use super::risk::{self, Knowledge};
use crate::data::cloud::Cloud;
use crate::data::site::{Choice, Method, Situation};
use crate::data::surface::Projection;
use crate::pipeline::Pipeline;

pub struct Chooser<'a> {
    /// The points within [`Pipeline::near_radius_m`].
    near: &'a Cloud,
    situation: &'a Situation,
    pipeline: &'a Pipeline,
    projected: OnceLock<(Projector<'a>, Projection)>,
}

impl<'a> Chooser<'a> {
    pub fn new(near: &'a Cloud, situation: &'a Situation, pipeline: &'a Pipeline) -> Self {
        Self { near, situation, pipeline, projected: OnceLock::new() }
    }

    /// Only `risk` looks at the `wide` cloud, up to its horizon, and at the places of earlier launches.
    pub fn choose(&self, method: Method, wide: &Cloud, visited_m: &[Point2<f64>]) -> Choice {
        let Self { near, situation, pipeline, .. } = *self;
        let interest = pipeline
            .select
            .interest
            .as_ref()
            .and_then(|_| interest(&self.image().heights_m, situation, &pipeline.select));
        let interest = interest.as_ref();
        let Some(rule) = Rule::of(method) else {
            let near = &hazards::within_reach(near, situation, &pipeline.project);
            let wide = &hazards::within_horizon(wide, situation, &pipeline.project);
            return risk::select(&Knowledge { near, wide, visited_m, interest }, situation, &pipeline.select);
        };
        let (projector, image) = self.projected();
        let ground = projector.flat_mask(&classify(near, rule, situation, &pipeline.classify));
        select(method, ground, &image.heights_m, interest, situation, &pipeline.select).0
    }

    pub fn image(&self) -> &Projection {
        &self.projected().1
    }

    fn projected(&self) -> &(Projector<'a>, Projection) {
        self.projected.get_or_init(|| {
            let projector = Projector::new(self.near, self.situation, &self.pipeline.project);
            let image = projector.image();
            (projector, image)
        })
    }
}
