//! The command that is to be sent.

use hopmap_geometry::globe::Location;
use nalgebra::Point3;
use serde::{Deserialize, Serialize};

use super::site::{Decision, Method, Site};
use super::summary::Summary;

/// The contents of `command.json`: the recommended choice after the last hop.
#[derive(Serialize)]
pub struct NextHop<'a> {
    format_version: u32,
    after_hop: Option<&'a str>,
    method: Option<Method>,
    launch_from_m: Option<Point3<f64>>,
    site: Option<Site>,
    max_risk: Option<f64>,
    is_within_limit: Option<bool>,
    turn_deg: Option<f64>,
    on_globe: Option<OnGlobe>,
    reason: Option<&'a str>,
    warnings: &'a [String],
}

/// A command as it is kept and compared, or the reason why there was none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Given {
    pub after_hop: String,
    pub method: Method,
    pub site: Option<Site>,
    pub is_within_limit: Option<bool>,
    pub reason: Option<String>,
}

impl Given {
    pub fn of(after_hop: &str, decision: &Decision) -> Self {
        let (method, site, reason) = (decision.method, decision.site, decision.reason.clone());
        Self { after_hop: after_hop.into(), method, site, is_within_limit: decision.is_within_limit(), reason }
    }
}

/// The launch's direction, clockwise from north at the launch, and the site's place on the body.
#[derive(Serialize)]
struct OnGlobe {
    azimuth_deg: f64,
    latitude_deg: f64,
    longitude_deg: f64,
}

impl<'a> NextHop<'a> {
    pub fn of(summary: &'a Summary, location: Option<Location>) -> Self {
        let last = summary.hops.last();
        let decision = last.and_then(|hop| hop.landing.first());
        let on_globe = |(decision, location): (&Decision, Location)| {
            let site = decision.site?;
            let [latitude_deg, longitude_deg] =
                location.latitude_longitude_deg(&Point3::new(site.x_m, site.y_m, site.z_m));
            let azimuth_deg = location.azimuth_at_deg(&decision.launch_from_m, site.heading_deg);
            Some(OnGlobe { azimuth_deg, latitude_deg, longitude_deg })
        };
        Self {
            format_version: summary.format_version,
            after_hop: last.map(|hop| hop.name.as_str()),
            method: decision.map(|it| it.method),
            launch_from_m: decision.map(|it| it.launch_from_m),
            site: decision.and_then(|it| it.site),
            max_risk: decision.and_then(|it| it.max_risk),
            is_within_limit: decision.and_then(Decision::is_within_limit),
            turn_deg: last.and_then(|hop| hop.frame_at_rest.as_ref()?.turn_deg),
            on_globe: decision.zip(location).and_then(on_globe),
            reason: decision.map_or(Some("no choice was made after the last hop"), |it| it.reason.as_deref()),
            warnings: decision.map_or(&[], |it| &it.warnings),
        }
    }
}
