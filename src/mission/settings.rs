//! `mission.toml`. Any key may be absent until a stage asks for it.

use std::collections::BTreeMap;

use hopmap_base::error::{Error, Result};
use hopmap_data::constraints::{Goal, Zone};
use hopmap_data::hopper::Hopper;
use hopmap_data::inertial::InertialRecord;
use hopmap_data::rover::Rover;
use hopmap_data::stated::MAX_MOUNTED;
use hopmap_formats::toml_file::TomlFile;
use hopmap_geometry::camera::Camera;
use hopmap_geometry::globe::Location;
use hopmap_motion::{Dynamics, Turning};
use nalgebra::Point2;
use serde::{Deserialize, Serialize};

use super::camera::CameraSettings;
use super::checks::Rule::{Any, Between, NotNegative, Positive, Within};
use super::checks::{Checker, Problems};
use super::constraints::{GoalSettings, ZoneSettings};
use super::inertial::ImuSettings;
use super::sensors::{AttitudeSettings, LaserSettings};
use super::{Hop, MISSION_FILE};

/// A shorter period has been given in hours or days.
const MIN_PERIOD_S: f64 = 60.0;

const TOP_KEYS: [&str; 15] = [
    "name",
    "gravity_mps2",
    "gravity_sigma_mps2",
    "camera",
    "cameras",
    "attitude",
    "laser",
    "hopper",
    "rover",
    "altimeter",
    "imu",
    "goal",
    "waypoints",
    "keep_out",
    "site",
];

/// Whether a `--set` key, such as `goal.x_m`, belongs to the mission and not to a stage.
pub fn is_mission_key(key: &str) -> bool {
    key.split('.').next().is_some_and(|first| TOP_KEYS.contains(&first.trim()))
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(skip_serializing_if = "Option::is_none")]
    format_version: Option<u32>,
    /// The mission's name, which is that of its folder where the file gives none.
    pub name: String,
    pub gravity_mps2: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gravity_sigma_mps2: Option<f64>,
    pub camera: CameraSettings,
    /// The further cameras by their names. They are numbered in this order, from 1.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub cameras: BTreeMap<String, CameraSettings>,
    pub hopper: HopperSettings,
    pub rover: RoverSettings,
    pub altimeter: AltimeterSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attitude: Option<AttitudeSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub laser: Option<LaserSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub imu: Option<ImuSettings>,
    pub goal: GoalSettings,
    /// The places to reach before the goal, in order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    waypoints: Vec<GoalSettings>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    keep_out: Vec<ZoneSettings>,
    #[serde(skip_serializing_if = "Option::is_none")]
    site: Option<SiteSettings>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HopperSettings {
    pub radius_m: Option<f64>,
    pub launch_angle_deg: Option<f64>,
    pub min_hop_m: Option<f64>,
    pub max_hop_m: Option<f64>,
    pub max_slope_deg: Option<f64>,
    pub max_rock_m: Option<f64>,
    pub angle_sigma_deg: Option<f64>,
    pub speed_sigma_mps: Option<f64>,
    pub position_sigma_m: Option<f64>,
    pub restitution: Option<f64>,
    pub friction: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drag_per_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bounce_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_speed_mps: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RoverSettings {
    pub max_step_m: Option<f64>,
    pub max_slope_deg: Option<f64>,
    pub track_m: Option<f64>,
    pub min_turn_radius_m: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AltimeterSettings {
    pub sigma_m: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SiteSettings {
    body_radius_m: Option<f64>,
    latitude_deg: Option<f64>,
    longitude_deg: Option<f64>,
    azimuth_deg: Option<f64>,
    height_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rotation_period_s: Option<f64>,
}

/// The table of the camera with this name, or of the main one.
pub(super) fn table_name(camera: Option<&str>) -> String {
    camera.map_or("camera".into(), |name| format!("cameras.{name}"))
}

/// The values of keys that a stage cannot do without, or an error that names all that are absent.
pub fn require<const N: usize>(stage: &str, keys: [(&str, Option<f64>); N]) -> Result<[f64; N]> {
    let absent: Vec<_> = keys.iter().filter(|(_, value)| value.is_none()).map(|(key, _)| format!("`{key}`")).collect();
    if absent.is_empty() {
        return Ok(keys.map(|(_, value)| value.unwrap_or_default()));
    }
    Err(Error::invalid(format!("{MISSION_FILE} lacks {}, which the {stage} stage needs", absent.join(", "))))
}

impl Settings {
    /// The calibrated camera; `None` where the mission gives no calibration.
    pub fn camera(&self) -> Option<Camera> {
        self.camera.calibrated()
    }

    /// The main camera, which has no name, and then the further ones.
    pub fn all_cameras(&self) -> impl Iterator<Item = (Option<&str>, &CameraSettings)> {
        [(None, &self.camera)]
            .into_iter()
            .chain(self.cameras.iter().map(|(name, camera)| (Some(name.as_str()), camera)))
    }

    pub fn gravity_for(&self, stage: &str) -> Result<f64> {
        require(stage, [("gravity_mps2", self.gravity_mps2)]).map(|[gravity_mps2]| gravity_mps2)
    }

    /// The law of free flight in the site frame.
    pub fn dynamics_for(&self, stage: &str) -> Result<Dynamics> {
        Ok(Dynamics {
            gravity_mps2: self.gravity_for(stage)?,
            turning: self.turning(),
            drag_per_m: self.hopper.drag_per_m.unwrap_or(0.0),
        })
    }

    pub fn rotation_period_s(&self) -> Option<f64> {
        self.site?.rotation_period_s
    }

    /// `None` without `site.rotation_period_s`.
    pub fn turning(&self) -> Option<Turning> {
        let Location { body_radius_m, latitude_deg, azimuth_deg, .. } = self.location()?;
        let period_s = self.rotation_period_s()?;
        Some(Turning::at_site(period_s, latitude_deg.to_radians(), azimuth_deg.to_radians(), body_radius_m))
    }

    /// The hop's log as `[imu]` describes it; `None` if it has none.
    pub fn inertial_record(&self, hop: &Hop) -> Option<InertialRecord> {
        hop.imu.as_ref().map(|log| self.imu.clone().unwrap_or_default().record(log))
    }

    /// One sigma of the scale from those of gravity and of the clock's rate. Lengths go with g t².
    pub fn scale_sigma_pct(&self) -> f64 {
        self.gravity_sigma_pct().hypot(2.0 * self.camera.clock_sigma_pct.unwrap_or(0.0))
    }

    pub fn gravity_sigma_pct(&self) -> f64 {
        self.gravity_sigma_mps2.zip(self.gravity_mps2).map_or(0.0, |(sigma, gravity)| 100.0 * sigma / gravity)
    }

    pub fn goal_for(&self, stage: &str) -> Result<Point2<f64>> {
        require(stage, [("goal.x_m", self.goal.x_m), ("goal.y_m", self.goal.y_m)]).map(Point2::from)
    }

    /// The waypoints, and then the goal. A hopper has reached one that no hop could bring it nearer to.
    pub fn goals_for(&self, stage: &str) -> Result<Vec<Goal>> {
        self.goal_for(stage)?;
        let least_radius_m = self.hopper_for(stage)?.min_hop_m / 2.0;
        Ok(self.waypoints.iter().chain([&self.goal]).filter_map(|goal| goal.resolved(least_radius_m)).collect())
    }

    pub fn keep_out(&self) -> Vec<Zone> {
        self.keep_out.iter().filter_map(ZoneSettings::resolved).collect()
    }

    /// The rover, with a usual value for each key that is absent. Also gives those assumed values, as `key = value`.
    pub fn rover(&self) -> (Rover, Vec<String>) {
        let given = self.rover;
        let usual = Rover::default();
        let keys = [
            ("max_step_m", given.max_step_m, usual.max_step_m),
            ("max_slope_deg", given.max_slope_deg, usual.max_slope_deg),
            ("track_m", given.track_m, usual.track_m),
            ("min_turn_radius_m", given.min_turn_radius_m, usual.min_turn_radius_m),
        ];
        let [max_step_m, max_slope_deg, track_m, min_turn_radius_m] =
            keys.map(|(_, given, usual)| given.unwrap_or(usual));
        let assumed = keys
            .iter()
            .filter(|(_, given, _)| given.is_none())
            .map(|(name, _, usual)| format!("rover.{name} = {usual}"));
        (Rover { max_step_m, max_slope_deg, track_m, min_turn_radius_m }, assumed.collect())
    }

    /// Where the site lies on its body; `None` without a `[site]`.
    pub fn location(&self) -> Option<Location> {
        let site = self.site?;
        Some(Location {
            body_radius_m: site.body_radius_m?,
            latitude_deg: site.latitude_deg?,
            longitude_deg: site.longitude_deg?,
            azimuth_deg: site.azimuth_deg?,
            height_m: site.height_m.unwrap_or(0.0),
        })
    }

    pub fn hopper_for(&self, stage: &str) -> Result<Hopper> {
        macro_rules! hopper_from {
            ($($key:ident),*) => {{
                let [$($key),*] = require(stage, [$((concat!("hopper.", stringify!($key)), self.hopper.$key)),*])?;
                let restitution = self.hopper.restitution.unwrap_or_else(Hopper::usual_restitution);
                let friction = self.hopper.friction.unwrap_or_else(Hopper::usual_friction);
                let HopperSettings { bounce_m, max_speed_mps, .. } = self.hopper;
                Ok(Hopper { $($key),*, restitution, friction, bounce_m, max_speed_mps })
            }};
        }
        hopper_from! {
            radius_m, launch_angle_deg, min_hop_m, max_hop_m, max_slope_deg, max_rock_m,
            angle_sigma_deg, speed_sigma_mps, position_sigma_m
        }
    }

    pub(super) fn checked(file: &TomlFile) -> Result<Self> {
        let mut problems = Problems::default();
        let settings = Self::parse(&mut Checker { file, problems: &mut problems });
        problems.into_result(settings)
    }

    pub(super) fn parse(checker: &mut Checker) -> Self {
        let settings = Self { format_version: None, ..checker.parse() };
        checker.numbers("gravity_mps2", settings.gravity_mps2, Positive);
        checker.numbers("gravity_sigma_mps2", settings.gravity_sigma_mps2, NotNegative);
        settings.all_cameras().for_each(|(name, camera)| camera.check(&table_name(name), checker));
        if settings.cameras.len() > usize::from(MAX_MOUNTED) {
            checker.refuse("cameras", format!("there may be at most {MAX_MOUNTED} besides the main one"));
        }
        settings.attitude.inspect(|attitude| attitude.check(checker));
        settings.laser.iter().for_each(|laser| laser.check(checker));
        settings.check_vehicles(checker);
        settings.waypoints.iter().for_each(|waypoint| waypoint.check_as_waypoint(checker));
        settings.keep_out.iter().for_each(|zone| zone.check(checker));
        settings.imu.iter().for_each(|imu| imu.check(checker));
        settings.site.inspect(|site| site.check(checker));
        settings
    }

    fn check_vehicles(&self, checker: &mut Checker) {
        let Self { hopper, rover, altimeter, goal, .. } = self;
        for (key, value, rule) in [
            ("hopper.radius_m", hopper.radius_m, Positive),
            ("hopper.launch_angle_deg", hopper.launch_angle_deg, Between(0.0, 90.0)),
            ("hopper.min_hop_m", hopper.min_hop_m, NotNegative),
            ("hopper.max_hop_m", hopper.max_hop_m, Positive),
            ("hopper.max_slope_deg", hopper.max_slope_deg, Within(0.0, 90.0)),
            ("hopper.max_rock_m", hopper.max_rock_m, Positive),
            ("hopper.angle_sigma_deg", hopper.angle_sigma_deg, Within(0.0, 90.0)),
            ("hopper.speed_sigma_mps", hopper.speed_sigma_mps, NotNegative),
            ("hopper.position_sigma_m", hopper.position_sigma_m, NotNegative),
            ("hopper.restitution", hopper.restitution, Within(0.0, 1.0)),
            ("hopper.friction", hopper.friction, NotNegative),
            ("hopper.drag_per_m", hopper.drag_per_m, Within(0.0, 10.0)),
            ("hopper.bounce_m", hopper.bounce_m, Positive),
            ("hopper.max_speed_mps", hopper.max_speed_mps, Positive),
            ("rover.max_step_m", rover.max_step_m, Positive),
            ("rover.max_slope_deg", rover.max_slope_deg, Within(0.0, 90.0)),
            ("rover.track_m", rover.track_m, Positive),
            ("rover.min_turn_radius_m", rover.min_turn_radius_m, NotNegative),
            ("altimeter.sigma_m", altimeter.sigma_m, Positive),
            ("goal.x_m", goal.x_m, Any),
            ("goal.y_m", goal.y_m, Any),
            ("goal.radius_m", goal.radius_m, NotNegative),
        ] {
            checker.numbers(key, value, rule);
        }
        if let (Some(min_m), Some(max_m)) = (hopper.min_hop_m, hopper.max_hop_m)
            && min_m > max_m
        {
            checker.refuse("hopper.min_hop_m", format!("{min_m} is above hopper.max_hop_m, which is {max_m}"));
        }
    }
}

impl SiteSettings {
    fn check(&self, checker: &mut Checker) {
        let has_no_problem = checker.problems.is_empty();
        for (key, value, rule) in [
            ("site.body_radius_m", self.body_radius_m, Within(1.0, 1e9)),
            ("site.latitude_deg", self.latitude_deg, Within(-90.0, 90.0)),
            ("site.longitude_deg", self.longitude_deg, Within(-180.0, 360.0)),
            ("site.azimuth_deg", self.azimuth_deg, Within(-360.0, 360.0)),
        ] {
            checker.numbers(key, value, rule);
            // A key that could not be read is absent too, and has been named.
            if value.is_none() && has_no_problem {
                checker.refuse(key, "missing; a site needs body_radius_m, latitude_deg, longitude_deg and azimuth_deg");
            }
        }
        checker.numbers("site.rotation_period_s", self.rotation_period_s, Any);
        if self.rotation_period_s.is_some_and(|period_s| period_s.abs() < MIN_PERIOD_S) {
            let advice = "give it in seconds, and leave it out for a body that does not turn";
            checker.refuse("site.rotation_period_s", format!("no body turns in under {MIN_PERIOD_S} s; {advice}"));
        }
        let max_height_m = self.body_radius_m.unwrap_or(f64::MAX).abs() / 2.0;
        checker.numbers("site.height_m", self.height_m, Within(-max_height_m, max_height_m));
    }
}
