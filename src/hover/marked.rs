//! The frames of `fixate` and `guide`, written with their marks.

use std::fs;
use std::path::{Path, PathBuf};

use hopmap_base::error::Result;
use hopmap_formats::files;
use hopmap_raster::Raster;
use hopmap_report::pictures::jpeg;

use super::fixation::Fixation;
use super::pictures::fixation_picture;

fn path_of(out: &Path, number: usize) -> PathBuf {
    out.join(format!("marked/mark_{number:05}.jpg"))
}

/// Numbers count from 1. The first frame clears away an earlier run's, which might be more.
pub fn write_marked(out: &Path, number: usize, title: &str, frame: &Raster<f32>, fixation: &Fixation) -> Result<()> {
    if number == 1 {
        (1..).map_while(|old| fs::remove_file(path_of(out, old)).ok()).for_each(drop);
    }
    files::write_encoded(&path_of(out, number), jpeg(&fixation_picture(title, frame, fixation)))
}
