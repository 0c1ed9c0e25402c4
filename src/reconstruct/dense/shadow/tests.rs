use super::*;

/// Twelve views from a 6 m hop over level ground. `is_dark` gets a view's centre and a point of ground.
fn outline_of(is_dark: impl Fn(&Point3<f64>, &Point3<f64>) -> bool) -> Option<(Screen, Raster<bool>)> {
    let along_m = (0..12).map(|view| 0.8 + 0.4 * f64::from(view));
    let centres: Vec<_> = along_m.map(|x_m| Point3::new(x_m, 0.0, 0.29 * x_m * (6.0 - x_m))).collect();
    let points = || (0..120 * 80).map(|i| Point3::new(0.113 * f64::from(i / 80), 0.113 * f64::from(i % 80 - 40), 0.0));
    let observation = |view: usize, point: Point3<f64>| Observation {
        view,
        ray: (point - centres[view]).cast(),
        is_darkened: is_dark(&centres[view], &point),
    };
    let observations = (0..centres.len()).flat_map(|view| points().map(move |point| (view, point)));
    let ahead: Vec<_> = observations
        .map(|(view, point)| observation(view, point))
        .filter(|observation| observation.ray.x > 0.0)
        .collect();
    outline(&ahead, &centres)
}

#[test]
fn a_lattices_shadow_gives_the_suns_direction_and_its_own_width() {
    let antisolar = Vector3::new(0.75, 0.3, -0.55).normalize();
    let is_dark = |centre: &Point3<f64>, point: &Point3<f64>| {
        let across = (point - centre).cross(&antisolar);
        across.norm() < 0.6 && across.z.rem_euclid(0.2) < 0.1
    };
    let (screen, silhouette) = outline_of(is_dark).unwrap();
    let error_deg = (screen.screen_from_world * antisolar.cast()).angle(&Vector3::z()).to_degrees();
    assert!(error_deg < 6.0, "{error_deg}°");
    let covered = grown(&silhouette, MARGIN_CELLS);
    let covers = |aside_m: f64| {
        let ray = antisolar * 3.0 + antisolar.cross(&Vector3::z()).normalize() * aside_m;
        covered[screen.cell_of(&ray.cast()).unwrap()]
    };
    assert_eq!([-1.1, -0.55, 0.0, 0.55, 1.1].map(covers), [false, true, true, true, false]);
}

#[test]
fn a_dark_hollow_that_the_hopper_flies_at_is_no_shadow() {
    let is_dark =
        |centre: &Point3<f64>, point: &Point3<f64>| centre.x > 3.3 && (point - Point3::new(7.0, 0.0, 0.0)).norm() < 0.9;
    assert!(outline_of(is_dark).is_none());
}
