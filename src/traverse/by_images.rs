//! Navigating by rendered frames: each hop is added to a mission, and the pipeline runs on that.

use hopmap_base::error::Result;
use hopmap_data::site::{Method, Site};
use hopmap_pipeline::{Observer, Request, Stage};
use hopmap_sim::scene::Scene;
use hopmap_sim::script::Hop;
use hopmap_sim::world::World;
use hopmap_tasks::simulate::Recorder;

use super::TraverseRequest;
use super::journey::{Flown, Navigator};

pub struct ByImages<'a> {
    scene: &'a Scene,
    world: &'a World,
    recorder: Recorder<'a>,
    request: Request,
    observer: &'a dyn Observer,
    /// Why the last hop has no frames.
    unrecorded: Option<String>,
}

impl<'a> ByImages<'a> {
    /// The folder of the method and seed gets `mission`, `truth` and the pipeline's output, `run`.
    pub fn new(
        scene: &'a Scene,
        world: &'a World,
        method: Method,
        request: &TraverseRequest,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let folder = request.out.join(method.name()).join(format!("seed_{}", scene.seed));
        let mut recorder = Recorder::open(scene, world, &folder)?;
        recorder.write_settings()?;
        let methods = ("methods".into(), format!("[{:?}]", method.name()));
        let request = Request {
            mission: Some(folder.join("mission")),
            out: folder.join("run"),
            pipeline: Some(request.pipeline.clone()),
            overrides: request.overrides_of_stages().into_iter().chain([methods]).collect(),
            until: Some(Stage::Select),
            ..Request::default()
        };
        Ok(Self { scene, world, recorder, request, observer, unrecorded: None })
    }

    /// Completes the truth, and the pipeline's map and report.
    pub fn finish(mut self) -> Result<()> {
        self.recorder.write_truth()?;
        hopmap_pipeline::run(&Request { until: None, ..self.request }, self.observer).map(drop)
    }
}

impl Navigator for ByImages<'_> {
    fn record(&mut self, hop: &Flown) -> Result<()> {
        match Hop::fly(self.scene, self.world, hop.launch, hop.index) {
            Ok(mut filmed) => {
                if let Some(rest_m) = hop.rest_m {
                    filmed = filmed.seen_at_rest(self.scene, rest_m, hop.index);
                }
                self.recorder.add(Hop { rest_offset_m: hop.rest_offset_m, ..filmed }, &mut || ())?;
            }
            Err(cause) => self.unrecorded = Some(format!("the last hop {cause}")),
        }
        Ok(())
    }

    fn choose(&mut self) -> Result<std::result::Result<Site, String>> {
        if let Some(cause) = self.unrecorded.take() {
            return Ok(Err(cause));
        }
        let mut last = hopmap_pipeline::run(&self.request, self.observer)?.hops.pop();
        Ok(match last.as_mut().and_then(|hop| hop.landing.pop()) {
            Some(decision) => decision.into_site(),
            None => Err(last.and_then(|hop| hop.failure).map_or_else(String::new, |failure| {
                format!("the last hop failed in {}: {}", failure.stage, failure.cause)
            })),
        })
    }
}
