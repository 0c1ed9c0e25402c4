//! Damage to files.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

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
