//! The choice of a hop on a cloud or an elevation model from elsewhere, in that file's coordinates.

use std::path::{Path, PathBuf};

use nalgebra::Point2;

use crate::data::cloud::Cloud;
use crate::data::hopper::Hopper;
use crate::data::site::{Decision, Situation};
use crate::error::{Error, Result};
use crate::formats::choice::{encode_choice, landing_file};
use crate::formats::cloud::decode_cloud;
use crate::formats::crs::Crs;
use crate::formats::{Outcome, elevation, files, las};
use crate::landing::choose::{Chooser, Judge};
use crate::landing::standing::ground_height_m;
use crate::map::foreign;
use crate::mission;
use crate::motion::Dynamics;
use crate::pipeline::Pipeline;
use crate::report::pictures::{choice_picture, png};

#[derive(Clone, Debug)]
pub struct SiteRequest {
    /// A `mission.toml`, for gravity and the hopper.
    pub mission: PathBuf,
    pub at_m: Point2<f64>,
    /// The mission's if absent.
    pub goal_m: Option<Point2<f64>>,
    /// Gets `landing/<method>/`.
    pub out: Option<PathBuf>,
    pub pipeline: PathBuf,
    pub overrides: Vec<(String, String)>,
}

pub enum Terrain<'a> {
    /// A cloud or an elevation model.
    File(&'a Path),
    Points(Cloud),
}

/// Points that fall at random leave gaps of up to about this many spacings.
const GAP_SPACINGS: f64 = 4.0;
/// An elevation model is sampled at least this many times across the ground in reach.
const LEAST_SAMPLES: f64 = 300.0;
/// And at most this many times across that, or across the ground up to the horizon.
const MOST_SAMPLES: f64 = 1600.0;

struct Ground {
    near: Cloud,
    wide: Cloud,
    /// Of the file's own samples.
    spacing_m: f64,
    /// Of the points of `near`.
    step_m: f64,
    crs: Crs,
}

/// Each method's decision.
pub fn choose_site(terrain: Terrain, request: &SiteRequest) -> Result<Vec<Decision>> {
    let (for_mission, for_stages): (Vec<_>, Vec<_>) =
        request.overrides.iter().cloned().partition(|(key, _)| mission::is_mission_key(key));
    let settings = mission::load_settings(&request.mission, &for_mission)?;
    let mut pipeline = Pipeline::load(&request.pipeline, &for_stages)?;
    let (hopper, gravity_mps2) = (settings.hopper_for("select")?, settings.gravity_for("select")?);
    let stated_goal = || settings.goal_for("select").map_err(|error| error.with_advice("or give --goal"));
    let goal_m = request.goal_m.map_or_else(stated_goal, Ok)?;
    if pipeline.active_methods().is_empty() {
        return Err(Error::input(&request.pipeline, "this pipeline has no method of choosing a hop"));
    }

    let path = if let Terrain::File(path) = terrain { path } else { Path::new("the cloud") };
    let ground = Ground::load(terrain, &request.at_m, &hopper, &pipeline).map_err(|cause| Error::input(path, cause))?;
    let height_m = ground_height_m(&ground.near, &request.at_m, hopper.radius_m.max(2.0 * ground.step_m))
        .ok_or_else(|| Error::input(path, "it has a hole at the place given by --at"))?;
    let launch_m = request.at_m.coords.push(height_m + hopper.radius_m).into();
    let situation = Situation { launch_m, goal_m, dynamics: Dynamics::uniform(gravity_mps2), hopper };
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
    };
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let decide = |method| {
        let (mut choice, _) = chooser.choose(judge.ground(method, &ground.wide));
        choice.decision.warnings.extend(ground.warnings(&hopper, pipeline.project.gap_m(&hopper)));
        let Some(out) = &request.out else { return Ok(choice.decision) };
        let picture = choice_picture(&format!("{name}: {}", method.name()), &choice, &judge.image().colour, &situation);
        files::write_encoded(&out.join(landing_file(method, "map.png")), png(&picture))?;
        encode_choice(&choice, &ground.crs)
            .into_iter()
            .try_for_each(|(file, bytes)| files::write_encoded(&out.join(file), bytes))?;
        Ok(choice.decision)
    };
    pipeline.active_methods().into_iter().map(decide).collect()
}

/// Sparse data would otherwise be all holes. A `max_gap_m` or `plane_radius_m` that was set is kept.
fn fit_to_spacing(pipeline: &mut Pipeline, hopper: &Hopper, step_m: f64) {
    let project = &mut pipeline.project;
    project.max_gap_m = project.max_gap_m.or(Some(project.gap_m(hopper).max(GAP_SPACINGS * step_m)));
    project.size_px = project.size_px.min((4.0 * project.half_side_m(hopper) / step_m) as usize).max(64);
    if pipeline.classify.plane_radius_m == Pipeline::default().classify.plane_radius_m {
        pipeline.classify.plane_radius_m = pipeline.near_radius_m(hopper);
    }
}

impl Ground {
    fn load(terrain: Terrain, at_m: &Point2<f64>, hopper: &Hopper, pipeline: &Pipeline) -> Outcome<Self> {
        let (near_m, horizon_m) = (pipeline.near_radius_m(hopper), pipeline.project.horizon_m(hopper));
        let mut ground = match terrain {
            Terrain::Points(cloud) => Self::of_cloud(cloud, None, at_m, near_m)?,
            Terrain::File(path) => match files::read_at_most(path, u64::MAX)? {
                bytes if elevation::is_tiff(&bytes) => Self::of_model(&bytes, at_m, near_m, horizon_m)?,
                bytes => {
                    let reword = |cause: String| cause.replace("point cloud", "point cloud, nor a GeoTIFF");
                    Self::of_cloud(decode_cloud(&bytes).map_err(reword)?, las::decode_crs(&bytes), at_m, near_m)?
                }
            },
        };
        for point in ground.near.points.iter_mut().chain(&mut ground.wide.points) {
            point.z *= ground.crs.height_unit_m;
        }
        let normals = foreign::upward_normals(&ground.near);
        ground.near.colours.get_or_insert_with(|| foreign::shading(&normals));
        ground.near.normals = Some(normals);
        Ok(ground)
    }

    fn of_model(bytes: &[u8], at_m: &Point2<f64>, near_m: f64, horizon_m: f64) -> Outcome<Self> {
        let (model, crs) = elevation::decode(bytes)?;
        let (crs, spacing_m) = (Crs::metric(crs)?, foreign::model_spacing_m(&model));
        let step_m = spacing_m.clamp(2.0 * near_m / MOST_SAMPLES, 2.0 * near_m / LEAST_SAMPLES);
        let near = foreign::sample_model(&model, at_m, near_m, step_m);
        if near.is_empty() {
            let (right, bottom) = (model.heights.width as f64 - 0.5, model.heights.height as f64 - 0.5);
            let corners = [(-0.5, -0.5), (right, bottom)].map(|(x, y)| model.map_from_pixel * Point2::new(x, y));
            return Err(nothing_near(corners.into_iter()));
        }
        let wide = foreign::sample_model(&model, at_m, horizon_m, (2.0 * step_m).max(2.0 * horizon_m / MOST_SAMPLES));
        Ok(Self { near, wide, spacing_m, step_m, crs })
    }

    fn of_cloud(wide: Cloud, crs: Option<Crs>, at_m: &Point2<f64>, near_m: f64) -> Outcome<Self> {
        let (crs, near) = (Crs::metric(crs)?, wide.within_square(at_m, near_m));
        let spacing_m =
            foreign::cloud_spacing_m(&near).ok_or_else(|| nothing_near(wide.points.iter().map(|point| point.xy())))?;
        Ok(Self { near, wide, spacing_m, step_m: spacing_m, crs })
    }

    fn warnings(&self, hopper: &Hopper, gap_m: f64) -> Vec<String> {
        // A rock is about twice as wide as high, and takes two samples across to show.
        let coarse = (self.spacing_m > hopper.max_rock_m).then(|| {
            format!(
                "the data has a sample every {:.2} m, too coarse to show rocks of {} m: `safe` says nothing of rocks \
                 under about {:.1} m wide",
                self.spacing_m,
                hopper.max_rock_m,
                2.0 * self.spacing_m
            )
        });
        let filled = (coarse.is_none() && gap_m > 2.0 * hopper.max_rock_m)
            .then(|| format!("gaps of up to {gap_m:.2} m between samples are filled, and could hide a rock"));
        let converted =
            (self.crs.height_unit_m != 1.0).then(|| "the file's heights are converted to metres".to_owned());
        coarse.into_iter().chain(filled).chain(converted).collect()
    }
}

fn nothing_near(places_m: impl Iterator<Item = Point2<f64>>) -> String {
    match places_m.map(|place| (place, place)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1))) {
        Some((low, high)) => format!(
            "it has too little ground within reach of --at; it spans x from {:.1} to {:.1} and y from {:.1} to {:.1}",
            low.x, high.x, low.y, high.y
        ),
        None => "it holds no points".into(),
    }
}
