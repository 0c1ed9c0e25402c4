//! The projections of the IAU's codes of 2015 that lie on spheres. A code is the body's NAIF number and two more digits.

/// Each body's number, name and radius in metres.
const BODIES: [(u32, &str, u32); 14] = [
    (199, "Mercury", 2_440_530),
    (299, "Venus", 6_051_800),
    (301, "Moon", 1_737_400),
    (401, "Phobos", 11_080),
    (402, "Deimos", 6_200),
    (499, "Mars", 3_396_190),
    (502, "Europa", 1_560_800),
    (503, "Ganymede", 2_631_200),
    (602, "Enceladus", 252_100),
    (606, "Titan", 2_575_000),
    (2_000_001, "Ceres", 487_300),
    (2_000_004, "Vesta", 255_000),
    (2_000_433, "Eros", 17_000),
    (2_025_143, "Itokawa", 173),
];

/// The well-known text of a code; `None` if it is not one of these.
pub fn wkt(code: u32) -> Option<String> {
    let (_, body, radius_m) = BODIES.into_iter().find(|(number, ..)| *number == code / 100)?;
    let number = |name: &str, value: i32| format!("PARAMETER[\"{name}\",{value}],");
    let meridian = if matches!(code % 100, 15 | 25) { 180 } else { 0 };
    let centre = |latitude| number("latitude_of_origin", latitude) + &number("central_meridian", meridian);
    let (method, parameters) = match code % 100 {
        10 | 15 => ("Equirectangular", number("standard_parallel_1", 0) + &number("central_meridian", meridian)),
        20 | 25 => ("Sinusoidal", number("longitude_of_center", meridian)),
        30 => ("Polar_Stereographic", centre(90) + &number("scale_factor", 1)),
        35 => ("Polar_Stereographic", centre(-90) + &number("scale_factor", 1)),
        60 => ("Transverse_Mercator", centre(0) + &number("scale_factor", 1)),
        _ => return None,
    };
    let sphere = format!("\"{body} (2015) - Sphere\"");
    Some(format!(
        "PROJCS[\"IAU_2015:{code}\",GEOGCS[{sphere},DATUM[{sphere},SPHEROID[{sphere},{radius_m},0]],\
         PRIMEM[\"Reference Meridian\",0],UNIT[\"degree\",0.0174532925199433]],PROJECTION[\"{method}\"],{parameters}\
         PARAMETER[\"false_easting\",0],PARAMETER[\"false_northing\",0],UNIT[\"metre\",1]]"
    ))
}
