use std::cell::OnceCell;

use nalgebra::{Isometry3, Point3};
use rayon::prelude::*;

use super::{dense, scale};
use crate::data::cloud::Cloud;
use crate::data::hopper::Hopper;
use crate::data::placement::HopPlacement;
use crate::data::site::{Method, Situation};
use crate::error::{Error, Result};
use crate::formats::flags;
use crate::landing::classify::{Rule, classify};
use crate::landing::hazards::Horizon;
use crate::landing::project;
use crate::landing::scatter::MapSigmas;
use crate::landing::standing::{clearance_m, launch_after_bounce_m};
use crate::mission::Hop;
use crate::motion::Dynamics;
use crate::pipeline::Stage;
use crate::pipeline::results::ReconstructedHop;
use crate::pipeline::run::{Run, Stop, refused};
use crate::pipeline::store::StageResult;

const SITUATION: &str = "classify/situation.json";
const SIGMAS: &str = "classify/doubts.json";

/// The ground around a hop's touchdown, from the hops up to it, in the site frame as it was known then.
pub struct Surroundings<'a> {
    pub hop: &'a Hop,
    /// Each hop's dense and scale stages, and its `site_from_hop`.
    clouds: Vec<(&'a StageResult, &'a StageResult, Isometry3<f64>)>,
    /// The centre of mass, moved level by the rest offset.
    rest_m: Option<Point3<f64>>,
    radius_m: f64,
    /// Present if `risk` is to look ahead.
    outlook: Option<(Hopper, &'a project::Settings)>,
    sigmas: MapSigmas,
    gathered: OnceCell<(Cloud, Option<Horizon>)>,
}

impl<'a> Surroundings<'a> {
    pub fn new(
        run: &'a Run,
        hops: &'a [ReconstructedHop],
        mapped: &'a ReconstructedHop,
        placement: &HopPlacement,
    ) -> Result<Self> {
        let flight = scale::motion(&mapped.scale)?.flight;
        let offset_m = mapped.hop.rest_offset_m.unwrap_or_default().push(0.0);
        let (pipeline, hopper) = (&run.pipeline, run.mission.settings.hopper_for("classify").ok());
        let looks_ahead = pipeline.methods.contains(&Method::Risk);
        Ok(Self {
            hop: mapped.hop,
            clouds: placement
                .known_then
                .iter()
                .map(|&(hop, site_from_hop)| (&hops[hop].dense, &hops[hop].scale, site_from_hop))
                .collect(),
            rest_m: placement.touchdown_m.map(|touchdown_m| placement.site_from_hop_then() * touchdown_m + offset_m),
            radius_m: hopper.map_or(0.0, |hopper| pipeline.near_radius_m(&hopper)),
            outlook: hopper.filter(|_| looks_ahead).map(|hopper| (hopper, &pipeline.project)),
            sigmas: flight
                .map(|flight| MapSigmas::new(&flight.sigmas, run.mission.settings.gravity_sigma_pct()))
                .unwrap_or_default(),
            gathered: OnceCell::new(),
        })
    }

    /// The points in and around the hopper's reach.
    pub fn cloud(&self) -> Result<&Cloud> {
        Ok(&self.gathered()?.0)
    }

    pub fn horizon(&self) -> Result<Option<&Horizon>> {
        Ok(self.gathered()?.1.as_ref())
    }

    /// Reads two hops' clouds at a time, so that memory does not grow with the mission.
    fn gathered(&self) -> Result<&(Cloud, Option<Horizon>)> {
        if let Some(gathered) = self.gathered.get() {
            return Ok(gathered);
        }
        let (centre_m, radius_m) = (self.rest_m.unwrap_or_default().xy(), self.radius_m);
        let reach_m = self.outlook.map_or(0.0, |(hopper, settings)| settings.horizon_m(&hopper)).max(1.5 * radius_m);
        let load = |(dense, scale, site_from_hop): &(&StageResult, &StageResult, Isometry3<f64>)| {
            let distance_m = (site_from_hop.translation.vector.xy() - centre_m.coords).norm();
            if distance_m > dense::extent(dense)?.radius_m + reach_m {
                return Ok(Cloud::default());
            }
            Ok(dense::cloud_with_stereo_sigmas(dense, scale)?.transformed(site_from_hop))
        };
        let mut near = Cloud::default();
        let mut horizon = self.outlook.map(|(hopper, settings)| Horizon::around(&centre_m, &hopper, settings));
        for pair in self.clouds.chunks(2) {
            let clouds: Vec<Cloud> = pair.par_iter().map(load).collect::<Result<_>>()?;
            rayon::join(
                || clouds.iter().for_each(|cloud| near.append(cloud.within_square(&centre_m, radius_m))),
                || horizon.iter_mut().for_each(|horizon| clouds.iter().for_each(|cloud| horizon.add(cloud))),
            );
        }
        Ok(self.gathered.get_or_init(|| (near, horizon)))
    }

    fn launch_m(&self, rest_m: Point3<f64>, hopper: &Hopper) -> std::result::Result<Point3<f64>, Stop> {
        if self.hop.rest_offset_m.is_some() {
            return Ok(launch_after_bounce_m(self.cloud()?, rest_m, hopper.radius_m));
        }
        match clearance_m(self.cloud()?, &rest_m, hopper.radius_m) {
            Some(gap_m) if gap_m.abs() > 2.0 * (hopper.radius_m + hopper.max_rock_m) => Err(refused(format!(
                "touchdown lies {:.2} m {} the mapped ground; check flight_time_s and the launch time",
                gap_m.abs(),
                if gap_m > 0.0 { "above" } else { "below" }
            ))),
            _ => Ok(rest_m),
        }
    }
}

fn flags_file(method: Method) -> String {
    format!("classify/{}.flags", method.name())
}

pub fn run(run: &Run, around: &Surroundings) -> Result<Option<StageResult>> {
    let (mission, methods, settings) = (&run.mission.settings, run.pipeline.active_methods(), &run.pipeline.classify);
    let inputs = (
        &around.clouds,
        (around.rest_m, around.hop.rest_offset_m.is_some(), around.sigmas),
        around.radius_m,
        (mission.hopper, mission.goal, mission.gravity_mps2),
        &methods,
        settings,
    );
    run.stage(Stage::Classify, Some(around.hop), &inputs, |products| {
        let rest_m = around.rest_m.ok_or_else(|| {
            refused(
                "the place of touchdown is unknown: hop.toml gives no flight_time_s, and no ground was mapped there",
            )
        })?;
        let hopper = mission.hopper_for("classify")?;
        let situation = Situation {
            launch_m: around.launch_m(rest_m, &hopper)?,
            goal_m: mission.goal_for("select")?,
            dynamics: Dynamics::uniform(mission.gravity_for("select")?),
            hopper,
        };
        products.json(SITUATION, &situation)?;
        products.json(SIGMAS, &around.sigmas)?;
        let cloud = around.cloud()?;
        let write = |&method: &Method| {
            let flags = Rule::of(method).map(|rule| classify(cloud, rule, &situation, settings));
            flags.map_or(Ok(()), |flags| products.write(&flags_file(method), Ok(flags::encode(&flags))))
        };
        Ok(methods.par_iter().try_for_each(write)?)
    })
}

pub fn situation(classes: &StageResult) -> Result<Situation> {
    classes.json(SITUATION)
}

pub fn map_sigmas(classes: &StageResult) -> Result<MapSigmas> {
    classes.json(SIGMAS)
}

/// One for each point of the surroundings.
pub fn flags(classes: &StageResult, method: Method, cloud: &Cloud) -> Result<Vec<bool>> {
    let stale = || Error::invalid("the stored classes are of other points or methods; run from the classify stage");
    let flags =
        classes.has(&flags_file(method)).then(|| classes.read(&flags_file(method), flags::decode)).transpose()?;
    flags.filter(|flags| flags.len() == cloud.len()).ok_or_else(stale)
}
