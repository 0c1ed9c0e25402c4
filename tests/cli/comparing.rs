//! `compare` on stored folders, its figures and curves, and `pool`.

use std::fs;

use hopmap_codecs::ply;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::{copy_folder, hopmap, printed, read_json, stderr, with_results};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn a_stored_folder_is_swept_over_two_settings_and_keeps_its_own_and_no_stale_picture() {
    let folder = with_results();
    let (folder, out) = (folder.path(), folder.path().join("out"));
    fs::remove_dir_all(folder.join("mission")).unwrap();
    let before = read_json(out.join("command.json"));
    let sweeps = ["--sweep", "select.sigmas=1,3", "--sweep", "hopper.max_slope_deg=8,20"];
    let table = printed(folder, &[&["compare", "-o", "out", "--methods", "normals"][..], &sweeps].concat());
    assert!(read_json(out.join("command.json")) == before && !out.join("commands/0002.json").exists());
    let rows = table["rows"].as_array().unwrap();
    let of = |value: &str, column: &str| number(&rows.iter().find(|row| row["value"] == value).unwrap()[column]);
    assert!(rows.len() == 8 && rows.iter().all(|row| row["method"] == "normals"));
    assert!(of("1,8", "flat_m2") == of("3,8", "flat_m2") && of("1,8", "flat_m2") < of("1,20", "flat_m2"));
    assert!(of("3,20", "safe_m2") < of("1,20", "safe_m2") && of("1,20", "safe_m2") < of("1,20", "flat_m2"));
    let text = |name: &str| fs::read_to_string(out.join("compare").join(name)).unwrap();
    assert!(text("compare.csv").starts_with("select.sigmas,hopper.max_slope_deg,hop,method,"));
    assert!(
        ["summary.svg", "hop_02_flat.svg"]
            .iter()
            .all(|name| text(name).contains("normals") && !text(name).contains("protrusion"))
    );
    let cloud = fs::read(out.join("compare/hop_02_flat.ply")).unwrap();
    assert!(
        ply::decode(&cloud).unwrap().len() > 50_000
            && String::from_utf8_lossy(&cloud[..600]).contains("scalar_flat_normals")
    );

    hopmap(folder, &["compare", "-o", "out", "--hop", "hop_01"]).success();
    let is_there = |name: &str| out.join("compare").join(name).exists();
    assert!(is_there("hop_01_flat.svg") && !is_there("hop_02.png") && !is_there("hop_02_flat.svg"));
    assert!(stderr(&hopmap(folder, &["compare", "-o", "out", "--curves"]).code(2)).contains("--truth"));
}

#[test]
fn stricter_limits_miss_fewer_hazards_and_lose_more_ground() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    hopmap(folder, &["simulate", "demo", "-o", ".", "--set", "hops=[{heading_deg=0.0, distance_m=5.5}]"]).success();
    let table = printed(folder, &["compare", "mission", "-o", "out", "--curves"]);
    for row in table["rows"].as_array().unwrap() {
        let curve = table["curves"].as_array().unwrap().iter().filter(|point| point["method"] == row["method"]);
        let errors = |it: &Value| [number(&it["missed_hazards_pct"]), number(&it["lost_good_pct"])];
        let [lax, .., usual, _, _, strict] = Vec::from_iter(curve.map(errors))[..] else { panic!("{table}") };
        assert!(lax[0] > usual[0] && usual[0] > strict[0] && lax[1] < usual[1] && usual[1] < strict[1], "{row}");
        assert_eq!(usual, errors(row));
    }
    let of_risk = &table["rows"][0];
    assert!(number(&of_risk["missed_hazards_pct"]) < 40.0 && number(&of_risk["lost_good_pct"]) < 10.0, "{of_risk}");
}

#[test]
fn pooled_missions_give_their_mean_difference_and_one_given_twice_is_refused() {
    let folder = with_results();
    let folder = folder.path();
    copy_folder(&folder.join("out"), &folder.join("other"));
    let gaps_m2 = [("out", "20"), ("other", "10")].map(|(out, slope_deg)| {
        let rows =
            printed(folder, &["compare", "-o", out, "--set", &format!("hopper.max_slope_deg={slope_deg}")])["rows"]
                .take();
        [0, 3].map(|hop| number(&rows[hop + 2]["flat_m2"]) - number(&rows[hop + 1]["flat_m2"])).iter().sum::<f64>()
            / 2.0
    });
    let pooled = printed(folder, &["pool", "out", "other", "-o", "pooled"]);
    let is_wanted =
        |it: &&Value| it["quantity"] == "flat_m2" && it["method"] == "normals" && it["minus"] == "protrusion";
    let gap = pooled["summary"].as_array().unwrap().iter().find(is_wanted).unwrap();
    // Two missions leave one degree of freedom, whose t is 12.7.
    let margin_m2 = 12.706 * (gaps_m2[0] - gaps_m2[1]).abs() / 2.0;
    assert!(
        (number(&gap["mean"]) - (gaps_m2[0] + gaps_m2[1]) / 2.0).abs() < 1e-9
            && gap["missions"] == 2
            && gap["hops"] == 4
    );
    assert!(((number(&gap["high"]) - number(&gap["mean"])) / margin_m2 - 1.0).abs() < 1e-3, "{gap}");
    assert!(stderr(&hopmap(folder, &["pool", "out", "./out", "-o", "pooled"]).code(2)).contains("twice"));
}
