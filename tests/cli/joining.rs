//! The ground that stereo leaves, and the links that are made of it, against the simulator's truth.

use std::path::Path;

use hopmap_testing::points::read_points;
use nalgebra::Vector3;
use tempfile::TempDir;

use crate::common::{hopmap, read_json, retouch};
use crate::truth::{Heights, quantile, read_poses, worst_errors_m_deg};

const ONE_HOP: &str = "hops=[{heading_deg=0.0, distance_m=6.0}]";

fn simulated(settings: &[&str]) -> TempDir {
    let (folder, mut arguments) = (TempDir::new().unwrap(), vec!["simulate", "demo", "-o", "."]);
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    hopmap(folder.path(), &arguments).success();
    folder
}

/// The first hop's errors of height, each with its sigma.
fn reconstruct(folder: &Path) -> Vec<(f64, f64)> {
    // With the lens known, the sigmas are those of stereo and of the link.
    let exact = ["focal_sigma_pct", "centre_sigma_px", "distortion_sigma_pct", "readout_sigma_s"];
    let exact = exact.map(|key| format!("--set=camera.{key}=0"));
    let mut arguments = vec!["run", "mission", "-o", "out", "--until", "align"];
    arguments.extend(exact.iter().map(String::as_str));
    hopmap(folder, &arguments).success();
    let ground = Heights::read(folder.join("truth/dem.tif"));
    let points = read_points(folder.join("out/hops/hop_01/cloud.ply"));
    points.iter().filter_map(|(at, sigma_m)| Some(((at.z - ground.at_m(at.x, at.y)?).abs(), *sigma_m))).collect()
}

#[test]
fn two_hops_over_rocky_ground_join_within_millimetres() {
    let folder = simulated(&["seed=43", "ground.rocks_per_m2=14.0"]);
    reconstruct(folder.path());
    let [poses, truth] = ["out/trajectory.csv", "truth/poses.csv"].map(|file| read_poses(folder.path().join(file)));
    let (error_m, _) = worst_errors_m_deg(&poses, &truth);
    let placed = read_json(folder.path().join("out/align/placements.json"));
    let sigma_m = placed["content"][1][1]["position_sigma_m"].as_f64().unwrap();
    assert!(error_m < 0.009 && error_m < 3.0 * sigma_m && sigma_m < 0.015, "{error_m} m, with a sigma of {sigma_m} m");
}

#[test]
fn a_lattices_shadow_leaves_no_points_and_raises_a_doubt_where_the_hoppers_own_raises_none() {
    let folder = simulated(&[ONE_HOP, "sun.heading_deg=180.0", "sun.elevation_deg=40.0", "ground.relief_m=0.05"]);
    let findings = folder.path().join("out/hops/hop_01/dense/findings.json");
    let clean = reconstruct(folder.path()).len();
    assert!(!findings.exists());

    let shift_per_height = 1.0 / 40f64.to_radians().tan();
    for ((hop, file), pose) in read_poses(folder.path().join("truth/poses.csv")) {
        let path = folder.path().join("mission").join(hop).join(file);
        retouch(&path, 95, |image| {
            for (x, y, pixel) in image.enumerate_pixels_mut() {
                let way = pose * Vector3::new(f64::from(x) - 239.5, f64::from(y) - 179.5, 260.0);
                let across_m = (way.xy() / (-way.z).max(1e-3) - Vector3::x().xy() * shift_per_height)
                    * (pose.translation.z + 0.12);
                if across_m.norm() < 0.9 && across_m.iter().any(|at_m| at_m.rem_euclid(0.25) < 0.08) {
                    pixel.0[0] /= 4;
                }
            }
        });
    }
    let errors_m = reconstruct(folder.path());
    let astray = errors_m.iter().filter(|error| error.0 > 0.5).count();
    assert!(astray <= 3 && 10 * errors_m.len() > 7 * clean, "{astray} of {}, and {clean} before", errors_m.len());
    let doubt = &read_json(findings)["content"][0];
    assert!(
        doubt["code"] == "travelling_shadow" && (8.0..35.0).contains(&doubt["figure"].as_f64().unwrap()),
        "{doubt}"
    );
}

#[test]
fn height_sigmas_follow_the_errors_on_well_marked_and_on_bland_ground() {
    let marked = ["ground.rocks_per_m2=0.2", "ground.contrast=1.5"];
    let bland = ["ground.contrast=0.3", "sensor.jpeg_quality=55"];
    for ground in [marked, bland] {
        let errors_m = reconstruct(simulated(&[ONE_HOP, "seed=42", ground[0], ground[1]]).path());
        let in_sigmas = quantile(errors_m.iter().map(|(error_m, sigma_m)| error_m / sigma_m), 0.68);
        assert!(
            (0.45..1.15).contains(&in_sigmas),
            "{ground:?}: two thirds of the heights lie within {in_sigmas} sigmas"
        );
    }
}
