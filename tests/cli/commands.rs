//! The one command that a run leads with, its constraints, and `aim`.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::{PROCESSED, codes, edit, hopmap, printed, read_json, stderr, stdout, with_results};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn place_m(site: &Value) -> [f64; 2] {
    ["x_m", "y_m"].map(|key| number(&site[key]))
}

fn aim_at(out: &Path, [x_m, y_m]: [f64; 2]) -> Value {
    printed(out, &["aim", ".", "--at", &format!("{x_m},{y_m}")])
}

fn last_hop(folder: &Path, added_to_mission: &str, settings: &[&str]) -> Value {
    let file = folder.join("mission/mission.toml");
    fs::write(&file, fs::read_to_string(&file).unwrap() + added_to_mission).unwrap();
    let mut arguments = vec!["run", "mission", "-o", "out", "--until", "select"];
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    printed(folder, &arguments)["hops"][1].take()
}

#[test]
fn the_command_at_the_top_is_the_recommended_one_and_aim_agrees_by_place_and_by_command() {
    let (command, choice) =
        (read_json(PROCESSED.join("command.json")), read_json(PROCESSED.join("hops/hop_02/landing/risk/site.json")));
    let site = &command["site"];
    assert!(*site == choice["site"] && command["is_within_limit"] == true, "{command}");
    assert!(number(&site["expected_risk"]) > number(&site["risk"]) && site["expected_risk"] == site["risk_if_bounced"]);

    let by_command = format!("--command={},{}", site["heading_deg"], site["speed_mps"]);
    for answer in [aim_at(&PROCESSED, place_m(site)), printed(&PROCESSED, &["aim", ".", &by_command])] {
        assert!(answer["is_safe"] == true && answer["is_within_limit"] == true, "{answer}");
        for (key, tolerance) in [("x_m", 0.04), ("y_m", 0.04), ("speed_mps", 1e-3), ("expected_risk", 5e-4)] {
            assert!((number(&answer[key]) - number(&site[key])).abs() < tolerance, "{key}: {answer}");
        }
    }
}

#[test]
fn aim_names_the_rock_the_unseen_ground_and_the_reach() {
    let launch_m = &read_json(PROCESSED.join("command.json"))["launch_from_m"];
    let [x_m, y_m] = [0, 1].map(|axis| number(&launch_m[axis]));
    let mut table = csv::Reader::from_path(PROCESSED.join("map/rocks.csv")).unwrap();
    let rocks =
        table.records().map(|row| [0, 1, 3].map(|column| row.as_ref().unwrap()[column].parse::<f64>().unwrap()));
    let ahead = rocks.filter(|rock| (2.5..5.0).contains(&(rock[0] - x_m)) && (rock[1] - y_m).abs() < 3.0);
    let tallest = ahead.max_by(|a, b| a[2].total_cmp(&b[2])).unwrap();
    for (at_m, words) in
        [([tallest[0], tallest[1]], "a rock"), ([x_m - 5.0, y_m + 4.8], "not seen"), ([x_m + 9.0, y_m], "9.00 m away")]
    {
        let answer = aim_at(&PROCESSED, at_m);
        assert!(answer["is_safe"] == false && answer["reason"].as_str().unwrap().contains(words), "{answer}");
    }
    assert!(stderr(&hopmap(&PROCESSED, &["aim", ".", "--command", "0,-1"]).code(2)).contains("above 0"));
}

#[test]
fn every_method_keeps_out_of_a_zone_and_under_the_limit_on_speed() {
    let folder = with_results();
    let zone = "\n[[keep_out]]\nname = 'lander'\npolygon_m = [[0, 1], [40, 1], [40, 30], [0, 30]]\n";
    let hop = last_hop(folder.path(), zone, &["hopper.max_speed_mps=3.2"]);
    let sites =
        || hop["landing"].as_array().unwrap().iter().map(|choice| &choice["site"]).filter(|site| !site.is_null());
    assert!(
        sites().count() >= 2 && sites().all(|site| place_m(site)[1] < 0.8 && number(&site["speed_mps"]) <= 3.2),
        "{hop}"
    );
    for (at_m, words) in [([14.0, 2.0], "`lander`"), ([17.8, 0.0], "max_speed_mps")] {
        assert!(aim_at(&folder.path().join("out"), at_m)["reason"].as_str().unwrap().contains(words));
    }
    edit(folder.path().join("mission/mission.toml"), "polygon_m", "radius_m = 1\npolygon_m");
    assert!(stdout(&hopmap(folder.path(), &["check", "mission"]).code(2)).contains("`lander` needs"));
}

#[test]
fn the_next_waypoint_steers_and_the_goals_radius_ends_the_journey() {
    let folder = with_results();
    let waypoints = "\n[[waypoints]]\nx_m = 6\ny_m = 0\nradius_m = 2\n[[waypoints]]\nx_m = 14\ny_m = -9\n";
    let hop = last_hop(folder.path(), waypoints, &[]);
    assert!(number(&hop["landing"][0]["site"]["heading_deg"]) < -20.0, "{hop}");

    let run = hopmap(
        folder.path(),
        &["run", "-o", "out", "--until", "select", "--set", "waypoints=[]", "--set", "goal.radius_m=99"],
    );
    assert_eq!(stdout(&run.success()).matches("within the goal's radius").count(), 1);
}

#[test]
fn a_flight_stands_beside_its_command_and_a_wide_miss_is_doubted() {
    let folder = with_results();
    let flown = read_json(PROCESSED.join("summary.json"))["hops"][1]["alignment"]["velocity_mps"].take();
    let [x, y, z] = [0, 1, 2].map(|axis| number(&flown[axis]));
    let (file, speed_mps) = (folder.path().join("mission/hop_02/hop.toml"), x.hypot(y).hypot(z));
    let text = fs::read_to_string(&file).unwrap();
    for (miss_mps, is_doubted) in [(0.02, false), (0.2, true)] {
        let command = format!(
            "commanded_heading_deg = {}\ncommanded_speed_mps = {}\n",
            y.atan2(x).to_degrees(),
            speed_mps + miss_mps
        );
        fs::write(&file, format!("{text}{command}")).unwrap();
        let hop = last_hop(folder.path(), "", &[]);
        assert!((number(&hop["commanded"]["flown"]["speed_mps"]) - speed_mps).abs() < 0.005, "{hop}");
        assert_eq!(codes(&hop).contains(&"launch_errors"), is_doubted);
    }
}
