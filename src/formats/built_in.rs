//! Pipelines, scenes and courses are named alike: by a built-in name, or by a file.

use std::path::Path;

use hopmap_base::error::Result;

use super::files;
use super::toml_file::advice;

/// The built-in text of this name, or else the file's bytes. `kind`, such as "pipeline", names it in errors.
pub fn built_in_or_file(name_or_file: &Path, built_in: &[(&str, &str)], kind: &str) -> Result<Vec<u8>> {
    match built_in.iter().find(|(name, _)| Path::new(name) == name_or_file) {
        Some((_, text)) => Ok(text.as_bytes().to_vec()),
        None if name_or_file.exists() => files::read(name_or_file),
        None => {
            let names: Vec<&str> = built_in.iter().map(|&(name, _)| name).collect();
            let advice = advice(&name_or_file.to_string_lossy(), &names);
            Err(files::absent(name_or_file, &format!("no such {kind} file or built-in {kind}{advice}")))
        }
    }
}
