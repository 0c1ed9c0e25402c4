//! Archives that other crates wrote.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;
use zip::write::{SimpleFileOptions, ZipWriter};

/// The same files as zip, tar and tar.gz.
pub fn archives(files: &[(String, Vec<u8>)]) -> [Vec<u8>; 3] {
    let (mut zip, mut tar) = (ZipWriter::new(Cursor::new(Vec::new())), tar::Builder::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(name.as_str(), SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        tar.append_data(&mut header, name, bytes.as_slice()).unwrap();
    }
    let tar = tar.into_inner().unwrap();
    [zip.finish().unwrap().into_inner(), tar.clone(), gzipped(&tar)]
}

pub fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
