//! Running the binary on copies of the sample mission.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use assert_cmd::assert::Assert;
use image::ExtendedColorType::L8;
use image::GrayImage;
use image::codecs::jpeg::JpegEncoder;
use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};
use serde_json::Value;
use tempfile::TempDir;

pub const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/datasets/sample");

/// The output folder of the default pipeline on the sample. Copy it before changing it.
pub static PROCESSED: LazyLock<PathBuf> = LazyLock::new(|| {
    let out = Path::new(env!("CARGO_TARGET_TMPDIR")).join("processed");
    fs::remove_dir_all(&out).ok();
    hopmap(Path::new(env!("CARGO_TARGET_TMPDIR")), &["run", SAMPLE, "-o", "processed"]).success();
    out
});

pub fn hopmap(folder: &Path, arguments: &[&str]) -> Assert {
    assert_cmd::cargo::cargo_bin_cmd!("hopmap").current_dir(folder).args(arguments).assert()
}

/// What a command that must succeed prints with `--json`.
pub fn printed(folder: &Path, arguments: &[&str]) -> Value {
    serde_json::from_str(&stdout(&hopmap(folder, &[arguments, &["--json"]].concat()).success())).unwrap()
}

/// The codes of a hop's doubts.
pub fn codes(hop: &Value) -> Vec<&str> {
    hop["doubts"].as_array().unwrap().iter().map(|doubt| doubt["code"].as_str().unwrap()).collect()
}

pub fn stdout(run: &Assert) -> String {
    String::from_utf8_lossy(&run.get_output().stdout).into_owned()
}

pub fn stderr(run: &Assert) -> String {
    String::from_utf8_lossy(&run.get_output().stderr).into_owned()
}

/// A folder that holds a copy of the sample as `mission`.
pub fn with_sample() -> TempDir {
    let folder = TempDir::new().unwrap();
    copy_folder(Path::new(SAMPLE), &folder.path().join("mission"));
    folder
}

/// The same, with its results as `out`.
pub fn with_results() -> TempDir {
    let folder = with_sample();
    copy_folder(&PROCESSED, &folder.path().join("out"));
    folder
}

pub fn copy_folder(from: &Path, to: &Path) {
    for (name, bytes) in files_in(from) {
        fs::create_dir_all(to.join(&name).parent().unwrap()).unwrap();
        fs::write(to.join(name), bytes).unwrap();
    }
}

/// Every file under a folder, by its relative path.
pub fn files_in(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let (mut files, mut open) = (BTreeMap::new(), vec![folder.to_owned()]);
    while let Some(path) = open.pop() {
        if path.is_dir() {
            open.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else {
            files.insert(path.strip_prefix(folder).unwrap().to_owned(), fs::read(path).unwrap());
        }
    }
    files
}

/// The rows of `trajectory.csv` or of a truth's `poses.csv`, by `hop/file`.
pub fn poses(table: impl AsRef<Path>) -> BTreeMap<String, Isometry3<f64>> {
    let of_row = |row: csv::StringRecord| {
        let [x, y, z, w, i, j, k] = std::array::from_fn(|column| row[column + 3].parse().unwrap());
        let rotation = UnitQuaternion::new_normalize(Quaternion::new(w, i, j, k));
        (format!("{}/{}", &row[0], &row[1]), Isometry3::from_parts(Vector3::new(x, y, z).into(), rotation))
    };
    csv::Reader::from_path(table).unwrap().into_records().map(Result::unwrap).map(of_row).collect()
}

/// The largest distance of a camera in `out` from its place in `truth`.
pub fn worst_error_m(folder: &Path) -> f64 {
    let truth = poses(folder.join("truth/poses.csv"));
    let error_m = |(frame, pose): (String, Isometry3<f64>)| truth[&frame].inv_mul(&pose).translation.vector.norm();
    poses(folder.join("out/trajectory.csv")).into_iter().map(error_m).reduce(f64::max).unwrap()
}

pub fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Changes a grey frame, and saves it as a JPEG again.
pub fn retouch(path: &Path, quality: u8, change: impl FnOnce(&mut GrayImage)) {
    let (mut frame, mut bytes) = (image::open(path).unwrap().into_luma8(), Vec::new());
    change(&mut frame);
    JpegEncoder::new_with_quality(&mut bytes, quality).encode(&frame, frame.width(), frame.height(), L8).unwrap();
    fs::write(path, bytes).unwrap();
}

/// Replaces text that the file must hold.
pub fn edit(path: impl AsRef<Path>, old: &str, new: &str) {
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(old), "{old} is not in {}", path.as_ref().display());
    fs::write(path, text.replace(old, new)).unwrap();
}

/// `hop stage` for each stage that was computed, by stage and then by hop. Hops in work together end in any order.
pub fn computed(run: Assert) -> Vec<String> {
    let words = |line: &str| {
        line.split_whitespace().rev().skip(2).collect::<Vec<_>>().into_iter().rev().collect::<Vec<_>>().join(" ")
    };
    let mut stages: Vec<_> = stderr(&run.success()).lines().filter(|line| line.ends_with(" s")).map(words).collect();
    stages.sort_by_key(|line| (line.rsplit(' ').next().unwrap().parse::<hopmap::Stage>().unwrap(), line.clone()));
    stages
}

/// Compares all files but those that tell of the runs: their timings, how far they went, and their earlier commands.
pub fn assert_same_products(out: &Path, expected: &Path) {
    let [ours, theirs] = [out, expected].map(|folder| {
        let mut files = files_in(folder);
        files.retain(|name, _| {
            let is_of_run =
                ["stage.json", "summary.json", "command.json", "record.json"].iter().any(|it| name.ends_with(it));
            !is_of_run && !name.starts_with("commands")
        });
        files
    });
    let differing: Vec<_> =
        ours.keys().chain(theirs.keys()).filter(|name| ours.get(*name) != theirs.get(*name)).collect();
    assert!(differing.is_empty(), "{differing:?}");
}
