//! A projection that the user has chosen for a mission's map.

use hopmap_geometry::globe::Location;
use nalgebra::Point2;

use super::projection::Projection;
use super::system::Kind;
use super::{Crs, iau};
use crate::Outcome;

/// A sphere of the site and the ellipsoid of a system differ by less than this share, if they are of one body.
const SAME_BODY: f64 = 0.02;

pub struct Chosen {
    pub crs: Crs,
    /// The stereographic map around the site, and the chosen one.
    local: Projection,
    projection: Projection,
}

impl Chosen {
    /// `text` is an IAU code, an EPSG code or well-known text. The site's latitude is taken as one on its ellipsoid.
    pub fn new(text: &str, location: &Location) -> Outcome<Self> {
        let code = ["IAU_2015:", "IAU:2015:", "IAU:"].iter().find_map(|start| text.trim().strip_prefix(start));
        let unlisted = "this IAU code is not built in; give the file that `gdalsrsinfo -o wkt1 CODE` writes";
        let listed = code.map(|code| code.parse().ok().and_then(iau::wkt).ok_or(unlisted)).transpose()?;
        let crs = Crs::from_wkt(listed.as_deref().unwrap_or(text));
        let projection = match &crs.system.kind {
            Kind::Projected(Ok(projection)) if crs.system.xy_unit_m == Some(Ok(1.0)) => projection.clone(),
            Kind::Projected(Err(name)) => return Err(format!("its projection is not known ({name})")),
            _ => return Err("it is no map projection in metres".into()),
        };
        let radius_m = projection.ellipsoid.radius_m;
        if (radius_m / location.body_radius_m - 1.0).abs() > SAME_BODY {
            return Err(format!(
                "its body has a radius of {radius_m} m, but site.body_radius_m is {}",
                location.body_radius_m
            ));
        }
        if projection.ellipsoid.flattening > 0.0 && text.contains("Ocentric") {
            return Err(
                "programs disagree on planetocentric latitudes on an ellipsoid; choose the system on a sphere".into()
            );
        }
        Ok(Self { local: projection.centred_on(location.latitude_deg, location.longitude_deg), projection, crs })
    }

    /// A place of the stereographic map on the chosen one; `None` beyond that one's edge.
    pub fn forward(&self, place_m: &Point2<f64>) -> Option<Point2<f64>> {
        self.local.on_map_of(&self.projection, place_m)
    }

    pub fn back(&self, place_m: &Point2<f64>) -> Option<Point2<f64>> {
        self.projection.on_map_of(&self.local, place_m)
    }
}
