//! The choice of a hop on a cloud or an elevation model from elsewhere, in that file's coordinates.

mod ground;

use std::path::{Path, PathBuf};

use image::RgbImage;
use nalgebra::Point2;

use self::ground::LocalGround;
use super::foreign::{ForeignGround, Surface};
use crate::data::cloud::Cloud;
use crate::data::hopper::Hopper;
use crate::data::site::{Choice, Decision, Situation};
use crate::error::{Error, Result};
use crate::formats::choice::{encode_choice, landing_file};
use crate::formats::crs::Crs;
use crate::formats::files;
use crate::landing::choose::{Chooser, Judge};
use crate::landing::standing::ground_height_m;
use crate::mission;
use crate::motion::Dynamics;
use crate::pipeline::Pipeline;
use crate::raster::gaps::GAP_SPACINGS;
use crate::report::pictures::{choice_picture, png};

#[derive(Clone, Debug)]
pub struct SiteRequest {
    /// A `mission.toml`, for gravity and the hopper.
    pub mission: PathBuf,
    /// Where the hopper stands.
    pub at_m: Point2<f64>,
    /// Without a goal here, the mission's is used.
    pub goal_m: Option<Point2<f64>>,
    /// The folder that gets `landing/<method>/`.
    pub out: Option<PathBuf>,
    pub pipeline: PathBuf,
    pub overrides: Vec<(String, String)>,
}

pub enum Terrain<'a> {
    /// A cloud or an elevation model.
    File(&'a Path),
    Points(Cloud),
}

/// What the mission file, the pipeline and the overrides say together.
struct Setup {
    pipeline: Pipeline,
    hopper: Hopper,
    dynamics: Dynamics,
    goal_m: Point2<f64>,
}

/// Chooses a hop by each of the pipeline's methods, and writes their files if the request names a folder.
pub fn choose_site(terrain: Terrain, request: &SiteRequest) -> Result<Vec<Decision>> {
    let Setup { mut pipeline, hopper, dynamics, goal_m } = Setup::load(request)?;
    let path = terrain.path();
    let near_m = pipeline.near_radius_m(&hopper);
    let horizon_m = pipeline.project.horizon_m(&hopper);
    let ground = LocalGround::around(terrain.load()?, &request.at_m, near_m, horizon_m)
        .map_err(|cause| Error::input(path, cause))?;
    let height_m = ground_height_m(&ground.near, &request.at_m, hopper.radius_m.max(2.0 * ground.step_m))
        .ok_or_else(|| Error::input(path, "it has a hole at the place given by --at"))?;
    let launch_m = request.at_m.coords.push(height_m + hopper.radius_m).into();
    // The map has an origin of its own, so `[site]` is taken to describe the launch point.
    let situation = Situation { launch_m, goal_m, dynamics: dynamics.referred_to(launch_m), hopper };
    fit_to_spacing(&mut pipeline, &hopper, ground.step_m);

    let judge = Judge::new(&ground.near, &situation, &pipeline.classify, &pipeline.project);
    let interest = judge.interest(&pipeline.select);
    // Ground from elsewhere has no reconstruction of ours to doubt.
    let chooser = Chooser {
        situation: &situation,
        settings: &pipeline.select,
        visited_m: &[],
        interest: interest.as_ref(),
        doubts: &[],
        arrival_mps: None,
    };
    let mut decisions = Vec::new();
    for method in pipeline.active_methods() {
        let (mut choice, _) = chooser.choose(judge.ground(method, &ground.wide));
        choice.decision.warnings.extend(ground.warnings(&hopper, pipeline.project.gap_m(&hopper)));
        if let Some(out) = &request.out {
            let title = format!("{}: {}", path.file_name().unwrap_or_default().to_string_lossy(), method.name());
            let picture = choice_picture(&title, &choice, &judge.image().colour, &[], &situation);
            write_choice(out, &choice, &picture, &ground.crs)?;
        }
        decisions.push(choice.decision);
    }
    Ok(decisions)
}

impl Setup {
    fn load(request: &SiteRequest) -> Result<Self> {
        let (for_mission, for_stages): (Vec<_>, Vec<_>) =
            request.overrides.iter().cloned().partition(|(key, _)| mission::is_mission_key(key));
        let settings = mission::load_settings(&request.mission, &for_mission)?;
        let pipeline = Pipeline::load(&request.pipeline, &for_stages)?;
        let hopper = settings.hopper_for("select")?;
        let dynamics = settings.dynamics_for("select")?;
        let goal_m = match request.goal_m {
            Some(goal_m) => goal_m,
            None => settings.goal_for("select").map_err(|error| error.with_advice("or give --goal"))?,
        };
        if pipeline.active_methods().is_empty() {
            return Err(Error::input(&request.pipeline, "this pipeline has no method of choosing a hop"));
        }
        Ok(Self { pipeline, hopper, dynamics, goal_m })
    }
}

impl<'a> Terrain<'a> {
    /// What messages and titles call the terrain.
    fn path(&self) -> &'a Path {
        match self {
            Self::File(path) => path,
            Self::Points(_) => Path::new("the cloud"),
        }
    }

    fn load(self) -> Result<ForeignGround> {
        match self {
            Self::File(path) => ForeignGround::read(path, "nor a GeoTIFF"),
            Self::Points(cloud) => Ok(ForeignGround { surface: Surface::Cloud(cloud), stated_crs: None }),
        }
    }
}

/// Coarsens the settings for points that lie `step_m` apart, since sparse data would otherwise be all holes.
/// A `max_gap_m` that was set is kept.
fn fit_to_spacing(pipeline: &mut Pipeline, hopper: &Hopper, step_m: f64) {
    let project = &mut pipeline.project;
    project.max_gap_m = project.max_gap_m.or(Some(project.gap_m(hopper).max(GAP_SPACINGS * step_m)));
    let two_pixels_a_step_px = (4.0 * project.half_side_m(hopper) / step_m) as usize;
    project.size_px = project.size_px.min(two_pixels_a_step_px).max(64);
}

fn write_choice(out: &Path, choice: &Choice, picture: &RgbImage, crs: &Crs) -> Result<()> {
    files::write_encoded(&out.join(landing_file(choice.decision.method, "map.png")), png(picture))?;
    for (file, bytes) in encode_choice(choice, crs) {
        files::write_encoded(&out.join(file), bytes)?;
    }
    Ok(())
}
