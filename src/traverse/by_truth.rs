//! Navigating by the visible true ground.

use hopmap_base::error::Result;
use hopmap_data::bounce::{Bounce, as_seen_from_hop_m};
use hopmap_data::site::{Method, Site, Situation};
use hopmap_landing::choose::{Chooser, Judge};
use hopmap_landing::standing::launch_after_bounce_m;
use hopmap_pipeline::Pipeline;
use hopmap_sim::scene::Scene;
use hopmap_sim::sight::Sight;
use hopmap_sim::world::World;
use nalgebra::{Point2, Point3, Vector2};

use super::journey::{Flown, Navigator};

/// The map for looking ahead is three times as coarse as the ground, so it needs only every second cell.
const WIDE_STRIDE: usize = 2;

pub struct ByTruth<'a> {
    scene: &'a Scene,
    pipeline: &'a Pipeline,
    method: Method,
    sight: Sight<'a>,
    visited_m: Vec<Point2<f64>>,
    /// The touchdown, moved level by the reported offset.
    rest_m: Point3<f64>,
    /// The last hop's level step, if its bounce was not reported, and the bounces that later launches have shown.
    last_hop_m: Option<Vector2<f64>>,
    measured_m: Vec<Vector2<f64>>,
}

impl<'a> ByTruth<'a> {
    pub fn new(scene: &'a Scene, world: &'a World, pipeline: &'a Pipeline, method: Method) -> Self {
        Self {
            scene,
            pipeline,
            method,
            sight: Sight::new(scene, world),
            visited_m: Vec::new(),
            rest_m: Point3::origin(),
            last_hop_m: None,
            measured_m: Vec::new(),
        }
    }
}

impl Navigator for ByTruth<'_> {
    fn record(&mut self, hop: &Flown) -> Result<()> {
        self.sight.add(hop.flight);
        let launch_m = hop.launch.from_m.xy();
        self.visited_m.push(launch_m);
        self.measured_m
            .extend(self.last_hop_m.and_then(|hop_m| as_seen_from_hop_m(&hop_m, &(launch_m - self.rest_m.xy()))));
        self.last_hop_m = hop.rest_offset_m.is_none().then(|| hop.flight.touchdown_m().xy() - launch_m);
        self.rest_m = hop.flight.touchdown_m() + hop.rest_offset_m.unwrap_or_default().push(0.0);
        Ok(())
    }

    fn choose(&mut self) -> Result<std::result::Result<Site, String>> {
        let (Scene { hopper, goal, .. }, pipeline) = (self.scene, self.pipeline);
        let cloud =
            |half_side_m, stride, with_normals| self.sight.cloud(&self.rest_m.xy(), half_side_m, stride, with_normals);
        let near = cloud(pipeline.near_radius_m(hopper), 1, self.method == Method::Normals);
        let wide = (self.method == Method::Risk).then(|| cloud(pipeline.project.horizon_m(hopper), WIDE_STRIDE, false));
        let situation = Situation {
            launch_m: launch_after_bounce_m(&near, self.rest_m, hopper.radius_m),
            goal_m: goal.place_m(),
            dynamics: self.scene.dynamics(),
            hopper: *hopper,
        };
        let judge = Judge::new(&near, &situation, &pipeline.classify, &pipeline.project);
        let interest = judge.interest(&pipeline.select);
        let bounce = self.last_hop_m.map(|hop_m| Bounce::after(&hop_m, hopper.bounce_m, &self.measured_m));
        // The true ground leaves nothing to doubt.
        let chooser = Chooser {
            situation: &situation,
            settings: &pipeline.select,
            visited_m: &self.visited_m,
            interest: interest.as_ref(),
            doubts: &[],
            bounce: bounce.as_ref(),
            keep_out: &[],
            has_arrived: false,
        };
        let (choice, _) = chooser.choose(judge.ground(self.method, &wide.unwrap_or_default()));
        Ok(choice.decision.into_site())
    }
}
