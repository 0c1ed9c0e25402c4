//! Stages, methods and formats by the names that the command line gives them.

use std::str::FromStr;

use super::{Error, ExportFormat};
use crate::data::site::Method;
use crate::formats::toml_file::advice;
use crate::pipeline::Stage;

fn named<T: Copy>(kind: &str, name: &str, known: &[(T, impl AsRef<str>)]) -> Result<T, Error> {
    let names: Vec<&str> = known.iter().map(|(_, name)| name.as_ref()).collect();
    let index = names.iter().position(|&known| known == name);
    index
        .map(|index| known[index].0)
        .ok_or_else(|| Error::Input(format!("`{name}` is no {kind}{}", advice(name, &names))))
}

impl FromStr for Stage {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        named("stage", name, &Self::ALL.map(|stage| (stage, stage.to_string())))
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        named("method", name, &Self::ALL.map(|method| (method, method.name())))
    }
}

impl FromStr for ExportFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        named("format", name, &[(Self::Colmap, "colmap"), (Self::Tum, "tum"), (Self::Gltf, "gltf"), (Self::Obj, "obj")])
    }
}
