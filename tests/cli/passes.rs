//! A downlink in passes: thumbnails, the frames that are asked for, and what changes between the runs.

use std::fs;
use std::path::Path;

use image::imageops::thumbnail;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::{copy_folder, edit, hopmap, printed, read_json, stderr, stdout, with_results, worst_error_m};

/// One simulated hop, of which `pass1` holds every frame at half size. The whole frames lie in `whole`.
fn with_thumbnails() -> TempDir {
    let folder = TempDir::new().unwrap();
    let settings =
        ["hops=[{heading_deg=0.0, distance_m=5.5}]", "camera.width=640", "camera.height=480", "camera.focal_px=340"];
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    hopmap(folder.path(), &Vec::from_iter(["simulate", "demo", "-o", "."].into_iter().chain(settings))).success();
    let (hop, whole) = (folder.path().join("mission/hop_01"), folder.path().join("whole"));
    copy_folder(&hop, &whole);
    ["pass1", "pass2"].iter().for_each(|pass| fs::create_dir(hop.join(pass)).unwrap());
    for name in fs::read_dir(&whole).unwrap().map(|entry| entry.unwrap().file_name()) {
        if let Ok(frame) = image::open(whole.join(&name)) {
            thumbnail(&frame.into_luma8(), 320, 240).save(hop.join("pass1").join(&name)).unwrap();
            fs::remove_file(hop.join(name)).unwrap();
        }
    }
    folder
}

fn requested(folder: &Path, count: &str) -> Vec<String> {
    serde_json::from_value(printed(folder, &["request", "out", "--count", count])["files"].take()).unwrap()
}

fn safe_cells(out: &Path) -> usize {
    let safe = hopmap_codecs::geotiff::decode::<u8>(&fs::read(out.join("hops/hop_01/landing/risk/safe.tif")).unwrap());
    let safe = safe.unwrap();
    (safe.cells.values.iter().filter(|&&cell| cell == 1).count() as f64 * (safe.placement.cell_m / 0.04).powi(2))
        as usize
}

#[test]
fn thumbnails_give_a_map_and_the_frames_that_are_asked_for_improve_it() {
    let folder = with_thumbnails();
    let folder = folder.path();
    let run = ["run", "mission", "-o", "out", "--until", "map", "--set", "methods=['risk']"];
    assert!(stderr(&hopmap(folder, &run).success()).contains("such as 320x240, and are taken as whole frames"));
    assert!(worst_error_m(folder) < 0.02);
    copy_folder(&folder.join("out"), &folder.join("first"));

    let (wanted, all) = (requested(folder, "4"), requested(folder, "99"));
    assert!(wanted.len() == 4 && all.len() > 15 && all[..4] == wanted, "{wanted:?} of {all:?}");
    for (index, name) in all[..5].iter().map(|file| file.strip_prefix("hop_01/").unwrap()).enumerate() {
        let bytes = fs::read(folder.join("whole").join(name)).unwrap();
        // The fifth is cut short on its way, so its thumbnail must stay in use.
        fs::write(folder.join("mission/hop_01/pass2").join(name), &bytes[..bytes.len() / (1 + index / 4)]).unwrap();
    }
    let hop = &printed(folder, &run)["hops"][0];
    assert!(hop["frames_used"] == all.len() && worst_error_m(folder) < 0.02, "{hop}");
    assert!(safe_cells(&folder.join("out")) > safe_cells(&folder.join("first")) * 11 / 10);
    let left = requested(folder, "99");
    assert!(left.len() == all.len() - 4 && left.contains(&all[4]) && !left.contains(&wanted[0]));
    hopmap(folder, &["verify", "out", "--mission", "mission"]).success();

    let difference = printed(folder, &["diff", "first", "out"]);
    let added = difference["inputs"].as_array().unwrap().iter().filter(|change| change["old"].is_null());
    let mut added: Vec<String> = added.map(|change| change["name"].as_str().unwrap().replace("pass2/", "")).collect();
    added.retain(|file| !wanted.contains(file));
    assert!(added.is_empty() && difference["inputs"].as_array().unwrap().len() == 8, "{difference}");
    assert!(
        difference["poses"][0]["shift_m"].as_f64().unwrap() < 0.02
            && difference["ground"]["median_m"].as_f64() > Some(0.0),
        "{difference}"
    );
}

#[test]
fn a_changed_command_is_told_kept_and_shown_by_diff() {
    let folder = with_results();
    let folder = folder.path();
    copy_folder(&folder.join("out"), &folder.join("old"));
    let run = ["run", "mission", "-o", "out"];
    assert!(!stderr(&hopmap(folder, &run).success()).contains("has changed"));
    assert!(
        printed(folder, &["diff", "old", "out"])["is_same"] == true && !folder.join("out/commands/0002.json").exists()
    );

    edit(folder.join("mission/mission.toml"), "max_hop_m = 7.0", "max_hop_m = 7.0\nmax_speed_mps = 2.5");
    let told = stderr(&hopmap(folder, &run).success());
    let [old, new] = ["old", "out"].map(|out| read_json(folder.join(out).join("command.json"))["site"].take());
    let was = format!("has changed. It was: heading {:.1}°", old["heading_deg"].as_f64().unwrap());
    assert!(told.contains(&was) && old != new, "{told}");
    let kept: [Value; 2] = ["0001", "0002"].map(|number| read_json(folder.join(format!("out/commands/{number}.json"))));
    assert!(kept[0]["site"] == old && kept[1]["site"] == new);
    let is_same_input = |file: &str| kept[0]["inputs"][file].as_str().unwrap() == kept[1]["inputs"][file];
    assert!(is_same_input("hop_01/0001.jpg") && !is_same_input("mission.toml"));

    let difference = printed(folder, &["diff", "old", "out"]);
    assert_eq!(difference["settings"], json!([{"name": "hopper.max_speed_mps", "old": null, "new": 2.5}]));
    assert!(difference["is_same"] == false && difference["poses"] == json!([]) && difference["ground"].is_null());
    assert!(difference["command"]["old"]["site"] == old && difference["command"]["new"]["site"] == new);
    assert!(stdout(&hopmap(folder, &["diff", "old", "out"]).success()).contains("Inputs changed: mission.toml"));
}

#[test]
fn a_hop_that_left_the_mission_keeps_no_command_and_an_unfinished_run_fails_verify() {
    let folder = with_results();
    let folder = folder.path();
    fs::remove_dir_all(folder.join("mission/hop_02")).unwrap();
    assert!(
        stderr(&hopmap(folder, &["run", "mission", "-o", "out"]).success())
            .contains("hop_02 is no longer in the mission")
    );
    let left = |file: &str| folder.join("out/hops/hop_02").join(file).exists();
    assert!(!left("landing/risk/site.json") && !left("landing/risk/map.png") && left("dense/cloud.points"));
    hopmap(folder, &["verify", "out"]).success();

    edit(folder.join("out/record.json"), "\"foreign\"", "\"is_unfinished\": true, \"foreign\"");
    assert!(stdout(&hopmap(folder, &["verify", "out"]).code(1)).contains("did not end"));
}
