//! The files of one method's choice, under `landing/<method>/`.

use hopmap_data::site::{Choice, Method};
use hopmap_formats::Outcome;
use hopmap_formats::crs::Crs;

use super::{geotiff, json};

pub fn landing_file(method: Method, name: &str) -> String {
    format!("landing/{}/{name}", method.name())
}

/// Each file's path and bytes. `site.json` is the last.
pub fn encode_choice(choice: &Choice, crs: &Crs) -> Vec<(String, Outcome<Vec<u8>>)> {
    let files = [
        Some(("ground.tif", geotiff::encode_in(&choice.ground, crs))),
        Some(("safe.tif", geotiff::encode_in(&choice.safe, crs))),
        Some(("score.tif", geotiff::encode_in(&choice.score, crs))),
        choice.risk.as_ref().map(|risk| ("risk.tif", geotiff::encode_in(risk, crs))),
        Some(("site.json", json::encode_readable(&choice.decision))),
    ];
    files.into_iter().flatten().map(|(name, bytes)| (landing_file(choice.decision.method, name), bytes)).collect()
}
