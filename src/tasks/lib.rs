//! The jobs beside a run of the pipeline. Each leads from files to the methods and back.

pub mod aim;
pub mod calibrate;
pub mod compare;
pub mod diff;
pub mod export;
pub mod request;
pub mod seeds;
pub mod simulate;
pub mod site;
pub mod verify;
