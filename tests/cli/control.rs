//! Further measurements, against the simulator's truth. Each alone mends an error, and each is named when it is wrong.

use std::fs;
use std::path::Path;

use nalgebra::Point3;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{edit, hopmap, poses, printed, read_json, stderr, stdout, worst_error_m};

const LASER: &str = "[laser]\nsigma_m = 0.01\n";
const ATTITUDE: &str = "[attitude]\nsigma_deg = 0.05\n";

/// Two hops whose frames have ranges and attitudes. The mission lacks the tables that would use them.
fn simulated() -> TempDir {
    let folder = TempDir::new().unwrap();
    let settings =
        ["laser.sigma_m=0.01", "attitude.sigma_deg=0.05", "ground.x_m=[-4.0, 24.0]", "ground.y_m=[-9.0, 11.0]"];
    let settings = settings.iter().chain(&["motion.look_down_deg=40"]).flat_map(|setting| ["--set", setting]);
    hopmap(folder.path(), &Vec::from_iter(["simulate", "demo", "-o", "."].into_iter().chain(settings))).success();
    [LASER, ATTITUDE].iter().for_each(|table| edit(folder.path().join("mission/mission.toml"), table, ""));
    folder
}

fn aligned(folder: &Path) -> Value {
    printed(folder, &["run", "mission", "-o", "out", "--until", "align"])
}

/// Aligns with `addition` at the end of a file of the mission, and takes it out again.
fn aligned_with(folder: &Path, file: &str, addition: &str) -> Value {
    let path = folder.join("mission").join(file);
    let text = fs::read_to_string(&path).unwrap_or_default();
    fs::write(&path, format!("{text}{addition}")).unwrap();
    let summary = aligned(folder);
    if text.is_empty() { fs::remove_file(path) } else { fs::write(path, text) }.unwrap();
    summary
}

/// The findings of all hops' doubts whose code ends with `ending`.
fn doubts(summary: &Value, ending: &str) -> String {
    let all = summary["hops"].as_array().unwrap().iter().flat_map(|hop| hop["doubts"].as_array().unwrap());
    all.filter(|doubt| doubt["code"].as_str().unwrap().ends_with(ending)).map(|it| it["finding"].to_string()).collect()
}

/// Changes the cells of a frame's row in the first hop's `frames.csv`.
fn change_row(folder: &Path, file: &str, change: impl FnOnce(&mut Vec<&str>)) {
    let path = folder.join("mission/hop_01/frames.csv");
    let text = fs::read_to_string(&path).unwrap();
    let row = text.lines().find(|row| row.starts_with(file)).unwrap();
    let mut cells = row.split(',').collect();
    change(&mut cells);
    edit(path, row, &cells.join(","));
}

fn true_launch_point(folder: &Path, aside_m: f64) -> String {
    let launch_m = &read_json(folder.join("truth/truth.json"))["hops"]["hop_02"]["launch_m"];
    let [x_m, y_m, z_m] = [0, 1, 2].map(|axis| launch_m[axis].as_f64().unwrap());
    format!("launch_point_m = [{x_m}, {}, {z_m}]\nlaunch_point_sigma_m = 0.005\n", y_m + aside_m)
}

/// A `control.csv` of six points, whose marks follow from the true poses. The last is a check point.
fn survey(folder: &Path) -> String {
    let mut text = String::from("name,file,u_px,v_px,x_m,y_m,z_m,sigma_m,role\n");
    for (name, x_m, y_m) in
        [("a", 4.0, -1.5), ("b", 5.0, 1.5), ("c", 7.0, 0.0), ("d", 11.0, -0.5), ("e", 12.0, 3.0), ("f", 6.0, -1.0)]
    {
        for (frame, pose) in poses(folder.join("truth/poses.csv")).iter().step_by(2) {
            let ray = pose.inverse_transform_point(&Point3::new(x_m, y_m, -0.1));
            let (u_px, v_px) = (239.5 + 260.0 * ray.x / ray.z, 179.5 + 260.0 * ray.y / ray.z);
            if (0.0..7.0).contains(&ray.z) && (0.0..479.0).contains(&u_px) && (0.0..359.0).contains(&v_px) {
                let role = if name == "f" { "check" } else { "control" };
                text += &format!("{name},{frame},{u_px:.1},{v_px:.1},{x_m},{y_m},-0.1,0.003,{role}\n");
            }
        }
    }
    text
}

fn point<'a>(summary: &'a Value, name: &str) -> &'a Value {
    summary["control_points"].as_array().unwrap().iter().find(|point| point["name"] == name).unwrap()
}

#[test]
fn ranges_a_launch_point_or_control_points_mend_a_gravity_that_is_poorly_known() {
    let folder = simulated();
    let folder = folder.path();
    edit(folder.join("mission/mission.toml"), "gravity_mps2 = 1.62", "gravity_mps2 = 1.68\ngravity_sigma_mps2 = 0.08");
    aligned(folder);
    assert!(worst_error_m(folder) > 0.3);
    for (file, addition) in [
        ("mission.toml", LASER.into()),
        ("hop_02/hop.toml", true_launch_point(folder, 0.0)),
        ("control.csv", survey(folder)),
    ] {
        let summary = aligned_with(folder, file, &addition);
        assert!(worst_error_m(folder) < 0.03, "{file}: {}", worst_error_m(folder));
        let [mps2, sigma_mps2] = ["mps2", "sigma_mps2"].map(|key| summary["gravity"][key].as_f64().unwrap());
        assert!((mps2 - 1.62).abs() < 3.0 * sigma_mps2 && sigma_mps2 < 0.01, "{file}: {mps2} ± {sigma_mps2}");
        assert_eq!(doubts(&summary, "_conflict"), "", "{file}");
    }
}

#[test]
fn attitudes_mend_a_heading_and_wrong_ones_are_named() {
    let folder = simulated();
    let folder = folder.path();
    edit(folder.join("mission/hop_01/hop.toml"), "heading_deg = 0.000000", "heading_deg = 3.0");
    aligned(folder);
    assert!(worst_error_m(folder) > 0.3);
    assert_eq!(doubts(&aligned_with(folder, "mission.toml", ATTITUDE), "_conflict"), "");
    assert!(worst_error_m(folder) < 0.03);

    change_row(folder, "0007.jpg", |cells| cells.swap(4, 5));
    assert!(doubts(&aligned_with(folder, "mission.toml", ATTITUDE), "attitude_conflict").contains("of 0007.jpg are"));
    assert!(worst_error_m(folder) < 0.03);
}

#[test]
fn a_wrong_range_launch_point_or_control_point_is_named_and_bends_nothing() {
    let folder = simulated();
    let folder = folder.path();
    let checked = stdout(&hopmap(folder, &["check", "mission"]).success());
    assert!(checked.contains("`range_m` is not used") && checked.contains("attitudes are not used"), "{checked}");

    change_row(folder, "0009.jpg", |cells| cells[2] = "9.0");
    assert!(doubts(&aligned_with(folder, "mission.toml", LASER), "range_conflict").contains("of 0009.jpg are"));
    assert!(worst_error_m(folder) < 0.02);

    let summary = aligned_with(folder, "hop_02/hop.toml", &true_launch_point(folder, 3.0));
    assert!(doubts(&summary, "launch_point_conflict").contains("launch point of hop_02 lies 3.0"), "{summary}");
    assert!(worst_error_m(folder) < 0.02);

    let summary = aligned_with(folder, "control.csv", &survey(folder).replace(",5,1.5,", ",5.3,1.5,"));
    assert!(doubts(&summary, "control_conflict").contains("`b` lies 0."), "{summary}");
    assert!(worst_error_m(folder) < 0.02);
    let [wrong, sound, check] = ["b", "c", "f"].map(|name| point(&summary, name));
    assert!(wrong["is_used"] == false && sound["is_used"] == true && check["is_used"] == false);
    assert!((wrong["miss_m"].as_f64().unwrap() - 0.3).abs() < 0.01 && check["miss_m"].as_f64().unwrap() < 0.01);

    // A point with one mark has no place, and a mark of something else is left out.
    let text = survey(folder);
    let row = text.lines().nth(1).unwrap();
    let summary = aligned_with(folder, "control.csv", &text.replace(row, &row.replacen('a', "g", 1)));
    assert!(point(&summary, "g")["miss_m"].is_null());
    let of_c = text.lines().find(|row| row.starts_with("c,hop_01/0009")).unwrap();
    let stray = "c,hop_01/0009.jpg,100.0,300.0,7,0,-0.1,0.003,control";
    let summary = aligned_with(folder, "control.csv", &text.replace(of_c, stray));
    assert!(doubts(&summary, "control_conflict").contains("`c` in 0009.jpg"), "{summary}");

    fs::write(folder.join("mission/control.csv"), text.replacen(",0.003,", ",,", 1)).unwrap();
    let refusal = stderr(&hopmap(folder, &["run", "mission", "-o", "out"]).failure());
    assert!(refusal.contains("control.csv") && refusal.contains("line 2"), "{refusal}");
}
