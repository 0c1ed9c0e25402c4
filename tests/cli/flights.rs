//! Whole runs on a turning body, under thrust, with few frames and at other sizes.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::common::{PROCESSED, codes, hopmap, printed, read_json, with_sample};
use crate::truth::{read_poses, worst_errors_m_deg};

/// A built-in scene at 400 x 300 on little ground, as `mission` and `truth`.
fn simulated(scene: &str, settings: &[&str]) -> TempDir {
    let (folder, mut arguments) = (TempDir::new().unwrap(), vec!["simulate", scene, "-o", "."]);
    let small = [
        "camera.width=400",
        "camera.height=300",
        "camera.focal_px=210.0",
        "ground.x_m=[-6, 26]",
        "ground.y_m=[-14, 14]",
    ];
    arguments.extend(small.iter().chain(settings).flat_map(|setting| ["--set", setting]));
    hopmap(folder.path(), &arguments).success();
    folder
}

fn worst_error_m(folder: &Path) -> f64 {
    worst_errors_m_deg(&read_poses(folder.join("out/trajectory.csv")), &read_poses(folder.join("truth/poses.csv"))).0
}

#[test]
fn hops_on_a_turning_body_are_joined_and_without_its_period_they_are_doubted() {
    let folder = simulated("asteroid", &["sensor.fps=0.035", "motion.heading_priors=false"]);
    let summary = printed(folder.path(), &["run", "mission", "-o", "out", "--until", "align"]);
    assert!(
        worst_error_m(folder.path()) < 0.03 && codes(&summary["hops"][1]).is_empty(),
        "{}",
        worst_error_m(folder.path())
    );

    let path = folder.path().join("mission/mission.toml");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(path, text.replace("rotation_period_s", "# rotation_period_s")).unwrap();
    hopmap(folder.path(), &["run", "mission", "-o", "out", "--until", "scale"]);
    for hop in read_json(folder.path().join("out/summary.json"))["hops"].as_array().unwrap() {
        let is_refused = hop["failure"]["cause"].as_str().is_some_and(|cause| cause.contains("rotation_period_s"));
        assert!(is_refused || codes(hop).contains(&"spin_unknown"), "{hop}");
    }
}

#[test]
fn a_flight_under_thrust_is_scaled_by_its_log_and_kept_without_the_mission() {
    let folder = simulated("rocket", &["hops=[{heading_deg=0.0, distance_m=9.0}]", "sensor.fps=2.5"]);
    let summary = printed(folder.path(), &["run", "mission", "-o", "out", "--set", "methods=['normals']"]);
    assert!(worst_error_m(folder.path()) < 0.03, "{}", worst_error_m(folder.path()));
    let hop = &summary["hops"][0];
    assert!(
        codes(hop) == ["powered_flight"] && hop["landing"][0]["warnings"][0].as_str().unwrap().contains("ballistic")
    );
    assert!((hop["scale"]["imu"]["clock_offset_s"].as_f64().unwrap() - 0.012).abs() < 0.004);
    assert_eq!(printed(folder.path(), &["run", "-o", "out"])["hops"][0]["scale"], hop["scale"]);
}

#[test]
fn three_frames_give_a_command_only_while_their_contacts_lie_on_mapped_ground() {
    let folder = with_sample();
    let table = folder.path().join("mission/hop_02/frames.csv");
    let text = fs::read_to_string(&table).unwrap();
    let rows: Vec<(&str, &str)> = text.lines().skip(1).filter_map(|row| row.split_once(',')).collect();
    for (late_s, is_withheld) in [(0.0, false), (0.03, true)] {
        let row = |k: usize, late_s: f64| format!("{},{}\n", rows[k].0, rows[k].1.parse::<f64>().unwrap() + late_s);
        fs::write(&table, format!("file,time_s\n{}{}{}", row(4, 0.0), row(10, 0.0), row(15, late_s))).unwrap();
        let summary = printed(folder.path(), &["run", "mission", "-o", "out", "--until", "align"]);
        let doubts = summary["hops"][1]["doubts"].as_array().unwrap();
        let doubt = doubts.iter().find(|doubt| doubt["code"] == "three_frames").unwrap();
        assert_eq!(doubt["withholds_command"], is_withheld, "{doubts:?}");
    }
}

#[test]
fn a_world_of_a_twentieth_the_size_gives_the_same_sites() {
    let folder = with_sample();
    let path = folder.path().join("mission/mission.toml");
    let shrunk = |line: &str| match line.split_once(" = ").map(|(key, value)| (key, value.parse::<f64>())) {
        Some((key, Ok(value))) if ["_m", "_mps", "_mps2"].iter().any(|unit| key.ends_with(unit)) => {
            format!("{key} = {}\n", value / 20.0)
        }
        _ => format!("{line}\n"),
    };
    fs::write(&path, fs::read_to_string(&path).unwrap().lines().map(shrunk).collect::<String>()).unwrap();
    let small = printed(folder.path(), &["run", "mission", "-o", "out", "--until", "select"]);
    let full = read_json(PROCESSED.join("summary.json"));
    for (method, key) in (0..3).flat_map(|method| [(method, "x_m"), (method, "y_m")]) {
        let [small_m, full_m] =
            [&small, &full].map(|all| all["hops"][1]["landing"][method]["site"][key].as_f64().unwrap());
        assert!((20.0 * small_m - full_m).abs() < 0.1, "{method} {key}: {small_m} for {full_m}");
    }
}
