//! The closed loop over a simulated world, for any number of seeds and methods. It drives `pipeline` from above.

mod by_images;
mod by_truth;
mod journey;
pub mod picture;
pub mod study;
pub mod tables;
mod tally;

use std::path::PathBuf;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::json;
use hopmap_data::site::Method;
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_pipeline::{Observer, Pipeline};
use hopmap_report::pictures::png;
use hopmap_sim::scene::Scene;
use hopmap_sim::truth;
use hopmap_sim::world::World;
use hopmap_tasks::seeds::over_seeds;
use hopmap_tasks::simulate::load_scene;

use self::by_images::ByImages;
use self::by_truth::ByTruth;
use self::journey::travel;
use self::picture::journeys_picture;
use self::study::{Journey, Sensing, Study};
use self::tables::journey_table;

pub struct TraverseRequest {
    /// A built-in name or a file, both.
    pub scene: String,
    pub pipeline: PathBuf,
    pub out: PathBuf,
    /// Of the scene and of the stages.
    pub overrides: Vec<(String, String)>,
    pub sensing: Sensing,
    /// If empty: by images the pipeline's first, and by truth all of its methods.
    pub methods: Vec<Method>,
    /// Counted up from the scene's own.
    pub seeds: u32,
    pub max_hops: usize,
    /// Half the longest hop if absent, so that no hop straight at the goal can pass over it.
    pub goal_radius_m: Option<f64>,
    /// Whether the planner is told where each hop came to rest.
    pub tells_bounces: bool,
}

struct Limits {
    goal_radius_m: f64,
    max_hops: usize,
    tells_bounces: bool,
}

/// Writes `traverse.json`, `traverse.csv` and `traverse.png`. `on_journey` hears of each as it ends.
pub fn traverse(
    request: &TraverseRequest,
    observer: &dyn Observer,
    on_journey: &(dyn Fn(&Journey) + Sync),
) -> Result<Study> {
    let for_scene: Vec<_> = request.overrides.iter().filter(|(key, _)| !Pipeline::owns_key(key)).cloned().collect();
    let scene = load_scene(&request.scene, &for_scene)?;
    let pipeline = Pipeline::load(&request.pipeline, &request.overrides_of_stages())?;
    let (methods, limits) = (request.methods(&pipeline)?, request.limits(&scene)?);
    let trial = Trial { request, pipeline, methods, limits, observer, on_journey };
    let of_seed =
        |offset: u32| trial.on(&Scene { seed: scene.seed.wrapping_add(offset.into()), ..scene.clone() }, offset == 0);
    let journeys = if request.sensing == Sensing::Truth {
        over_seeds(request.seeds, of_seed)
    } else {
        (0..request.seeds).map(of_seed).collect()
    }?
    .concat();

    let study = Study {
        format_version: FORMAT_VERSION,
        scene: scene.name,
        sensing: request.sensing,
        goal_radius_m: trial.limits.goal_radius_m,
        max_hops: trial.limits.max_hops,
        tallies: trial.methods.iter().map(|&method| tally::tally(method, &journeys)).collect(),
        journeys,
    };
    files::write_encoded(&request.out.join("traverse.csv"), journey_table(&study.journeys).csv())?;
    json::write_readable(&request.out.join("traverse.json"), &study)?;
    Ok(study)
}

/// What all seeds share.
struct Trial<'a> {
    request: &'a TraverseRequest,
    pipeline: Pipeline,
    methods: Vec<Method>,
    limits: Limits,
    observer: &'a dyn Observer,
    on_journey: &'a (dyn Fn(&Journey) + Sync),
}

impl Trial<'_> {
    /// Each method's journey over one world.
    fn on(&self, scene: &Scene, is_drawn: bool) -> Result<Vec<Journey>> {
        let is_rendered = self.request.sensing == Sensing::Images;
        let world = if is_rendered { World::new(scene) } else { World::without_grain(scene) };
        let travel_by = |&method: &Method| self.travel_by(method, scene, &world).inspect(self.on_journey);
        let journeys: Vec<Journey> = self.methods.iter().map(travel_by).collect::<Result<_>>()?;
        if is_drawn {
            let (title, goal) =
                (format!("{}, seed {}", scene.name, scene.seed), (scene.goal.place_m(), self.limits.goal_radius_m));
            let picture = journeys_picture(&title, &truth::orthoimage(&world), &journeys, goal);
            files::write_encoded(&self.request.out.join("traverse.png"), png(&picture))?;
        }
        Ok(journeys)
    }

    fn travel_by(&self, method: Method, scene: &Scene, world: &World) -> Result<Journey> {
        if self.request.sensing == Sensing::Truth {
            return travel(scene, world, method, &self.limits, &mut ByTruth::new(scene, world, &self.pipeline, method));
        }
        let mut navigator = ByImages::new(scene, world, method, self.request, self.observer)?;
        let journey = travel(scene, world, method, &self.limits, &mut navigator)?;
        navigator.finish().map(|()| journey)
    }
}

impl TraverseRequest {
    fn overrides_of_stages(&self) -> Vec<(String, String)> {
        // The true ground with noise does not flatten rocks.
        let sensor = (self.sensing == Sensing::Truth).then(|| ("project.from_stereo".into(), "false".into()));
        sensor.into_iter().chain(self.overrides.iter().filter(|(key, _)| Pipeline::owns_key(key)).cloned()).collect()
    }

    fn methods(&self, pipeline: &Pipeline) -> Result<Vec<Method>> {
        let is_usual = self.methods.is_empty();
        let wanted = if is_usual { &pipeline.methods } else { &self.methods };
        let mut methods = pipeline.clone().with_methods(wanted).active_methods();
        if is_usual && self.sensing == Sensing::Images {
            methods.truncate(1);
        }
        if methods.is_empty() {
            return Err(Error::input(&self.pipeline, "this pipeline cannot choose a hop"));
        }
        Ok(methods)
    }

    fn limits(&self, scene: &Scene) -> Result<Limits> {
        // Nearer than this, every method declares that it is there.
        let least_m = scene.hopper.min_hop_m / 2.0;
        match self.goal_radius_m.unwrap_or(scene.hopper.max_hop_m / 2.0) {
            goal_radius_m if (least_m..f64::INFINITY).contains(&goal_radius_m) => {
                Ok(Limits { goal_radius_m, max_hops: self.max_hops, tells_bounces: self.tells_bounces })
            }
            _ => Err(Error::invalid(format!("--goal-radius must be at least {least_m}, half of hopper.min_hop_m"))),
        }
    }
}
