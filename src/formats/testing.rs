//! What the tests of several formats share: damage to files, and archives.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use zip::write::{SimpleFileOptions, ZipWriter};

/// A few of the faults that links, disks and editors cause. It fits a file of any length.
#[derive(Clone, Debug)]
pub struct Damage(Vec<(Index, Edit)>);

/// What happens to the bytes from some place on.
#[derive(Clone, Debug)]
enum Edit {
    Truncate,
    Remove {
        length: usize,
    },
    /// The number of the bit to flip in each byte.
    FlipBits(Vec<u8>),
    Fill {
        length: usize,
        byte: u8,
    },
    Replace {
        length: usize,
        word: &'static str,
    },
}

pub fn damage() -> impl Strategy<Value = Damage> {
    const WORDS: &[&str] = &["0", "-", "18446744073709551615", "1e999", "'", "\"", "(", "\n", "é"];
    let length = || select(&[0_usize, 1, 1, 4, 40]);
    let edit = prop_oneof![
        1 => Just(Edit::Truncate),
        1 => length().prop_map(|length| Edit::Remove { length }),
        2 => length().prop_flat_map(|length| vec(0..8_u8, length)).prop_map(Edit::FlipBits),
        1 => (length(), select(&[0, 0xff, b'9'])).prop_map(|(length, byte)| Edit::Fill { length, byte }),
        3 => (length(), select(WORDS)).prop_map(|(length, word)| Edit::Replace { length, word }),
    ];
    vec((any::<Index>(), edit), 1..4).prop_map(Damage)
}

impl Damage {
    pub fn done_to(&self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for (place, edit) in &self.0 {
            let file_length = bytes.len();
            let start = place.index(file_length + 1);
            let span = |length: usize| start..file_length.min(start + length);
            match *edit {
                Edit::Truncate => bytes.truncate(start),
                Edit::Remove { length } => _ = bytes.drain(span(length)),
                Edit::FlipBits(ref bits) => {
                    bytes[start..].iter_mut().zip(bits).for_each(|(byte, bit)| *byte ^= 1 << bit)
                }
                Edit::Fill { length, byte } => bytes[span(length)].fill(byte),
                Edit::Replace { length, word } => _ = bytes.splice(span(length), word.bytes()),
            }
        }
        bytes
    }
}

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
