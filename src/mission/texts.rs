//! The files that describe a mission, whose hashes an output folder records.

use std::collections::BTreeMap;

use hopmap_base::error::Fault;
use hopmap_formats::files;

use super::Source;

pub const MAX_TEXT_BYTES: u64 = 16 << 20;

/// Reads a mission's text files and remembers their hashes.
pub struct Texts<'a> {
    pub source: &'a Source,
    /// The hash of each file that was read, by its path in the mission.
    pub sha256: BTreeMap<String, String>,
}

impl<'a> Texts<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, sha256: BTreeMap::new() }
    }

    pub fn read(&mut self, file: &str) -> Result<Vec<u8>, Fault> {
        let bytes = self.source.read_detailed(file, MAX_TEXT_BYTES)?;
        self.sha256.insert(file.to_owned(), files::sha256_hex(&bytes));
        Ok(bytes)
    }
}
