use nalgebra::{Point2, Vector2};

use super::*;
use crate::Outcome;

const DATUM: &str = r#"GEOGCS["g",DATUM["d",SPHEROID["Moon",1737400,0]],UNIT["degree",0.0174532925199433]]"#;
const SURVEY_FOOT_M: f64 = 1200.0 / 3937.0;

fn keyed(codes: &[(u16, u16)], numbers: &[(u16, f64)]) -> System {
    Crs::from_keys(Keys::new("", codes, numbers)).system
}

fn lunar(method: &str, parameters: &str) -> System {
    Crs::from_wkt(&format!(r#"PROJCS["p",{DATUM},PROJECTION["{method}"],{parameters}UNIT["metre",1]]"#)).system
}

fn units_m(system: &System) -> Outcome<(f64, f64)> {
    system.units_m(GivenUnits::default())
}

/// The lengths on the ground of a unit along x and along y.
fn scales(system: &System, x: f64, y: f64) -> Outcome<Vector2<f64>> {
    let frame = MapFrame::new(system, GivenUnits::default(), &Point2::new(x, y), 30.0)?;
    Ok([Vector2::x(), Vector2::y()].map(|way| (frame.local_from_file * way).norm()).into())
}

#[test]
fn units_come_from_codes_alone_from_keys_and_from_each_dialect_of_text() {
    let esri = format!(r#"PROJCS["a [b]",{DATUM},PROJECTION["Cassini"],UNIT["Meter",1.0]]"#);
    let of_text = |text: String| Crs::from_wkt(&text).system;
    for (system, xy_m, z_m) in [
        (keyed(&[(3072, 2227), (4096, 6360)], &[]), SURVEY_FOOT_M, SURVEY_FOOT_M),
        (keyed(&[(3072, 26910), (4096, 5703), (4099, 9002)], &[]), 1.0, 0.3048),
        (keyed(&[(3072, 26591)], &[]), 1.0, 1.0),
        (keyed(&[(3072, 26910), (4096, 5715)], &[]), 1.0, -1.0),
        (keyed(&[(3076, USER_DEFINED), (4099, 9036)], &[(3077, 0.25)]), 0.25, 1000.0),
        (of_text(format!(r#"{esri},VERTCS["v",PARAMETER["Direction",-1.0],UNIT["Foot",0.3048]]"#)), 1.0, -0.3048),
        (of_text(format!(r#"COMPD_CS["c",{esri},VERT_CS["v",UNIT["km",1000]]]"#)), 1.0, 1000.0),
        (of_text(format!(r#"COMPD_CS["c",{esri},VERT_CS["v",AUTHORITY["EPSG","8228"]]]"#)), 1.0, 0.3048),
        (
            of_text(r#"ENGCRS["e",AXIS["x",east],AXIS["y",north],AXIS["z",up],LENGTHUNIT["mm",0.001]]"#.into()),
            1e-3,
            1e-3,
        ),
    ] {
        let (found_xy_m, found_z_m) = units_m(&system).unwrap();
        assert!((found_xy_m - xy_m).abs() < 1e-12 && (found_z_m - z_m).abs() < 1e-12, "{system:?}");
    }
    assert_eq!(["US survey foot", "Meters", "km", "0.5"].map(metres_in), [SURVEY_FOOT_M, 1.0, 1000.0, 0.5].map(Ok));
}

#[test]
fn what_cannot_be_established_is_refused_by_name_until_the_user_states_it() {
    for (system, name) in [
        (Crs::from_wkt(DATUM).system, "degrees"),
        (keyed(&[(1024, USER_DEFINED), (2048, 4326)], &[]), "degrees"),
        (keyed(&[(3072, 2227)], &[]), "feet"),
        (keyed(&[(3072, 1234)], &[]), "EPSG:1234"),
        (keyed(&[(3076, 9777)], &[]), "code 9777"),
        (keyed(&[(4096, 1234)], &[]), "EPSG:1234"),
        (keyed(&[(4099, 9001)], &[]).with_z_unit(Some(metres_in("ft"))), "0.3048 m by another"),
        (System::default().with_z_unit(Some(metres_in("cubit"))), "`cubit`"),
        (keyed(&[(4096, 6360), (4099, 9001)], &[]), "by another"),
        (keyed(&[(1024, 1), (3074, 3856)], &[]), "EPSG:3856"),
        (lunar("Eckert_IV", ""), "`Eckert_IV`"),
        (lunar("Hotine_Oblique_Mercator", ""), "Hotine"),
        (Crs::from_wkt("+proj=merc +units=km").system, "+proj=merc"),
        (Crs::from_wkt("PROJCS[").system, "cannot be read"),
    ] {
        let cause = scales(&system, 0.0, 0.0).unwrap_err();
        assert!(cause.contains(name), "{cause}");
        let given = GivenUnits { xy_m: Some(1.0), z_m: Some(2.0) };
        assert_eq!(MapFrame::new(&system, given, &Point2::origin(), 1.0).unwrap().z_unit_m, 2.0);
    }
}

#[test]
fn a_projections_scale_is_its_closed_form() {
    let (radius_m, latitude) = (1_737_400.0, 60_f64.to_radians());
    let from_pole_m = 2.0 * radius_m * 15_f64.to_radians().tan();
    let polar = 15_f64.to_radians().cos().powi(2);
    let cylindrical = keyed(&[(3075, 17)], &[(2057, radius_m), (2058, radius_m), (3078, 45.0)]);
    for (system, y_m, expected) in [
        (lunar("Mercator_1SP", ""), radius_m * latitude.tan().asinh(), [0.5, 0.5]),
        (lunar("Equirectangular", ""), radius_m * latitude, [0.5, 1.0]),
        (cylindrical, radius_m * latitude, [0.5_f64.sqrt(), 1.0]),
        (lunar("Polar_Stereographic", r#"PARAMETER["latitude_of_origin",-90],"#), from_pole_m, [polar; 2]),
        (lunar("Stereographic_South_Pole", r#"PARAMETER["Standard_Parallel_1",-90],"#), 0.0, [1.0; 2]),
        (keyed(&[(3072, 3857)], &[]), 8_399_738.0, [0.5013, 0.5004]),
    ] {
        let found = scales(&system, 0.0, y_m).unwrap();
        assert!((found - Vector2::from(expected)).amax() < 2e-4, "{found} in {system:?}");
    }
    assert_eq!(scales(&keyed(&[(3072, 32610)], &[]), 5e5, 4e6), Ok(Vector2::repeat(1.0)));
    let near_pole_m = Point2::new(0.0, radius_m * 89.5_f64.to_radians());
    let far_reaching = MapFrame::new(&lunar("Equirectangular", ""), GivenUnits::default(), &near_pole_m, 1000.0);
    assert!(far_reaching.unwrap_err().contains("changes by over"));
}

#[test]
fn text_is_kept_by_its_code_or_whole() {
    let coded = Crs::from_wkt(&format!(r#"PROJCS["p",{DATUM},UNIT["metre",1],AUTHORITY["EPSG","2991"]]"#));
    assert!(coded.keys.directory().ends_with(&[3072, 0, 1, 2991]));
    let text = format!(r#"PROJCS["Moon",{DATUM},PROJECTION["Mercator"],UNIT["metre",1,AUTHORITY["EPSG","9001"]]]"#);
    let cited = Crs::from_wkt(&text);
    assert_eq!(cited.keys.ascii, format!("ESRI PE String = {text}|"));
    assert_eq!(Crs::from_keys(cited.keys).system, cited.system);
}

#[test]
fn two_zones_contradict_each_other_and_two_datums_of_one_zone_do_not() {
    let [ours, alike, other] = [32610, 26910, 32611].map(|code| keyed(&[(3072, code)], &[]));
    let place = Point2::new(5e5, 4e6);
    assert!(ours.contradicts(&other, &place) && !ours.contradicts(&alike, &place));
    assert!(!ours.contradicts(&System::default(), &place));
}

#[test]
fn a_given_unit_serves_for_heights_in_space_but_not_on_a_map() {
    let given = GivenUnits { xy_m: Some(0.5), z_m: None };
    assert_eq!(System::default().units_m(given), Ok((0.5, 0.5)));
    assert!(lunar("Robinson", "").units_m(given).unwrap_err().contains("--z-unit"));
}

fn on_mars(method: &str, first_axis: &str) -> System {
    let body =
        r#"GEOGCS["Mars",DATUM["Mars",SPHEROID["Mars",3396190,169.894447223612]],UNIT["degree",0.0174532925199433]]"#;
    Crs::from_wkt(&format!(
        r#"PROJCS["",{body},PROJECTION["{method}"],UNIT["metre",1],AXIS["x",{first_axis}],AXIS["y",NORTH]]"#
    ))
    .system
}

#[test]
fn the_spherical_mercator_has_the_scale_that_proj_gives() {
    let y_m = 3_376_200.0 * 65_f64.to_radians().tan().ln();
    let frame =
        MapFrame::new(&on_mars("Mercator (Spherical)", "EAST"), GivenUnits::default(), &[0.0, y_m].into(), 10.0);
    let scales = frame.unwrap().local_from_file.matrix().diagonal();
    assert!((scales.x - 0.7725).abs() < 1e-4 && (scales.y - 0.7671).abs() < 1e-4, "{scales}");
}

#[test]
fn a_west_positive_map_is_not_mirrored() {
    let [eastward, westward] = ["EAST", "WEST"].map(|axis| on_mars("Equirectangular", axis));
    let step_east = |system: &System, x_m: f64| {
        let frame = MapFrame::new(system, GivenUnits::default(), &[x_m, 2e6].into(), 10.0).unwrap();
        frame.local_from_file * nalgebra::Vector2::new(x_m.signum(), 0.0)
    };
    assert!((step_east(&eastward, 5e5) - step_east(&westward, -5e5)).norm() < 1e-6);
    assert!(eastward.contradicts(&westward, &[5e5, 2e6].into()));
}
