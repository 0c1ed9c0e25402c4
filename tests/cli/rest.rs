//! One frame at rest, against the simulator's truth.

use std::fs;
use std::path::Path;

use image::GrayImage;
use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{codes, hopmap, printed, read_json, retouch, stdout};

/// One short hop of the demo scene. Returns the name of its frame at rest.
fn simulated(folder: &Path, settings: &[&str]) -> String {
    let usual = ["rest.after_s=60", "hops=[{heading_deg=0.0, distance_m=5.2}]", "ground.x_m=[-4.0, 18.0]"];
    let mut arguments = vec!["simulate", "demo", "-o", ".", "--set", "ground.y_m=[-9.0, 9.0]"];
    arguments.extend(usual.iter().chain(settings).flat_map(|setting| ["--set", setting]));
    hopmap(folder, &arguments).success();
    last_pose(&folder.join("truth/poses.csv")).0
}

fn hop_after(folder: &Path, stage: &str) -> Value {
    printed(folder, &["run", "mission", "-o", "out", "--until", stage, "--set", "methods=['risk']"])["hops"][0].take()
}

fn last_pose(table: &Path) -> (String, Isometry3<f64>) {
    let row = csv::Reader::from_path(table).unwrap().records().last().unwrap().unwrap();
    let [x, y, z, w, i, j, k] = std::array::from_fn(|column| row[column + 3].parse().unwrap());
    let rotation = UnitQuaternion::new_normalize(Quaternion::new(w, i, j, k));
    (row[1].into(), Isometry3::from_parts(Vector3::new(x, y, z).into(), rotation))
}

/// The true pose at rest, which the found one must be near.
fn checked_pose(folder: &Path, max_error_deg: f64) -> Isometry3<f64> {
    let [found, truth] = ["out/trajectory.csv", "truth/poses.csv"].map(|table| last_pose(&folder.join(table)).1);
    let error = truth.inv_mul(&found);
    assert!(error.translation.vector.norm() < 0.03 && error.rotation.angle().to_degrees() < max_error_deg, "{error}");
    truth
}

fn why_unposed<'a>(hop: &'a Value, frame: &str) -> &'a str {
    assert!(hop.get("frame_at_rest").is_none(), "{hop}");
    let note = hop["frames_skipped"].as_array().unwrap().iter().find(|note| note["file"] == frame);
    note.unwrap()["reason"].as_str().unwrap()
}

#[test]
fn a_frame_at_rest_gives_the_launch_point_and_the_turn_and_a_mirrored_one_gives_neither() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let frame = simulated(folder, &["camera.offset_m=[0.0, -0.06, 0.08]"]);
    let hop = hop_after(folder, "select");
    let axis = checked_pose(folder, 0.5) * Vector3::z();
    let (command, truth) = (read_json(folder.join("out/command.json")), read_json(folder.join("truth/truth.json")));
    let place = |value: &Value| Vector3::from_fn(|axis, _| value[axis].as_f64().unwrap());
    assert!((place(&command["launch_from_m"]) - place(&truth["hops"]["hop_01"]["rest_m"])).norm() < 0.03);
    assert!(command["site"]["expected_risk"] == command["site"]["risk"] && command["warnings"][0].is_null(), "{hop}");
    let turned_deg = axis.y.atan2(axis.x).to_degrees() + command["turn_deg"].as_f64().unwrap();
    assert!((turned_deg - command["site"]["heading_deg"].as_f64().unwrap()).to_radians().cos() > 0.9999);
    let again = hopmap(folder, &["run", "-o", "out", "--until", "select"]).success();
    assert!(stdout(&again).contains(&format!("{frame} shows the camera at rest")));
    hopmap(folder, &["export", "out", "--to", "tum", "-o", "tum"]).success();
    assert!(fs::read_to_string(folder.join("tum/hop_01.tum")).unwrap().lines().last().unwrap().starts_with("63."));

    let settings = folder.join("mission/hop_01/hop.toml");
    let text = fs::read_to_string(&settings).unwrap();
    let bounce_m = place(&truth["hops"]["hop_01"]["rest_m"]) - place(&truth["hops"]["hop_01"]["touchdown_m"]);
    for (sign, is_doubted) in [(1.0, false), (-1.0, true)] {
        fs::write(&settings, format!("{text}rest_offset_m = [{}, {}]", sign * bounce_m.x, sign * bounce_m.y)).unwrap();
        assert_eq!(codes(&hop_after(folder, "align")).contains(&"rest_place"), is_doubted);
    }

    fs::write(&settings, text).unwrap();
    retouch(&folder.join("mission/hop_01").join(&frame), 95, image::imageops::flip_horizontal_in_place);
    let hop = hop_after(folder, "select");
    assert!(why_unposed(&hop, &frame).contains("matches no mapped ground"));
    assert!(hop["landing"][0]["warnings"][0].as_str().unwrap().contains("launch_point_unknown"), "{hop}");
}

#[test]
fn a_camera_that_sees_no_skyline_is_placed_too() {
    let folder = TempDir::new().unwrap();
    simulated(folder.path(), &["seed=2", "rest.look_down_deg=45", "rest.tip_deg=5", "hopper.radius_m=0.25"]);
    hop_after(folder.path(), "align");
    checked_pose(folder.path(), 1.5);
}

#[test]
fn ground_that_repeats_gives_no_pose() {
    let folder = TempDir::new().unwrap();
    let speckle = |index: u32| index.wrapping_mul(2_654_435_761).rotate_left(11).wrapping_mul(2_246_822_519) >> 25;
    let tiles = GrayImage::from_fn(1200, 1200, |x, y| [60 + speckle(x % 70 + 70 * (y % 70)) as u8].into());
    tiles.save(folder.path().join("tiles.png")).unwrap();
    let level = ["relief_m=0.0", "roughness_m=0.0", "craters_per_m2=0.0", "rocks_per_m2=0.0", "contrast=0.3"];
    let ground = level.iter().chain(&["albedo={file='tiles.png', width_m=20.0}"]).map(|key| format!("ground.{key}"));
    let frame = simulated(folder.path(), &ground.collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>());
    assert!(why_unposed(&hop_after(folder.path(), "align"), &frame).contains("in two places"));
}
