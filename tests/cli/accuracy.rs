//! Whole runs on rendered frames, against their truth.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use hopmap_testing::points::read_points;
use nalgebra::Vector3;
use serde_json::{Value, from_value};
use tempfile::TempDir;

use crate::common::{edit, hopmap, printed, read_json, retouch, stderr};
use crate::truth::{Heights, quantile, read_poses, worst_errors_m_deg};

/// One hop of a built-in scene at 480 x 360, as `mission` and `truth`.
fn small_hop(scene: &str, settings: &[&str]) -> TempDir {
    let (folder, mut arguments) = (TempDir::new().unwrap(), vec!["simulate", scene, "-o", "."]);
    let size = ["camera.width=480", "camera.height=360", "hops=[{heading_deg=0.0, distance_m=6.0}]"];
    arguments.extend(size.iter().chain(settings).flat_map(|setting| ["--set", setting]));
    hopmap(folder.path(), &arguments).success();
    folder
}

fn reconstruct(folder: &Path) -> (f64, f64) {
    hopmap(folder, &["run", "mission", "-o", "out", "--set", "methods=[]", "--set", "dense.references=8"]).success();
    worst_errors_m_deg(&read_poses(folder.join("out/trajectory.csv")), &read_poses(folder.join("truth/poses.csv")))
}

/// Each point's distance from the true height, and its sigma.
fn height_errors_m(out: &Path, truth: &Path) -> Vec<(f64, f64)> {
    let (points, ground) = (read_points(out.join("hops/hop_01/cloud.ply")), Heights::read(truth.join("dem.tif")));
    points.iter().filter_map(|(at, sigma_m)| Some(((at.z - ground.at_m(at.x, at.y)?).abs(), *sigma_m))).collect()
}

#[test]
fn the_demo_gives_the_true_path_the_true_ground_and_a_level_site() {
    let folder = TempDir::new().unwrap();
    hopmap(folder.path(), &["demo", "-o", "out"]).success();
    let (out, truth) = (folder.path().join("out"), folder.path().join("out/simulated/truth"));

    let (poses, true_poses) = (read_poses(out.join("trajectory.csv")), read_poses(truth.join("poses.csv")));
    let (error_m, error_deg) = worst_errors_m_deg(&poses, &true_poses);
    assert!(poses.len() == true_poses.len() && error_m < 0.03 && error_deg < 0.15, "{error_m} m, {error_deg}°");

    let errors_m = height_errors_m(&out, &truth);
    assert!(quantile(errors_m.iter().map(|error| error.0), 0.5) < 0.015);
    let in_sigmas = quantile(errors_m.iter().map(|(error_m, sigma_m)| error_m / sigma_m), 0.68);
    assert!((0.33..1.5).contains(&in_sigmas), "two thirds of the heights lie within {in_sigmas} sigmas");

    let (map, ground) = (Heights::read(out.join("map/dem.tif")), Heights::read(truth.join("dem.tif")));
    assert_eq!(map.at_m(-2.0, 0.0), None, "the ground behind the first launch was never seen");
    for method in ["risk", "normals", "protrusion"] {
        let site = &read_json(out.join(format!("hops/hop_02/landing/{method}/site.json")))["site"];
        let [x_m, y_m, z_m] = ["x_m", "y_m", "z_m"].map(|key| site[key].as_f64().unwrap());
        assert!(x_m > 13.0 && (map.at_m(x_m, y_m).unwrap() - z_m).abs() < 0.03);
        for (across_m, along_m) in [(0.0, 0.0), (0.15, 0.0), (-0.15, 0.0), (0.0, 0.15), (0.0, -0.15)] {
            assert!((ground.at_m(x_m + along_m, y_m + across_m).unwrap() - z_m).abs() < 0.1, "{method}");
        }
    }
}

fn rocks_of(path: impl AsRef<Path>) -> Vec<[f64; 3]> {
    let rock = |row: BTreeMap<String, String>| ["x_m", "y_m", "height_m"].map(|key| row[key].parse().unwrap());
    csv::Reader::from_path(path).unwrap().deserialize().map(|row| rock(row.unwrap())).collect()
}

#[test]
fn the_catalogue_holds_the_placed_rocks_and_the_claimed_risk_covers_the_true_one() {
    let folder = small_hop(
        "demo",
        &["camera.focal_px=300.0", "sun.heading_deg=70.0", "sun.elevation_deg=35.0", "ground.rocks_per_m2=7.0"],
    );
    let folder = folder.path();
    let rows = printed(folder, &["compare", "mission", "-o", "out"])["rows"].take();
    let number = |value: &Value| value.as_f64().unwrap();
    let risk = &rows[0];
    assert!(number(&risk["true_risk_pct"]) < 1.5 && number(&risk["true_safe_risk_pct"]) < 0.4, "{risk}");
    let bands = risk["bands"].as_array().unwrap();
    let worst = bands.iter().find(|band| band["under_pct"] == 100.0 && band["is_all_seen"] == true).unwrap();
    assert!((0.3..1.1).contains(&(number(&worst["true_pct"]) / number(&worst["claimed_pct"]))), "{worst}");
    assert!(risk["bands"][0]["true_pct"].as_f64().unwrap() < 0.3 && rows[1]["true_risk_pct"].is_number(), "{rows}");

    let found = rocks_of(folder.join("out/map/rocks.csv"));
    let is_in_view = |&[x_m, y_m, height_m]: &[f64; 3]| {
        (4.0..11.0).contains(&x_m) && y_m.abs() < 2.5 && (0.08..0.25).contains(&height_m)
    };
    let ratio = |[x_m, y_m, height_m]: [f64; 3]| {
        let near = found.iter().filter(|rock| (rock[0] - x_m).hypot(rock[1] - y_m) < 0.15);
        near.map(|rock| rock[2] / height_m).fold(0.0, f64::max)
    };
    let ratios: Vec<f64> = rocks_of(folder.join("truth/rocks.csv")).into_iter().filter(is_in_view).map(ratio).collect();
    let [low, high] = [0.2, 0.8].map(|share| quantile(ratios.iter().copied(), share));
    assert!(ratios.len() >= 8 && low > 0.7 && high < 1.4, "{ratios:?}");
    assert_eq!(read_json(folder.join("out/map/rocks.geojson"))["features"].as_array().unwrap().len(), found.len());

    let sun = |folder: &Path| -> Vector3<f64> {
        from_value(read_json(folder.join("out/hops/hop_01/dense/rocks.json"))["content"]["toward_sun"].take()).unwrap()
    };
    let true_sun: Vector3<f64> = from_value(read_json(folder.join("truth/truth.json"))["sun"].take()).unwrap();
    assert!(sun(folder).angle(&true_sun) < 0.25, "{}", sun(folder));
    fs::write(
        folder.join("mission/hop_01/hop.toml"),
        "heading_deg = 10\nsun_heading_deg = 80\nsun_elevation_deg = 35\n",
    )
    .unwrap();
    hopmap(folder, &["run", "mission", "-o", "out", "--until", "dense"]).success();
    assert!(sun(folder).angle(&true_sun) < 1e-3);
}

#[test]
fn a_rolling_shutter_bends_nothing_and_a_missing_calibration_is_found() {
    let folder = small_hop("terraces", &["camera.focal_px=264.0", "camera.shift_px=[0.0, 0.0]"]);
    let (error_m, error_deg) = reconstruct(folder.path());
    assert!(error_m < 0.012 && error_deg < 0.1, "{error_m} m, {error_deg}°");

    let path = folder.path().join("mission/mission.toml");
    let is_kept = |line: &&str| !["fx", "fy", "cx", "cy", "distortion"].iter().any(|key| line.starts_with(key));
    let uncalibrated = fs::read_to_string(&path).unwrap().lines().filter(is_kept).collect::<Vec<_>>().join("\n");
    fs::write(path, uncalibrated).unwrap();
    assert!(reconstruct(folder.path()).0 < 0.06);
    let found: toml::Table =
        fs::read_to_string(folder.path().join("out/hops/hop_01/scale/camera.toml")).unwrap().parse().unwrap();
    assert!((found["camera"]["fx"].as_float().unwrap() / 264.0 - 1.0).abs() < 0.01, "{found}");
    assert!((found["camera"]["distortion"][0].as_float().unwrap() + 0.11).abs() < 0.01, "{found}");
}

/// The sides are odd, so halving cuts the frame.
#[test]
fn frames_that_are_halved_give_the_true_path_and_the_lens_of_the_whole_frame() {
    let folder =
        small_hop("terraces", &["camera.width=641", "camera.height=481", "camera.focal_px=352.0", "sensor.fps=5"]);
    edit(folder.path().join("mission/mission.toml"), "fx = 352.0\nfy = 352.0", "fx = 366.0\nfy = 366.0");
    let run = "run mission -o out --until align --memory 1 --set tracks.max_side_px=400 --set dense.max_side_px=400";
    let run = hopmap(folder.path(), &run.split(' ').collect::<Vec<_>>()).success();
    assert!(stderr(&run).contains("hop_01 alone may take"));
    let (out, truth) = (folder.path().join("out"), folder.path().join("truth"));
    let errors = worst_errors_m_deg(&read_poses(out.join("trajectory.csv")), &read_poses(truth.join("poses.csv")));
    assert!(errors.0 < 0.04 && errors.1 < 0.3, "{errors:?}");
    assert!(quantile(height_errors_m(&out, &truth).iter().map(|error| error.0), 0.5) < 0.02);
    let info = hopmap(folder.path(), &["info", "out/hops/hop_01/dense/cloud.points"]).success();
    let packed: Value = serde_json::from_slice(&info.get_output().stdout).unwrap();
    assert_eq!(packed["points"], read_json(out.join("summary.json"))["hops"][0]["points"]);
    let camera = &read_json(out.join("hops/hop_01/scale/model.json"))["content"]["camera"];
    let [width, fx, cx] = ["width", "fx", "cx"].map(|key| camera[key].as_f64().unwrap());
    assert!(width == 641.0 && (fx - 352.0).abs() < 2.0 && (cx - 323.1).abs() < 1.5, "{camera}");
}

#[test]
fn a_tumbling_fisheye_is_joined_across_the_sky_and_the_sky_gives_no_points() {
    let folder = small_hop("tumbling", &["camera.focal_px=218.0"]);
    let (error_m, error_deg) = reconstruct(folder.path());
    assert!(error_m < 0.03 && error_deg < 0.3, "{error_m} m, {error_deg}°");
    let poses = read_poses(folder.path().join("out/trajectory.csv"));
    let mut truth = csv::Reader::from_path(folder.path().join("truth/poses.csv")).unwrap();
    let rows: Vec<_> = truth.records().map(Result::unwrap).collect();
    let (sky, ground): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row[row.len() - 1].parse::<f64>().unwrap() < 0.3);
    let posed = ground.iter().filter(|row| poses.contains_key(&(row[0].into(), row[1].into()))).count();
    assert!(sky.len() >= 8 && 10 * posed >= 9 * ground.len(), "{} of sky, {posed} of {}", sky.len(), ground.len());
    let points = read_points(folder.path().join("out/hops/hop_01/cloud.ply"));
    assert!(quantile(points.iter().map(|(at, _)| at.z), 1.0) < 2.5);
}

#[test]
fn the_hoppers_body_its_shadow_and_glare_give_no_points() {
    let folder = small_hop("demo", &["sun.heading_deg=180.0", "sun.elevation_deg=45.0"]);
    let (mission, is_body) = (folder.path().join("mission"), |x: u32, y: u32| x < 150 && y > 220);
    for frame in 1..=20 {
        let path = mission.join(format!("hop_01/{frame:04}.jpg"));
        retouch(&path, 95, |image| {
            for (x, y, pixel) in image.enumerate_pixels_mut() {
                let glare = 400.0 - 6.0 * (f64::from(x) - 380.0 + 2.0 * f64::from(frame)).hypot(f64::from(y) - 200.0);
                pixel.0[0] =
                    if is_body(x, y) { (x * y * 37 % 200) as u8 } else { pixel.0[0].saturating_add(glare as u8) };
            }
        });
    }
    let mask = image::GrayImage::from_fn(480, 360, |x, y| image::Luma([if is_body(x, y) { 0 } else { 255 }]));
    mask.save(mission.join("mask.png")).unwrap();
    edit(mission.join("mission.toml"), "[camera]", "[camera]\nmask = \"mask.png\"");
    let (error_m, error_deg) = reconstruct(folder.path());
    assert!(error_m < 0.015 && error_deg < 0.15, "{error_m} m, {error_deg}°");
    // The body, the shadow and the glare move with the camera, so their points would hang far off the ground.
    let errors_m = height_errors_m(&folder.path().join("out"), &folder.path().join("truth"));
    let astray = errors_m.iter().filter(|error| error.0 > 0.4).count();
    assert!(errors_m.len() > 50_000 && astray * 1000 < errors_m.len(), "{astray} of {}", errors_m.len());
}
