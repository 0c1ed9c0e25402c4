//! The commands of the manual's guides, as they are written there.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use tempfile::TempDir;

use crate::common::{SAMPLE, copy_folder};

fn follow(guide: &str, products: &[&str]) {
    let text = fs::read_to_string(format!("{}/docs/guides/{guide}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let script: String = text.split("```sh").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let folder = TempDir::new().unwrap();
    copy_folder(Path::new(SAMPLE), &folder.path().join("datasets/sample"));
    let programs = Path::new(env!("CARGO_BIN_EXE_hopmap")).parent().unwrap().display();
    let path = format!("{programs}:{}", env::var("PATH").unwrap());
    let run = Command::new("sh").args(["-ec", &script]).env("PATH", path).current_dir(&folder).output().unwrap();
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
    products.iter().for_each(|name| assert!(folder.path().join(name).exists(), "{name}"));
}

#[test]
fn a_downlink() {
    follow("downlink", &["out/report.html"]);
}

#[test]
fn an_archive() {
    follow(
        "archive",
        &["redone/map/stereographic/dem.tif", "meshes/surface.glb", "models/points3D.txt", "trajectories/hop_02.tum"],
    );
}

#[test]
fn a_comparison() {
    follow(
        "compare",
        &[
            "paper/compare/hop_01_flat.svg",
            "pooled/summary.svg",
            "study/compare/compare.csv",
            "imported/hops/hop_01/landing/risk/site.json",
        ],
    );
}
