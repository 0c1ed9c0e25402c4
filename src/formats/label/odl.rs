//! The Object Description Language of PDS3 labels (PDS Standards Reference 3.8, chapter 12).

use super::keywords::Keywords;
use super::{MAX_LABEL_BYTES, too_long};
use crate::Outcome;

/// The label itself, an object or a group.
#[derive(Default)]
pub struct Block {
    pub name: String,
    /// The index of the block around it, which comes earlier. The label itself is block 0.
    pub parent: usize,
    pub keywords: Keywords,
}

pub fn is_odl(bytes: &[u8]) -> bool {
    let start = &bytes[..bytes.len().min(1024)];
    let first_key = start.windows(14).position(|word| matches!(word, b"PDS_VERSION_ID" | b"ODL_VERSION_ID"));
    // Files of variable-length records put two bytes before each line.
    first_key.is_some_and(|at| at <= 2 || start[..at].iter().all(|byte| byte.is_ascii() && *byte != 0))
        || [b"CCSD", b"NJPL"].iter().any(|mark| start.starts_with(*mark))
}

/// Reads up to the `END` statement. Lines that are no statement are passed over, since archived labels have some.
pub fn parse(bytes: &[u8]) -> Outcome<Vec<Block>> {
    let mut scanner = Scanner { rest: &bytes[..bytes.len().min(MAX_LABEL_BYTES)] };
    let mut blocks = vec![Block::default()];
    let mut open = 0;
    loop {
        scanner.skip_blanks();
        if scanner.rest.is_empty() {
            return Err(if bytes.len() > MAX_LABEL_BYTES { too_long() } else { "the label is cut short".into() });
        }
        let key = scanner.take_while(|byte| byte.is_ascii_alphanumeric() || b"_^:".contains(&byte)).to_uppercase();
        if key == "END" {
            return Ok(blocks);
        }
        scanner.skip_while(|byte| matches!(byte, b' ' | b'\t'));
        let words = if scanner.eat(b"=") { scanner.value() } else { scanner.skip_line() };
        match key.as_str() {
            "OBJECT" | "GROUP" | "BEGIN_OBJECT" | "BEGIN_GROUP" => {
                blocks.push(Block { name: words.concat().to_uppercase(), parent: open, ..Block::default() });
                open = blocks.len() - 1;
            }
            "END_OBJECT" | "END_GROUP" => open = blocks[open].parent,
            _ => blocks[open].keywords.add(&key, words),
        }
    }
}

struct Scanner<'a> {
    rest: &'a [u8],
}

impl<'a> Scanner<'a> {
    /// Reads a value as a flat list of words, however its sets and sequences nest.
    fn value(&mut self) -> Vec<String> {
        let mut words = Vec::new();
        let mut depth = 0_usize;
        loop {
            self.skip_blanks();
            let Some(&first) = self.rest.split_off_first() else { return words };
            match first {
                b'(' | b'{' => depth += 1,
                b')' | b'}' => depth = depth.saturating_sub(1),
                b',' => {}
                b'"' | b'\'' => words.push(self.take_until(first)),
                b'<' => words.push(self.take_until(b'>')),
                _ => words.push(format!("{}{}", char::from(first), self.bare_word())),
            }
            self.skip_while(|byte| matches!(byte, b' ' | b'\t'));
            if depth == 0 && !self.rest.starts_with(b"<") {
                return words;
            }
        }
    }

    fn bare_word(&mut self) -> String {
        let is_end = |rest: &[u8]| rest[0] <= b' ' || b",(){}<;".contains(&rest[0]) || rest.starts_with(b"/*");
        let length = (0..self.rest.len()).find(|&at| is_end(&self.rest[at..])).unwrap_or(self.rest.len());
        String::from_utf8_lossy(self.rest.split_off(..length).unwrap_or_default()).into_owned()
    }

    /// Skips space and comments. A comment ends with its line at the latest.
    fn skip_blanks(&mut self) {
        loop {
            self.skip_while(|byte| byte <= b' ');
            if !self.eat(b"/*") {
                return;
            }
            while !self.eat(b"*/") && self.rest.split_off_first().is_some_and(|&byte| !is_line_end(byte)) {}
        }
    }

    fn skip_line(&mut self) -> Vec<String> {
        self.skip_while(|byte| !is_line_end(byte));
        Vec::new()
    }

    fn take_until(&mut self, end: u8) -> String {
        let text = self.take_while(|byte| byte != end);
        self.eat(&[end]);
        text
    }

    fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> String {
        String::from_utf8_lossy(self.skip_while(is_wanted)).into_owned()
    }

    fn skip_while(&mut self, is_skipped: impl Fn(u8) -> bool) -> &'a [u8] {
        let length = self.rest.iter().take_while(|&&byte| is_skipped(byte)).count();
        self.rest.split_off(..length).unwrap_or_default()
    }

    fn eat(&mut self, mark: &[u8]) -> bool {
        self.rest.strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }
}

fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}
