//! JPL's CAHV and CAHVOR models, as a text file or in a PDS3 label.

use std::collections::BTreeMap;

use super::{Calibration, Model, exactly, numbers, size};
use crate::formats::Outcome;
use crate::formats::label::odl::Block;

/// Reads a CAHV or CAHVOR file; `None` if the text is something else.
pub fn from_text(text: &str) -> Option<Outcome<Calibration>> {
    let statements = text.lines().filter_map(|line| line.split('#').next()?.split_once('='));
    // Of a repeated key, the first holds.
    let values: BTreeMap<&str, &str> = statements.map(|(key, value)| (key.trim(), value.trim())).rev().collect();
    let read = || {
        if values.contains_key("E") || values.get("Model").is_some_and(|model| model.starts_with("CAHVORE")) {
            return Err("the CAHVORE model is not supported".into());
        }
        if let Some(key) = values.keys().find(|key| key.starts_with("LENSMODEL") || key.starts_with("DISTORTION")) {
            return Err(format!("mrcal's {key:.40} is not supported in a CAHV file"));
        }
        let numbers_at = |key: &str| numbers(key, values.get(key).copied().unwrap_or_default().split_whitespace());
        let is_radial = values.contains_key("O")
            || values.contains_key("R")
            || values.get("Model").is_some_and(|model| model.starts_with("CAHVOR"));
        Ok(Calibration { size: size("Dimensions", numbers_at("Dimensions")?)?, model: model(is_radial, numbers_at)? })
    };
    ["C", "A"].iter().all(|key| values.contains_key(key)).then(read)
}

pub fn from_label(blocks: &[Block]) -> Outcome<Calibration> {
    let mut keywords = blocks.iter().map(|block| &block.keywords);
    let camera = keywords.find(|keywords| keywords.word("MODEL_COMPONENT_1").is_some());
    let camera = camera.ok_or("the label holds no camera model")?;
    let is_radial = match camera.symbol("MODEL_TYPE").unwrap_or_default().as_str() {
        "CAHV" => false,
        "CAHVOR" => true,
        other => return Err(format!("the {other:.40} model is not supported")),
    };
    let numbers_at = |letter: &str| {
        let key = format!("MODEL_COMPONENT_{}", 1 + "CAHVOR".find(letter).unwrap_or(0));
        numbers(&key, camera.words(&key))
    };
    let image = blocks.iter().find(|block| block.name == "IMAGE").map(|block| &block.keywords);
    let size = image.and_then(|image| image.count("LINE_SAMPLES").ok().zip(image.count("LINES").ok()));
    Ok(Calibration { size, model: model(is_radial, numbers_at)? })
}

/// C is where the camera stood, which says nothing of its lens.
fn model(is_radial: bool, numbers_at: impl Fn(&str) -> Outcome<Vec<f64>>) -> Outcome<Model> {
    let vector = |letter: &str| exactly::<3>(letter, numbers_at(letter)?);
    let [o, r] = if is_radial { [vector("O")?, vector("R")?] } else { [vector("A")?, [0.0; 3]] };
    Ok(Model::Cahvor([vector("A")?, vector("H")?, vector("V")?, o, r]))
}
