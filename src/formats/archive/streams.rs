//! The streams under an archive.

use std::cell::Cell;
use std::io::{self, BufRead, Read, Seek, SeekFrom};

use flate2::bufread::GzDecoder;

/// The record that ends a zip has this mark and this size, and may be followed by a comment.
const ZIP_END_MARK: &[u8] = b"PK\x05\x06";
const ZIP_END_BYTES: usize = 22;

/// A stream that fails once its allowance is used up.
pub struct LimitedReader<'a, R> {
    pub stream: R,
    pub allowance: &'a Cell<u64>,
    /// Whether the file has run out, as against holding something wrong.
    pub has_ended: &'a Cell<bool>,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.stream.read(buffer);
        self.has_ended.set(match &read {
            Ok(length) => *length == 0 && !buffer.is_empty(),
            Err(error) => error.kind() == io::ErrorKind::UnexpectedEof,
        });
        let length = read?;
        let left = self.allowance.get().checked_sub(length as u64);
        self.allowance.set(left.ok_or_else(|| io::Error::other("a header or padding is longer than the limit"))?);
        Ok(length)
    }
}

/// All members of a gzip file. Tapes and links pad it with zeros, which the flate2 crate takes for a damaged member.
pub struct Gunzipped<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Gunzipped<R> {
    pub fn new(file: R) -> Self {
        Self(Some(GzDecoder::new(file)))
    }
}

impl<R: BufRead> Read for Gunzipped<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !buffer.is_empty()) {
            match member.read(buffer)? {
                0 => {
                    let has_next = member.get_mut().fill_buf()?.first() == Some(&0x1f);
                    self.0 = self.0.take().filter(|_| has_next).map(|member| GzDecoder::new(member.into_inner()));
                }
                length => return Ok(length),
            }
        }
        Ok(0)
    }
}

/// Leaves the file at its start.
pub fn has_zip_directory(file: &mut (impl Read + Seek)) -> io::Result<bool> {
    // Padding may follow the comment.
    let start = file.seek(SeekFrom::End(0))?.saturating_sub(1 << 20);
    let mut end = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.read_to_end(&mut end)?;
    file.rewind()?;
    Ok(end.windows(ZIP_END_BYTES).any(|record| record.starts_with(ZIP_END_MARK)))
}
