//! What a file's coordinates mean.

use super::projection::Projection;
use super::units::StatedUnit;
use crate::Outcome;

/// The two kinds of foot differ by less than this share.
const SAME_UNIT: f64 = 1e-4;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct System {
    pub kind: Kind,
    pub xy_unit_m: StatedUnit,
    pub z_unit_m: StatedUnit,
    /// Whether z grows downward.
    pub is_depth: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Kind {
    /// A site's own grid, or a survey's, whose metre is a true one.
    #[default]
    Plane,
    /// The error names a projection that is not known.
    Projected(Outcome<Projection>),
    Geographic,
    Geocentric,
}

/// The user's word on the length of a unit, which counts before the file's.
#[derive(Clone, Copy, Debug, Default)]
pub struct GivenUnits {
    pub xy_m: Option<f64>,
    /// It is negative for depths.
    pub z_m: Option<f64>,
}

impl System {
    /// A system of which nothing can be made.
    pub fn unknown(name: String) -> Self {
        Self { kind: Kind::Projected(Err(name.clone())), xy_unit_m: Some(Err(name)), ..Self::default() }
    }

    /// Adds a second statement of the unit of heights. Two that differ leave it unknown.
    pub fn with_z_unit(self, other: StatedUnit) -> Self {
        let z_unit_m = match (self.z_unit_m, other) {
            (Some(Ok(own_m)), Some(Ok(other_m))) if (own_m / other_m - 1.0).abs() > SAME_UNIT => {
                Some(Err(format!("a unit of {own_m} m by one statement and of {other_m} m by another")))
            }
            (_, other @ Some(Err(_))) | (None, other) => other,
            (own, _) => own,
        };
        Self { z_unit_m, ..self }
    }

    /// The lengths of a unit of x and y, and of z, which is negative for depths. A file that states no unit at all is
    /// in metres.
    pub fn units_m(&self, given: GivenUnits) -> Outcome<(f64, f64)> {
        let xy_m = match (given.xy_m, &self.kind, &self.xy_unit_m) {
            (Some(given_m), ..) => given_m,
            (_, Kind::Geographic, _) => {
                return Err("its x and y are degrees, not metres on a map; reproject it first, for instance with \
                            gdalwarp or pdal"
                    .into());
            }
            (_, _, Some(Err(name))) => {
                return Err(format!("the unit of its x and y is not known ({name}); give it with --unit"));
            }
            (_, _, Some(Ok(stated_m))) => *stated_m,
            (_, _, None) => 1.0,
        };
        let z_m = match (given.z_m, &self.z_unit_m) {
            (Some(z_m), _) if z_m < 0.0 => return Ok((xy_m, z_m)),
            (Some(z_m), _) | (_, &Some(Ok(z_m))) => z_m,
            (_, Some(Err(name))) => {
                return Err(format!(
                    "the unit of its heights is not known ({name}); give it with --z-unit, after a minus for depths"
                ));
            }
            // On a map the given unit may stand for the projection's scale, which heights do not share.
            (_, None) if given.xy_m.is_some() && self.is_cartesian() || (xy_m - 1.0).abs() < SAME_UNIT => xy_m,
            (_, None) => {
                let unit =
                    if (xy_m / 0.3048 - 1.0).abs() < SAME_UNIT { "feet".into() } else { format!("units of {xy_m} m") };
                return Err(format!(
                    "its x and y are in {unit}, not metres, and it does not state the unit of its heights; give that \
                     with --z-unit"
                ));
            }
        };
        Ok((xy_m, if self.is_depth { -z_m } else { z_m }))
    }

    /// The same units on a plane. Degrees stay degrees.
    pub fn unprojected(&self) -> Self {
        Self { kind: if self.kind == Kind::Geographic { Kind::Geographic } else { Kind::Plane }, ..self.clone() }
    }

    /// Whether the coordinates are those of space, and not of a map.
    pub fn is_cartesian(&self) -> bool {
        matches!(self.kind, Kind::Plane | Kind::Geocentric)
    }
}
