//! The choice of a hop, in three steps: judge the ground by a method, select a site on it, and apply the doubts.
//!
//! The pipeline stores the judged ground between its stages, and [`Judge`] makes it in memory. Both end in
//! [`Chooser::choose`].

use std::borrow::Cow;
use std::sync::OnceLock;

use hopmap_data::bounce::Bounce;
use hopmap_data::cloud::Cloud;
use hopmap_data::constraints::Zone;
use hopmap_data::doubt::Doubt;
use hopmap_data::rocks::Catalogue;
use hopmap_data::site::{Choice, Method, Situation};
use hopmap_data::surface::{HazardMap, Projection};
use hopmap_raster::grid::{Grid, NO};
use nalgebra::Point2;

use super::classify::{self, Rule, classify};
use super::hazards::Provenance;
use super::interest::interest;
use super::project::{self, Projector};
use super::published::{self, Criteria};
use super::reason::NoSite;
use super::risk::{self, Knowledge};
use super::{Settings, doubts, hazards, zones};

/// The ground as one method judges it.
pub enum JudgedGround<'a> {
    /// A published method's mask of flat ground, and the heights on the same grid.
    Flat { method: Method, mask: Grid<u8>, heights_m: &'a Grid<f32> },
    /// The hazard maps of `risk`: within reach, and up to the horizon.
    Hazards { near: Cow<'a, HazardMap>, wide: HazardMap },
}

/// All that a choice depends on besides the ground.
pub struct Chooser<'a> {
    pub situation: &'a Situation,
    pub settings: &'a Settings,
    /// The places of earlier launches.
    pub visited_m: &'a [Point2<f64>],
    /// How interesting each place is, from 0 to 1, as [`interest`] gives it.
    pub interest: Option<&'a Grid<f32>>,
    /// What is in doubt about the ground's reconstruction.
    pub doubts: &'a [Doubt],
    /// Where the hopper may have come to rest, if the launch point is only its touchdown.
    pub bounce: Option<&'a Bounce>,
    pub keep_out: &'a [Zone],
    /// Whether the hopper stands within the radius of its last goal.
    pub has_arrived: bool,
}

impl Chooser<'_> {
    /// A published method also gives the maps that it scored by.
    pub fn choose(&self, ground: JudgedGround) -> (Choice, Option<Criteria>) {
        let Self { situation, settings, visited_m, interest, bounce, keep_out, .. } = *self;
        let (mut choice, criteria) = match ground {
            JudgedGround::Flat { method, mut mask, heights_m } => {
                zones::mark(&mut mask, keep_out, &situation.hopper, NO);
                let (choice, criteria) = published::select(method, mask, heights_m, interest, situation, settings);
                (choice, Some(criteria))
            }
            JudgedGround::Hazards { mut near, mut wide } => {
                if !keep_out.is_empty() {
                    for map in [near.to_mut(), &mut wide] {
                        zones::mark(&mut map.chances, keep_out, &situation.hopper, 1.0);
                    }
                }
                let known = Knowledge { near: &near, wide: &wide, visited_m, interest, bounce };
                (risk::select(&known, situation, settings), None)
            }
        };
        if self.has_arrived && NoSite::at_goal(situation).is_ok() {
            choice.decision.withdraw(NoSite::Arrived.to_string());
        }
        let mut choice = doubts::apply(choice, self.doubts);
        let unknown_launch =
            bounce.zip(choice.decision.site).map(|(bounce, site)| doubts::of_launch_point(&site, bounce));
        choice.decision.warnings.extend(unknown_launch.iter().map(Doubt::to_string));
        (choice, criteria)
    }
}

/// Judges a cloud in memory, as the stages `classify` and `project` do with a mission's.
pub struct Judge<'a> {
    /// The points in and around the hopper's reach.
    near: &'a Cloud,
    situation: &'a Situation,
    classify: &'a classify::Settings,
    project: &'a project::Settings,
    provenance: Provenance,
    /// The projection is made on demand, since `risk` needs none.
    projected: OnceLock<(Projector<'a>, Projection)>,
}

impl<'a> Judge<'a> {
    pub fn new(
        near: &'a Cloud,
        situation: &'a Situation,
        classify: &'a classify::Settings,
        project: &'a project::Settings,
    ) -> Self {
        Self { near, situation, classify, project, provenance: Provenance::default(), projected: OnceLock::new() }
    }

    /// `risk` then counts these rocks besides the cloud's own.
    pub fn with_catalogue(self, catalogue: Catalogue) -> Self {
        Self { provenance: Provenance { catalogue, ..self.provenance }, ..self }
    }

    /// Only `risk` looks at the `wide` cloud, up to its horizon.
    pub fn ground(&self, method: Method, wide: &Cloud) -> JudgedGround<'_> {
        let Some(rule) = Rule::of(method) else {
            return JudgedGround::Hazards {
                near: Cow::Owned(hazards::within_reach(self.near, &self.provenance, self.situation, self.project)),
                wide: hazards::within_horizon(wide, self.situation, self.project),
            };
        };
        let (projector, image) = self.projected();
        let mask = projector.flat_mask(&classify(self.near, rule, self.situation, self.classify));
        JudgedGround::Flat { method, mask, heights_m: &image.heights_m }
    }

    /// The map of `select.interest`, if that is set.
    pub fn interest(&self, settings: &Settings) -> Option<Grid<f32>> {
        settings.interest.as_ref().and_then(|_| interest(&self.image().heights_m, self.situation, settings))
    }

    pub fn image(&self) -> &Projection {
        let (_, image) = self.projected();
        image
    }

    fn projected(&self) -> &(Projector<'a>, Projection) {
        self.projected.get_or_init(|| {
            let projector = Projector::new(self.near, self.situation, self.project);
            let image = projector.image();
            (projector, image)
        })
    }
}
