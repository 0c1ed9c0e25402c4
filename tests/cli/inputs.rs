//! Missions as they arrive: damaged, packed, oddly named and in other formats.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use image::{ImageBuffer, Luma};
use serde_json::json;
use tempfile::TempDir;
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::common::{PROCESSED, SAMPLE, edit, files_in, hopmap, read_json, stderr, stdout, with_results, with_sample};
use crate::truth::{read_poses, worst_errors_m_deg};

/// The sample's first hop alone, as `mission`.
fn with_first_hop() -> TempDir {
    let folder = with_sample();
    fs::remove_dir_all(folder.path().join("mission/hop_02")).unwrap();
    folder
}

/// Each frame's name without its ending, and its time.
fn listed_frames() -> Vec<(String, f64)> {
    let rows = csv::Reader::from_path(Path::new(SAMPLE).join("hop_01/frames.csv")).unwrap().into_deserialize();
    rows.map(Result::unwrap).map(|(file, time_s): (String, f64)| (file.replace(".jpg", ""), time_s)).collect()
}

fn zip_folder(folder: &Path, top: &str, archive: &Path) {
    let mut zip = ZipWriter::new(File::create(archive).unwrap());
    for (name, bytes) in files_in(folder) {
        zip.start_file(format!("{top}{}", name.display()), SimpleFileOptions::default()).unwrap();
        zip.write_all(&bytes).unwrap();
    }
    zip.finish().unwrap();
}

/// Against the untouched sample, over the frames that have a pose. Their names may end differently.
fn assert_same_path(out: &Path, frames: usize, tolerance_m: f64) {
    let as_jpeg = |((hop, file), pose): ((String, String), _)| ((hop, format!("{}.jpg", &file[..4])), pose);
    let poses = read_poses(out.join("trajectory.csv")).into_iter().map(as_jpeg).collect();
    let (error_m, _) = worst_errors_m_deg(&poses, &read_poses(PROCESSED.join("trajectory.csv")));
    assert!(poses.len() >= frames && error_m < tolerance_m, "{} frames, {error_m} m", poses.len());
}

/// Quick where only the poses matter.
fn run_for_poses(folder: &Path, mission: &str, overrides: &[&str]) -> assert_cmd::assert::Assert {
    let thin = ["dense.references=2", "dense.partners=2", "dense.find_rocks=false", "methods=[]"];
    let thin = thin.map(|setting| ["--set", setting]).concat();
    hopmap(folder, &[&["run", mission, "-o", "out"], &thin[..], overrides].concat())
}

#[test]
fn a_damaged_zipped_downlink_keeps_its_path_and_names_each_bad_frame() {
    let folder = with_first_hop();
    let at = |name: &str| folder.path().join("mission/hop_01").join(name);
    fs::remove_file(at("0003.jpg")).unwrap();
    fs::write(at("0007.jpg"), &fs::read(at("0007.jpg")).unwrap()[..9000]).unwrap();
    fs::write(at("0010.jpg"), "").unwrap();
    fs::write(at("0013.jpg"), "not a picture").unwrap();
    ImageBuffer::from_pixel(240, 240, Luma([90u8])).save(at("0016.jpg")).unwrap();
    fs::rename(at("0018.jpg"), at("0018.JPG")).unwrap();
    ["._0001.jpg", "Thumbs.db"].iter().for_each(|name| fs::write(at(name), "clutter").unwrap());
    let rows = listed_frames()
        .into_iter()
        .rev()
        .map(|(name, time_s)| format!("{name}.jpg;{};ok\r\n", (time_s * 1e3).to_string().replace('.', ",")));
    let table = format!("\u{feff}Hop 1\r\n\r\nFile;Time (ms);Note\r\n{}", rows.collect::<String>());
    fs::write(at("frames.csv"), table.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    zip_folder(&folder.path().join("mission"), "cratère 1/", &folder.path().join("down link.zip"));

    run_for_poses(folder.path(), "down link.zip", &[]).success();
    assert_same_path(&folder.path().join("out"), 15, 0.02);
    let skipped = &read_json(folder.path().join("out/summary.json"))["hops"][0]["frames_skipped"];
    let expected =
        [("0003", "missing"), ("0007", "cut short"), ("0010", "empty"), ("0013", "not a JPEG"), ("0016", "240x240")];
    for (index, (name, reason)) in expected.into_iter().enumerate() {
        assert!(
            skipped[index]["file"] == format!("{name}.jpg")
                && skipped[index]["reason"].as_str().unwrap().contains(reason)
        );
    }
    let checked = stdout(&hopmap(folder.path(), &["check", "down link.zip", "--json"]).success());
    assert_eq!(&serde_json::from_str::<serde_json::Value>(&checked).unwrap()["hops"][0]["frames_skipped"], skipped);
}

#[test]
fn dim_pds3_frames_with_times_in_their_labels_and_a_calibration_file_give_the_same_path() {
    let folder = with_first_hop();
    let at = |name: &str| folder.path().join("mission").join(name);
    for (name, time_s) in listed_frames() {
        let jpeg = at(&format!("hop_01/{name}.jpg"));
        let pixels = image::open(&jpeg).unwrap().into_luma8().into_raw();
        let ten_bits: Vec<u8> = pixels.into_iter().flat_map(|level| (u16::from(level) * 4).to_be_bytes()).collect();
        let label = format!(
            "PDS_VERSION_ID = PDS3\r\n^IMAGE = \"{name}.IMG\"\r\nSTART_TIME = 2031-201T14:05:{:09.6}\r\n\
             EXPOSURE_DURATION = 20 <ms>\r\nOBJECT = IMAGE\r\nLINES = 360\r\nLINE_SAMPLES = 480\r\n\
             SAMPLE_TYPE = MSB_UNSIGNED_INTEGER\r\nSAMPLE_BITS = 16\r\nEND_OBJECT\r\nEND\r\n",
            time_s + 8.99
        );
        fs::write(jpeg.with_extension("LBL"), label).unwrap();
        fs::write(jpeg.with_extension("IMG"), ten_bits).unwrap();
        fs::remove_file(jpeg).unwrap();
    }
    fs::remove_file(at("hop_01/frames.csv")).unwrap();
    edit(at("hop_01/hop.toml"), "heading_deg", "launch_time_utc = 2031-07-20T14:05:09Z\nheading_deg");
    edit(at("mission.toml"), "fx = 260.0\nfy = 260.0\ncx = 239.5\ncy = 179.5", "calibration = 'cameras.txt'");
    fs::write(at("cameras.txt"), "1 SIMPLE_PINHOLE 480 360 260 240 180\n").unwrap();
    run_for_poses(folder.path(), "mission", &[]).success();
    assert_same_path(&folder.path().join("out"), 20, 0.005);

    let info = stdout(&hopmap(folder.path(), &["info", "mission/hop_01/0001.IMG"]).success());
    let info: serde_json::Value = serde_json::from_str(&info).unwrap();
    assert_eq!(
        json!([info["format"], info["width"], info["time_utc"]]),
        json!(["pds3", 480, "2031-07-20T14:05:09.095071Z"])
    );
}

#[test]
fn names_stay_text_and_a_read_only_mission_is_left_as_it_was() {
    let folder = with_first_hop();
    let (mission, hop, frame) = (folder.path().join("mission"), "=1+1 <script>é", "=A1 \"<script>\".jpg");
    fs::rename(mission.join("hop_01"), mission.join(hop)).unwrap();
    fs::rename(mission.join(hop).join("0005.jpg"), mission.join(hop).join(frame)).unwrap();
    edit(
        mission.join(hop).join("frames.csv"),
        "0005.jpg",
        &format!("<script>.jpg,0.8\n\"{}\"", frame.replace('"', "\"\"")),
    );
    let before = files_in(&mission);
    for name in before.keys() {
        let mut permissions = fs::metadata(mission.join(name)).unwrap().permissions();
        permissions.set_readonly(true);
        fs::set_permissions(mission.join(name), permissions).unwrap();
    }
    run_for_poses(folder.path(), "mission", &["--set", "name=</title><script>"]).success();
    let page = fs::read_to_string(folder.path().join("out/report.html")).unwrap();
    assert!(page.matches("<script").count() == 3 && page.matches("script&").count() >= 3);
    let poses = read_poses(folder.path().join("out/trajectory.csv"));
    assert!(poses.contains_key(&(format!("'{hop}"), format!("'{frame}"))));
    assert!(files_in(&mission) == before);
}

#[test]
fn check_lists_every_problem_and_a_wrong_hop_fails_alone() {
    let folder = with_results();
    let at = |name: &str| folder.path().join("mission").join(name);
    assert!(stdout(&hopmap(folder.path(), &["check", "mission"]).success()).ends_with("demo: 0 errors, 0 warnings\n"));

    edit(at("hop_02/frames.csv"), "0004.jpg,", "0004.jpg,about ");
    edit(at("hop_02/hop.toml"), "heading_deg", "haeding_deg");
    hopmap(folder.path(), &["check", "mission"]).code(3);
    hopmap(folder.path(), &["run", "mission", "-o", "out", "--from", "align"]).code(2);
    hopmap(folder.path(), &["run", "mission", "-o", "out"]).code(3);
    let hops = &read_json(folder.path().join("out/summary.json"))["hops"];
    assert!(
        hops[0]["status"] == "done" && hops[1]["failure"]["cause"].as_str().unwrap().contains("frames.csv: line 5")
    );

    edit(at("mission.toml"), "gravity_mps2 = 1.62", "gravity_mps2 = 0");
    edit(at("mission.toml"), "max_rock_m", "max_rok_m");
    edit(at("mission.toml"), "x_m = 40.0", "x_m = nan");
    fs::write(at("hop_01/0002.jpg"), "").unwrap();
    let listed = stdout(&hopmap(folder.path(), &["check", "mission"]).code(2));
    for expected in [
        "mission.toml: line 3: gravity_mps2: must be above 0",
        "hopper.max_rok_m: unknown key; did you mean `max_rock_m`?",
        "goal.x_m: must be a finite number",
        "error: hop_02/hop.toml: line 2: haeding_deg",
        "error: hop_02/frames.csv: line 5: time_s",
        "warning: hop_01/0002.jpg: the file is empty",
        "5 errors, 1 warning",
    ] {
        assert!(listed.contains(expected), "{expected} is not in\n{listed}");
    }
}

#[test]
fn an_archive_that_leads_elsewhere_is_refused_and_nothing_is_written() {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join("work")).unwrap();
    zip_folder(&Path::new(SAMPLE).join("hop_01"), "../", &folder.path().join("work/bad.zip"));
    let message = stderr(&hopmap(&folder.path().join("work"), &["run", "bad.zip", "-o", "out"]).code(2));
    assert!(message.contains("bad.zip") && message.contains("`../0001.jpg` leads out"), "{message}");
    assert_eq!(files_in(folder.path()).len(), 1);
}

#[test]
fn clouds_without_normals_with_nans_and_repeats_align_at_utm_coordinates() {
    let folder = TempDir::new().unwrap();
    let (origin_m, shift_m) = ([393_776.0, 3_689_073.0, 3111.0], [0.11, -0.07, 0.05]);
    for (name, shift_m) in [("source.ply", shift_m), ("target.ply", [0.0; 3])] {
        let row = |i: usize| {
            let (x, y) = (0.1 * (i % 80) as f64, 0.1 * (i / 80 % 80) as f64);
            let place = [x, y, if i.is_multiple_of(97) { f64::NAN } else { 0.4 * (1.3 * x).sin() * (0.9 * y).cos() }];
            [0, 1, 2].map(|axis| (origin_m[axis] + place[axis] + shift_m[axis]).to_string()).join(" ") + "\r\n"
        };
        let header = "ply\r\nformat ascii 1.0\r\nelement vertex 8000\r\nproperty double x\r\nproperty double y\r\n\
            property double z\r\nend_header\r\n";
        fs::write(folder.path().join(name), (0..8000).map(row).fold(header.to_owned(), |text, row| text + &row))
            .unwrap();
    }
    let printed =
        |arguments: &[&str]| serde_json::from_str(&stdout(&hopmap(folder.path(), arguments).success())).unwrap();
    let (info, aligned): (serde_json::Value, _) =
        (printed(&["info", "target.ply"]), printed(&["align", "source.ply", "target.ply"]));
    assert_eq!(json!([info["points"], info["min"][1], info["has_normals"]]), json!([7917, 3_689_073.0, false]));
    let rows: [[f64; 4]; 4] = serde_json::from_value(aligned["target_from_source"].clone()).unwrap();
    for axis in 0..3 {
        let moved_m = (0..3).map(|k| rows[axis][k] * (origin_m[k] + shift_m[k])).sum::<f64>() + rows[axis][3];
        assert!((moved_m - origin_m[axis]).abs() < 0.005, "{aligned}");
    }
}

#[test]
fn a_cut_archive_gives_its_whole_hops_and_says_that_more_may_be_lost() {
    let folder = TempDir::new().unwrap();
    let mut files: Vec<_> = files_in(Path::new(SAMPLE)).into_iter().collect();
    files.sort_by_key(|(name, _)| !name.ends_with("mission.toml"));
    let mut tar = tar::Builder::new(Vec::new());
    files.iter().for_each(|(name, _)| tar.append_path_with_name(Path::new(SAMPLE).join(name), name).unwrap());
    let whole = tar.into_inner().unwrap();
    let check = |tenths: usize| {
        fs::write(folder.path().join("cut.tar"), &whole[..whole.len() * tenths / 10]).unwrap();
        hopmap(folder.path(), &["check", "cut.tar"])
    };
    let run = check(8).success();
    let printed = stdout(&run) + &stderr(&run);
    assert!(printed.contains("CUT SHORT") && printed.contains("hop_02 is left out") && printed.contains("hop_01: "));
    let run = check(2).code(2);
    assert!((stdout(&run) + &stderr(&run)).contains("before the end of any hop"));
}

#[test]
fn a_model_may_have_capitals_but_must_be_that_of_a_calibration_which_names_one() {
    let folder = with_first_hop();
    let kalibr = "cam0: {intrinsics: [260, 260, 240, 180], distortion_model: radtan, \
                  distortion_coeffs: [0.1, 0, 0, 0], resolution: [480, 360]}";
    fs::write(folder.path().join("mission/cam.yaml"), kalibr).unwrap();
    let check = |model: &str| {
        let settings = format!("[camera]\nmodel = \"{model}\"\ncalibration = \"cam.yaml\"\n");
        fs::write(folder.path().join("mission/mission.toml"), settings).unwrap();
        hopmap(folder.path(), &["check", "mission"])
    };
    check("OpenCV").success();
    assert!(stdout(&check("Fisheye").code(2)).contains("cam.yaml is of another model"));
}
