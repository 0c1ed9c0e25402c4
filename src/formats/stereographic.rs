//! The stereographic system that is centred on a site, as GeoTIFF keys and as well-known text.

use hopmap_geometry::globe::Location;

use super::crs::{Crs, Keys, USER_DEFINED};

const NAME: &str = "hopmap local stereographic";

/// The GeoTIFF keys that have a code as their value.
const CODED_KEYS: [(u16, u16); 9] = [
    (1024, 1),            // The model is projected.
    (2048, USER_DEFINED), // The geographic system.
    (2050, USER_DEFINED), // The datum.
    (2054, 9102),         // Angles are in degrees.
    (2056, USER_DEFINED), // The ellipsoid.
    (3072, USER_DEFINED), // The projected system.
    (3074, USER_DEFINED), // The projection.
    (3075, 14),           // The method is stereographic.
    (3076, 9001),         // Lengths are in metres.
];

/// The site's longitude from -180 to 180.
fn longitude_deg(location: &Location) -> f64 {
    location.longitude_deg - if location.longitude_deg > 180.0 { 360.0 } else { 0.0 }
}

pub fn crs(location: &Location) -> Crs {
    let numbers = [
        (2057, location.body_radius_m),  // The semi-major axis.
        (2058, location.body_radius_m),  // The semi-minor axis.
        (2061, 0.0),                     // The prime meridian.
        (3082, 0.0),                     // The false easting.
        (3083, 0.0),                     // The false northing.
        (3088, longitude_deg(location)), // The centre's longitude.
        (3089, location.latitude_deg),   // The centre's latitude.
        (3092, 1.0),                     // The scale at the centre.
    ];
    Crs::from_keys(Keys::new(NAME, &CODED_KEYS, &numbers))
}

pub fn wkt(location: &Location) -> String {
    format!(
        "PROJCS[\"{NAME}\",GEOGCS[\"Body\",DATUM[\"Body\",SPHEROID[\"Body\",{},0]],\
         PRIMEM[\"Reference meridian\",0],UNIT[\"degree\",0.0174532925199433]],PROJECTION[\"Stereographic\"],\
         PARAMETER[\"latitude_of_origin\",{}],PARAMETER[\"central_meridian\",{}],PARAMETER[\"scale_factor\",1],\
         PARAMETER[\"false_easting\",0],PARAMETER[\"false_northing\",0],UNIT[\"metre\",1],\
         AXIS[\"Easting\",EAST],AXIS[\"Northing\",NORTH]]",
        location.body_radius_m,
        location.latitude_deg,
        longitude_deg(location)
    )
}
