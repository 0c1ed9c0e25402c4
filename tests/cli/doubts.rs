//! Missions that state something wrong, and what a run says about it.

use std::fs;
use std::path::Path;

use image::imageops::{self, FilterType};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{
    PROCESSED, codes, computed, edit, hopmap, printed, read_json, stderr, stdout, with_results, with_sample,
};

/// The sample's first hop alone.
fn one_hop() -> TempDir {
    let folder = with_sample();
    fs::remove_dir_all(folder.path().join("mission/hop_02")).unwrap();
    folder
}

/// The first hop's part of the summary that a run up to `scale` writes.
fn scaled(folder: &Path, more: &[&str]) -> Value {
    hopmap(folder, &[&["run", "mission", "-o", "out", "--until", "scale"], more].concat()).success();
    read_json(folder.join("out/summary.json"))["hops"][0].clone()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The error of the launch speed against that of the clean sample, and the stated sigma of the scale.
fn speed_error_and_sigma_pct(hop: &Value) -> (f64, f64) {
    let clean = &read_json(PROCESSED.join("summary.json"))["hops"][0];
    let ratio = number(&hop["scale"]["launch_speed_mps"]) / number(&clean["scale"]["launch_speed_mps"]);
    (100.0 * (ratio - 1.0).abs(), number(&hop["scale"]["sigma"]["scale_pct"]))
}

fn rewrite_times(table: &Path, header: &str, row: impl Fn(usize, f64) -> String) {
    let text = fs::read_to_string(table).unwrap();
    let rows = text.lines().skip(1).map(|line| line.split_once(',').unwrap()).enumerate();
    let rows: String =
        rows.map(|(k, (file, time_s))| format!("{file},{}\n", row(k, time_s.parse().unwrap()))).collect();
    fs::write(table, format!("{header}\n{rows}")).unwrap();
}

#[test]
fn the_clean_sample_keeps_its_lens_and_raises_no_doubt() {
    for hop in read_json(PROCESSED.join("summary.json"))["hops"].as_array().unwrap() {
        assert!(
            codes(hop).is_empty() && hop["lens"]["verdict"] == "kept" && hop["estimated_camera"].is_null(),
            "{hop}"
        );
    }
    assert!(fs::read_to_string(PROCESSED.join("report.html")).unwrap().contains("mirrored frames"));
}

#[test]
fn a_focal_length_that_is_3_percent_off_is_corrected_unless_it_is_held() {
    let (folder, wrong) = (one_hop(), ["--set", "camera.fx=267.8", "--set", "camera.fy=267.8"]);
    let hop = scaled(folder.path(), &wrong);
    let (error_pct, sigma_pct) = speed_error_and_sigma_pct(&hop);
    assert_eq!(codes(&hop), ["lens_corrected"]);
    assert!(
        (number(&hop["estimated_camera"]["fx"]) - 260.0).abs() < 1.5 && error_pct < (3.0 * sigma_pct).min(0.6),
        "{hop}"
    );

    let hop = scaled(folder.path(), &[&wrong[..], &["--pipeline", "published"]].concat());
    let (error_pct, sigma_pct) = speed_error_and_sigma_pct(&hop);
    assert!(
        codes(&hop).contains(&"lens_held") && hop["estimated_camera"].is_null() && error_pct < 3.0 * sigma_pct,
        "{hop}"
    );
}

#[test]
fn frames_that_were_cropped_and_shrunk_get_their_own_lens() {
    let folder = one_hop();
    for frame in 1..=20 {
        let path = folder.path().join(format!("mission/hop_01/{frame:04}.jpg"));
        let cropped = image::open(&path).unwrap().crop_imm(0, 30, 440, 330).into_luma8();
        imageops::resize(&cropped, 400, 300, FilterType::Triangle)
            .save_with_format(path, image::ImageFormat::Png)
            .unwrap();
    }
    let hop = scaled(folder.path(), &["--set", "camera.width=400", "--set", "camera.height=300"]);
    let (error_pct, sigma_pct) = speed_error_and_sigma_pct(&hop);
    assert!(codes(&hop).contains(&"lens_corrected") && error_pct < (3.0 * sigma_pct).min(1.0), "{hop}");
    for (key, true_px) in [("fx", 260.0 / 1.1), ("cx", 240.0 / 1.1 - 0.5), ("cy", 150.0 / 1.1 - 0.5)] {
        assert!((number(&hop["estimated_camera"][key]) - true_px).abs() < 2.5, "{hop}");
    }
}

#[test]
fn calibrate_prints_a_table_that_a_mission_takes_and_leaves_its_work_for_a_run() {
    let folder = with_sample();
    let file = folder.path().join("mission/mission.toml");
    edit(&file, "260.0", "270.0");
    let table = stdout(&hopmap(folder.path(), &["calibrate", "mission", "-o", "out"]).success());
    let camera = &table.parse::<toml::Table>().unwrap()["camera"];
    let [focal_px, sigma_pct] = ["fx", "focal_sigma_pct"].map(|key| camera[key].as_float().unwrap());
    assert!((focal_px / 260.0 - 1.0).abs() < 0.03 * sigma_pct && sigma_pct < 0.3, "{table}");
    assert!(table.starts_with("# Estimated from 2 hops. The frames contradict"), "{table}");
    let run = hopmap(folder.path(), &["run", "mission", "-o", "out", "--until", "scale"]);
    assert_eq!(computed(run), ["hop_01 scale", "hop_02 scale"]);

    fs::write(file, format!("gravity_mps2 = 1.62\n{table}")).unwrap();
    assert_eq!(scaled(folder.path(), &["--hop", "hop_01"])["lens"]["verdict"], "kept");
}

#[test]
fn milliseconds_in_time_s_are_refused_before_any_work() {
    let folder = one_hop();
    rewrite_times(&folder.path().join("mission/hop_01/frames.csv"), "file,time_s", |_, time_s| {
        (1e3 * time_s).to_string()
    });
    assert!(stdout(&hopmap(folder.path(), &["check", "mission"]).code(2)).contains("time_ms"));
    assert!(stderr(&hopmap(folder.path(), &["run", "mission", "-o", "out"]).code(2)).contains("time_ms"));
}

#[test]
fn a_wrong_gravity_is_doubted_from_the_scale_stage_on_and_gives_no_command() {
    let folder = one_hop();
    let clean = &read_json(PROCESSED.join("summary.json"))["hops"][0];
    let climb_mps = number(&clean["alignment"]["velocity_mps"][2]);
    let with_height = |_, time_s: f64| format!("{time_s},{:.3}", climb_mps * time_s - 0.81 * time_s * time_s);
    rewrite_times(&folder.path().join("mission/hop_01/frames.csv"), "file,time_s,altimeter_m", with_height);
    let settings = ["--set", "gravity_mps2=9.81", "--set", "altimeter.sigma_m=0.02"];
    let hop = scaled(folder.path(), &settings);
    assert_eq!(codes(&hop), ["altimeter_conflict", "hop_too_long"]);
    assert!((number(&hop["doubts"][0]["figure"]) - 100.0 * (1.62 / 9.81 - 1.0)).abs() < 0.2);

    let job = hopmap::Job::new(folder.path().join("mission"), folder.path().join("out")).set("gravity_mps2", 3.71);
    let results = job.set("scale.source", "parabola").set("dense.references", 4).run().unwrap();
    let cause = results.hops[0].doubts.iter().find(|doubt| doubt.withholds_command).unwrap();
    assert!(cause.code == "hop_too_long" && results.warnings.iter().any(|line| line.contains(&cause.finding)));
    assert!(results.next_hop().unwrap().site.as_ref().unwrap_err().contains("no command is given"));
    assert!(fs::read_to_string(folder.path().join("out/report.html")).unwrap().contains("[hop_too_long]"));
}

#[test]
fn a_goal_whose_frame_was_lost_with_the_first_hop_gives_no_command() {
    let folder = with_results();
    (3..=20).for_each(|k| fs::write(folder.path().join(format!("mission/hop_01/{k:04}.jpg")), "").unwrap());
    hopmap(folder.path(), &["run", "mission", "-o", "out"]).code(3);
    let hop = &read_json(folder.path().join("out/summary.json"))["hops"][1];
    assert_eq!(codes(hop), ["goal_frame_lost"]);
    for method in ["risk", "protrusion", "normals"] {
        let landing = folder.path().join("out/hops/hop_02/landing").join(method);
        assert!(read_json(landing.join("site.json"))["site"].is_null());
        assert!(!image::open(landing.join("safe.tif")).unwrap().into_luma8().contains(&1));
    }
}

#[test]
fn a_contradicted_first_hop_withholds_later_commands_until_its_doubt_is_accepted() {
    let folder = with_results();
    let run =
        |more: &[&str]| printed(folder.path(), &[&["run", "-o", "out", "--set", "methods=['normals']"], more].concat());
    let limits = ["--set", "hopper.min_hop_m=1", "--set", "hopper.max_hop_m=1.7"];
    let last = &run(&limits)["hops"][1];
    assert!(codes(last) == ["hop_too_long", "goal_frame_lost"] && last["landing"][0]["site"].is_null(), "{last}");
    let last = &run(&["--set", "select.accept_doubts=['hop_too_long']"])["hops"][1];
    assert!(codes(last) == ["hop_too_long"] && last["doubts"][0]["withholds_command"] == false, "{last}");
    assert!(!last["landing"][0]["reason"].as_str().unwrap_or_default().contains("no command"));
}

#[test]
fn frames_from_a_second_clock_keep_their_true_poses() {
    let folder = one_hop();
    let second_clock = |k: usize, time_s: f64| (time_s + if k % 4 == 1 { 0.41 } else { 0.0 }).to_string();
    rewrite_times(&folder.path().join("mission/hop_01/frames.csv"), "file,time_s", second_clock);
    let arguments = ["run", "mission", "-o", "out", "--until", "align", "--set", "dense.references=2"];
    assert_eq!(codes(&printed(folder.path(), &arguments)["hops"][0]), ["frames_off_parabola"]);
    let [poses, clean] =
        [&folder.path().join("out"), &*PROCESSED].map(|out| crate::truth::read_poses(out.join("trajectory.csv")));
    assert!(poses.len() >= 18 && crate::truth::worst_errors_m_deg(&poses, &clean).0 < 0.03);
}

#[test]
fn a_run_that_stops_early_writes_the_summary_of_what_it_did() {
    let folder = one_hop();
    hopmap(folder.path(), &["run", "mission", "-o", "out", "--until", "sfm"]).success();
    let hop = &read_json(folder.path().join("out/summary.json"))["hops"][0];
    assert!(hop["status"] == "done" && hop["frames_used"] == 20 && hop["scale"].is_null(), "{hop}");
    hopmap(folder.path(), &["verify", "out"]).success();
}
