//! Several cameras on one body, against the simulator's truth.

use std::fs;
use std::path::Path;

use image::{GrayImage, Luma};
use nalgebra::{Matrix3, Point3, Rotation3, UnitQuaternion, Vector3};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{codes, edit, hopmap, poses, printed, stdout, worst_error_m};

fn simulated(scene: &str, settings: &[&str]) -> TempDir {
    let folder = TempDir::new().unwrap();
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    hopmap(folder.path(), &Vec::from_iter(["simulate", scene, "-o", "."].into_iter().chain(settings))).success();
    folder
}

fn rotation(rows: &Value) -> UnitQuaternion<f64> {
    Rotation3::from_matrix(&Matrix3::from_fn(|row, column| rows[row][column].as_f64().unwrap())).into()
}

/// The rows of a COLMAP text file, as their words.
fn colmap_rows(path: &Path) -> Vec<Vec<String>> {
    let text = fs::read_to_string(path).unwrap();
    text.lines()
        .filter(|row| !row.starts_with('#'))
        .map(|row| row.split_whitespace().map(Into::into).collect())
        .collect()
}

#[test]
fn cameras_that_look_apart_share_one_flight_and_their_mounting_is_found() {
    let folder = simulated("rig", &[]);
    let folder = folder.path();
    let summary = printed(folder, &["run", "mission", "-o", "out", "--until", "align"]);
    assert!(worst_error_m(folder) < 0.02);
    assert!(poses(folder.join("out/trajectory.csv")).keys().filter(|frame| frame.contains("aft_")).count() > 20);
    let truth = UnitQuaternion::new(Vector3::x() * std::f64::consts::PI)
        * UnitQuaternion::new(Vector3::new(0.3, -0.2, 0.35).map(f64::to_radians));
    for hop in summary["hops"].as_array().unwrap() {
        let aft = &hop["cameras"]["aft"];
        let miss_deg = rotation(&aft["main_from_camera"]).angle_to(&truth).to_degrees();
        assert!(miss_deg < 0.1 && miss_deg < 3.0 * aft["mounting_sigma_deg"].as_f64().unwrap(), "{aft}");
        assert!(!codes(hop).contains(&"mounting_conflict"), "{hop}");
    }

    hopmap(folder, &["export", "out", "--to", "colmap", "-o", "colmap"]).success();
    let cameras = colmap_rows(&folder.join("colmap/hop_01/cameras.txt"));
    let true_poses = poses(folder.join("truth/poses.csv"));
    for image in colmap_rows(&folder.join("colmap/hop_01/images.txt")).iter().step_by(2) {
        let width = &cameras.iter().find(|camera| camera[0] == image[8]).unwrap()[2];
        assert_eq!(width, if image[9].contains("aft_") { "400" } else { "480" });
        let camera_from_site_m = Point3::from([5, 6, 7].map(|column| image[column].parse::<f64>().unwrap()));
        let frame = format!("hop_01/{}", image[9].trim_start_matches("hop_01/"));
        assert!((true_poses[&frame] * camera_from_site_m).coords.norm() < 0.02, "{frame}");
    }

    // What `calibrate` prints takes the place of the stated cameras.
    let printed_tables = stdout(&hopmap(folder, &["calibrate", "mission"]).success());
    let settings = fs::read_to_string(folder.join("mission/mission.toml")).unwrap();
    let stated_tables = &settings[settings.find("[camera]").unwrap()..settings.find("[hopper]").unwrap()];
    edit(folder.join("mission/mission.toml"), stated_tables, &printed_tables);
    let summary = printed(folder, &["run", "mission", "-o", "out", "--until", "scale"]);
    assert!(summary["hops"][0]["cameras"]["aft"]["turned_deg"].as_f64().unwrap() < 0.05);
}

#[test]
fn a_mounting_far_from_the_stated_one_is_named_and_a_mask_is_its_cameras_own() {
    let folder =
        simulated("rig", &["cameras.aft.turn_error_deg=[0, 4, 0]", "hops=[{heading_deg=0.0, distance_m=6.0}]"]);
    let folder = folder.path();
    GrayImage::from_fn(400, 300, |x, _| Luma([255 * u8::from(x > 100)])).save(folder.join("mission/aft.png")).unwrap();
    edit(folder.join("mission/mission.toml"), "[cameras.aft]", "[cameras.aft]\nmask = 'aft.png'");
    let hop = &printed(folder, &["run", "mission", "-o", "out", "--until", "align"])["hops"][0];
    assert!(codes(hop).contains(&"mounting_conflict") && hop.to_string().contains("cameras.aft.main_from_camera"));
    assert!((hop["cameras"]["aft"]["turned_deg"].as_f64().unwrap() - 4.0).abs() < 0.2 && worst_error_m(folder) < 0.02);

    hopmap(folder, &["export", "out", "--to", "colmap", "-o", "colmap"]).success();
    let rows = colmap_rows(&folder.join("colmap/hop_01/images.txt"));
    let leftmost_px = |is_aft: bool| {
        let images = rows.chunks(2).filter(|image| image[0][9].contains("aft_") == is_aft);
        images.flat_map(|image| image[1].iter().step_by(3)).map(|x| x.parse().unwrap()).fold(f64::INFINITY, f64::min)
    };
    assert!(leftmost_px(true) > 100.0 && leftmost_px(false) < 50.0);
}

#[test]
fn a_stereo_pair_from_a_kalibr_chain_gives_a_drive_in_metres_and_a_map_for_a_route() {
    let folder = simulated("pair", &["attitude.sigma_deg=0.1", "sensor.fps=0.7"]);
    let folder = folder.path();
    let camera = "  camera_model: pinhole\n  intrinsics: [280, 280, 239.5, 179.5]\n  distortion_model: radtan\n  \
                  distortion_coeffs: [0, 0, 0, 0]\n  resolution: [480, 360]\n";
    let step = "  T_cn_cnm1:\n  - [1, 0, 0, -0.2]\n  - [0, 1, 0, 0]\n  - [0, 0, 1, 0]\n  - [0, 0, 0, 1]\n";
    fs::write(folder.join("mission/chain.yaml"), format!("cam0:\n{camera}cam1:\n{step}{camera}")).unwrap();
    let settings = "[camera]\ncalibration = 'chain.yaml'\ncalibration_camera = 'cam0'\n\
                    [cameras.right]\ncalibration = 'chain.yaml'\ncalibration_camera = 'cam1'\n";
    fs::write(folder.join("mission/mission.toml"), settings).unwrap();
    fs::remove_file(folder.join("mission/hop_01/hop.toml")).unwrap();
    let run = ["run", "mission", "-o", "out", "--pipeline", "stereo"];

    let summary = printed(folder, &run);
    let hop = &summary["hops"][0];
    assert!(
        summary["is_metric"] == true && summary["has_vertical"] == false && codes(hop).contains(&"vertical_assumed")
    );
    let tables = ["out/trajectory.csv", "truth/poses.csv"];
    let step_between = |table: &str| {
        let all = poses(folder.join(table));
        all["hop_01/right_0019.jpg"].translation.vector - all["hop_01/0002.jpg"].translation.vector
    };
    let [found_m, true_m] = tables.map(step_between);
    let error_pct = 100.0 * (found_m.norm() / true_m.norm() - 1.0).abs();
    assert!(error_pct < 1.0 && error_pct < 3.0 * hop["scale"]["sigma"]["scale_pct"].as_f64().unwrap(), "{error_pct}");
    hopmap(folder, &["route", "out", "--start", "2.5,0", "--goal", "6,0", "-o", "route"]).success();

    // The frames' attitudes give the vertical and the heading.
    fs::write(folder.join("mission/mission.toml"), format!("{settings}[attitude]\nsigma_deg = 0.1\n")).unwrap();
    let summary = printed(folder, &run);
    assert!(summary["has_vertical"] == true && !codes(&summary["hops"][0]).contains(&"vertical_assumed"), "{summary}");
    let [found, truth] = tables.map(|table| poses(folder.join(table))["hop_01/0010.jpg"].rotation);
    assert!(found.angle_to(&truth).to_degrees() < 0.15);
}
