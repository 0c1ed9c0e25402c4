//! Frames that must be mended or masked before they can be tracked.

use std::fs;
use std::path::Path;

use image::{GrayImage, Luma, imageops};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{SAMPLE, copy_folder, hopmap, printed, read_json, retouch, stderr, stdout, with_sample};

/// The sample's first hop as `mission`, with each frame changed.
fn spoilt(spoil: impl Fn(&mut GrayImage)) -> TempDir {
    let folder = with_sample();
    fs::remove_dir_all(folder.path().join("mission/hop_02")).unwrap();
    for k in 1..=20 {
        let path = folder.path().join(format!("mission/hop_01/{k:04}.jpg"));
        retouch(&path, 98, &spoil);
    }
    folder
}

/// The hop's summary.
fn scaled(folder: &Path, more: &[&str]) -> Value {
    printed(folder, &[&["run", "mission", "-o", "out", "--until", "scale"], more].concat())["hops"][0].take()
}

fn figure_of(hop: &Value, code: &str) -> Option<f64> {
    hop["doubts"].as_array()?.iter().find(|doubt| doubt["code"] == code)?["figure"].as_f64()
}

fn hash(x: u32, y: u32) -> u32 {
    let mix = |bits: u32| (bits ^ bits >> 15).wrapping_mul(0x9e37_79b1);
    mix(mix(mix(x << 16 | y))) >> 8
}

/// It fills 37.5% of the frame.
fn is_hull(x: u32, y: u32) -> bool {
    y >= 270 || x < 80
}

fn add_hull(frame: &mut GrayImage) {
    for (x, y, pixel) in frame.enumerate_pixels_mut().filter(|&(x, y, _)| is_hull(x, y)) {
        *pixel = Luma([40 + (hash(x / 5, y / 5) % 180) as u8]);
    }
}

/// The cameras' centres in the hop's frame.
fn centres_m(folder: &Path) -> Vec<[f64; 3]> {
    let model = read_json(folder.join("out/hops/hop_01/scale/model.json"));
    let centre = |pose: &Value| serde_json::from_value(pose["world_from_camera"]["translation"].clone()).unwrap();
    model["content"]["poses"].as_array().unwrap().iter().map(centre).collect()
}

#[test]
fn mirrored_frames_with_a_hull_give_the_true_poses_and_a_mask_that_can_be_given() {
    let clean = spoilt(|_| ());
    assert!(figure_of(&scaled(clean.path(), &[]), "fixed_in_image").is_none());
    assert!(!clean.path().join("out/hops/hop_01/tracks/mask.png").exists());
    let folder = spoilt(|frame| {
        add_hull(frame);
        imageops::flip_vertical_in_place(frame);
    });
    let mirrored = ["--set", "camera.mirrored=rows"];
    let masked_pct = figure_of(&scaled(folder.path(), &mirrored), "fixed_in_image").unwrap();
    assert!((37.5..43.0).contains(&masked_pct), "{masked_pct}");
    for (found, truth) in centres_m(folder.path()).iter().zip(centres_m(clean.path())) {
        assert!((0..3).all(|axis| (found[axis] - truth[axis]).abs() < 0.02), "{found:?} is not {truth:?}");
    }

    let mask = folder.path().join("mission/mask.png");
    fs::copy(folder.path().join("out/hops/hop_01/tracks/mask.png"), &mask).unwrap();
    let mask = image::open(mask).unwrap().into_luma8();
    assert!(mask.enumerate_pixels().all(|(x, y, pixel)| pixel.0 == [0] || !is_hull(x, 359 - y)));
    let hop = scaled(folder.path(), &[&mirrored[..], &["--set", "camera.mask=mask.png"]].concat());
    assert!(hop["frames_used"] == 20 && figure_of(&hop, "fixed_in_image").is_none(), "{hop}");
}

#[test]
fn a_mosaic_with_stuck_pixels_keeps_its_landmarks() {
    let landmarks = |hop: &Value| hop["landmarks"].as_f64().unwrap();
    let folder = spoilt(|frame| {
        for (x, y, Luma([level])) in frame.enumerate_pixels_mut() {
            let gain = [[0.75, 1.0], [1.0, 0.55]][y as usize % 2][x as usize % 2];
            *level = if hash(x, y).is_multiple_of(200) { 255 } else { (f64::from(*level) * gain).round() as u8 };
        }
    });
    let hop = scaled(folder.path(), &[]);
    assert!((figure_of(&hop, "bayer_mosaic").unwrap() - 45.0).abs() < 2.0, "{hop}");
    assert!(figure_of(&hop, "fixed_in_image").unwrap() > 0.4, "{hop}");
    assert!(landmarks(&hop) > 0.85 * landmarks(&scaled(spoilt(|_| ()).path(), &[])), "{hop}");
}

#[test]
fn stuck_pixels_on_blank_frames_are_named_as_the_cause() {
    let count = std::cell::Cell::new(0);
    let folder = spoilt(|frame| {
        let level = 90 + count.replace(count.get() + 1);
        *frame = GrayImage::from_fn(480, 360, |x, y| Luma([if hash(x, y).is_multiple_of(200) { 255 } else { level }]));
    });
    let text = stdout(&hopmap(folder.path(), &["run", "mission", "-o", "out", "--until", "sfm"]).code(1));
    assert!(text.contains("stuck pixels") && !text.contains("stood still"), "{text}");
}

#[test]
fn a_bare_folder_serves_the_photos_pipeline_and_others_say_what_they_lack() {
    let folder = TempDir::new().unwrap();
    copy_folder(&Path::new(SAMPLE).join("hop_01"), &folder.path().join("mission"));
    ["frames.csv", "hop.toml"]
        .iter()
        .for_each(|file| fs::remove_file(folder.path().join("mission").join(file)).unwrap());
    let message = stderr(&hopmap(folder.path(), &["run", "mission", "-o", "out"]).code(2));
    assert!(message.contains("`gravity_mps2`"), "{message}");
    assert_eq!(scaled(folder.path(), &["--pipeline", "photos"])["frames_used"], 20);
}
