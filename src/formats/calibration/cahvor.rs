//! JPL's CAHV, CAHVOR and CAHVORE models, as a text file or in a PDS3 label.

use std::collections::BTreeMap;

use super::{Calibration, Model, exactly, numbers, size};
use crate::Outcome;
use crate::label::odl::Block;

/// Reads a file of any of the three; `None` if the text is something else.
pub fn from_text(text: &str) -> Option<Outcome<Calibration>> {
    let statements = text.lines().filter_map(|line| line.split('#').next()?.split_once('='));
    // Of a repeated key, the first holds.
    let values: BTreeMap<&str, &str> = statements.map(|(key, value)| (key.trim(), value.trim())).rev().collect();
    let read = || {
        if let Some(key) = values.keys().find(|key| key.starts_with("LENSMODEL") || key.starts_with("DISTORTION")) {
            return Err(format!("mrcal's {key:.40} is not supported in a CAHV file"));
        }
        let numbers_at = |key: &str| numbers(key, values.get(key).copied().unwrap_or_default().split_whitespace());
        let name = values.get("Model").and_then(|model| model.split('=').next()).unwrap_or_default().trim();
        let is_radial = values.contains_key("O") || values.contains_key("R") || name.starts_with("CAHVOR");
        // The name holds the type and maybe its parameter, as in `CAHVORE3,0.37`.
        let linearity = match name.strip_prefix("CAHVORE").filter(|kind| !kind.is_empty()) {
            Some(kind) => linearity(&numbers("Model", kind.split(',').map(str::trim))?)?,
            None if values.contains_key("E") => linearity(&[numbers_at("T")?, numbers_at("P")?].concat())?,
            None => 1.0,
        };
        let size = size("Dimensions", numbers_at("Dimensions")?)?;
        Ok(Calibration { size, model: model(is_radial, linearity, numbers_at)? })
    };
    ["C", "A"].iter().all(|key| values.contains_key(key)).then(read)
}

pub fn from_label(blocks: &[Block]) -> Outcome<Calibration> {
    let mut keywords = blocks.iter().map(|block| &block.keywords);
    let camera = keywords.find(|keywords| keywords.word("MODEL_COMPONENT_1").is_some());
    let camera = camera.ok_or("the label holds no camera model")?;
    let of_keys = |keys: [&str; 2]| numbers(keys[0], keys.into_iter().flat_map(|key| camera.words(key)));
    let (is_radial, linearity) = match camera.symbol("MODEL_TYPE").unwrap_or_default().as_str() {
        "CAHV" => (false, 1.0),
        "CAHVOR" => (true, 1.0),
        "CAHVORE" => (true, linearity(&of_keys(["MODEL_COMPONENT_8", "MODEL_COMPONENT_9"])?)?),
        other => return Err(format!("the {other:.40} model is not supported")),
    };
    let numbers_at = |letter: &str| {
        let key = format!("MODEL_COMPONENT_{}", 1 + "CAHVOR".find(letter).unwrap_or(0));
        numbers(&key, camera.words(&key))
    };
    let image = blocks.iter().find(|block| block.name == "IMAGE").map(|block| &block.keywords);
    let size = image.and_then(|image| image.count("LINE_SAMPLES").ok().zip(image.count("LINES").ok()));
    Ok(Calibration { size, model: model(is_radial, linearity, numbers_at)? })
}

/// CAHVORE's three types are perspective, fisheye and general. Only the last needs its parameter.
fn linearity(type_and_parameter: &[f64]) -> Outcome<f64> {
    match *type_and_parameter {
        [1.0, ..] => Ok(1.0),
        [2.0, ..] => Ok(0.0),
        [3.0, parameter] | [parameter] if parameter.abs() <= 1.0 => Ok(parameter),
        _ => Err("a CAHVORE model needs its type, 1 to 3, and for type 3 a linearity from -1 to 1".into()),
    }
}

/// C is where the camera stood, which says nothing of its lens.
fn model(is_radial: bool, linearity: f64, numbers_at: impl Fn(&str) -> Outcome<Vec<f64>>) -> Outcome<Model> {
    let vector = |letter: &str| exactly::<3>(letter, numbers_at(letter)?);
    let [o, r] = if is_radial { [vector("O")?, vector("R")?] } else { [vector("A")?, [0.0; 3]] };
    Ok(Model::Cahvor([vector("A")?, vector("H")?, vector("V")?, o, r], linearity))
}
