//! Reading, writing and hashing whole files.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use hopmap_base::error::{Error, Fault, Result};
use sha2::{Digest, Sha256};

use super::Outcome;

const PARTIAL_PREFIX: &str = ".hopmap-partial-";

pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_at_most_detailed(path, u64::MAX).map_err(|cause| Error::input(path, cause))
}

/// Reads the first bytes, which are enough to tell a file's format; fewer if the file is shorter.
pub fn read_start(path: &Path, bytes: u64) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    let read = fs::File::open(path).and_then(|file| file.take(bytes).read_to_end(&mut start));
    read.map(|_| start).map_err(|error| Error::input(path, unreadable(error)))
}

/// Reads a file and decodes it, as in `read_as(path, decode_cloud)`.
pub fn read_as<T>(path: &Path, decode: impl FnOnce(&[u8]) -> Outcome<T>) -> Result<T> {
    decode(&read(path)?).map_err(|cause| Error::input(path, cause))
}

/// Refuses a larger file before any of it is read.
pub fn read_at_most_detailed(path: &Path, limit_bytes: u64) -> Result<Vec<u8>, Fault> {
    let metadata = fs::metadata(path).map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(Fault::new("this is a folder, not a file", io::Error::from(io::ErrorKind::IsADirectory)));
    }
    check_size(metadata.len(), limit_bytes)?;
    fs::read(path).map_err(unreadable)
}

/// The same as [`read_at_most_detailed`], for a caller that only shows the text of a failure.
pub fn read_at_most(path: &Path, limit_bytes: u64) -> Outcome<Vec<u8>> {
    read_at_most_detailed(path, limit_bytes).map_err(|fault| fault.to_string())
}

fn unreadable(error: io::Error) -> Fault {
    match error.kind() {
        io::ErrorKind::NotFound => Fault::new("the file is missing", error),
        _ => Fault::new(format!("cannot be read: {error}"), error),
    }
}

/// The error for a path that does not hold what it should. If the system cannot reach the path, its reason is kept.
pub fn absent(path: &Path, text: &str) -> Error {
    match fs::metadata(path) {
        Ok(_) => Error::input(path, text),
        Err(error) => Error::input(path, Fault::new(text, error)),
    }
}

pub fn check_size(bytes: u64, limit_bytes: u64) -> Outcome<()> {
    if bytes > limit_bytes {
        return Err(format!("the file has {bytes} bytes; the limit is {} MiB", limit_bytes >> 20));
    }
    Ok(())
}

/// The paths of all files below a folder, from that folder and in order. Links to folders are not followed.
pub fn list_below(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    let mut unvisited = vec![PathBuf::new()];
    while let Some(inner) = unvisited.pop() {
        for entry in fs::read_dir(folder.join(&inner)).into_iter().flatten().flatten() {
            let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
            let list = if is_folder { &mut unvisited } else { &mut found };
            list.push(inner.join(entry.file_name()));
        }
    }
    found.sort();
    found
}

/// Whether `write_atomically` was stopped while it wrote this file, or is still at it.
pub fn is_partial(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(PARTIAL_PREFIX))
}

/// Whenever the program is stopped, `path` holds either what it held before or all of `bytes`.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    write_pieces(path, [Ok(bytes)])
}

/// Writes atomically a file that is not in memory whole, and returns its hash.
pub fn write_hashed(path: &Path, pieces: impl Iterator<Item = Vec<u8>>) -> Result<String> {
    let mut hash = Sha256::new();
    write_pieces(path, pieces.inspect(|piece| hash.update(piece)).map(Ok))?;
    Ok(hex(&hash.finalize()))
}

/// Writes atomically. If a piece is an error, `path` stays as it was.
pub fn write_pieces(path: &Path, pieces: impl IntoIterator<Item = Result<impl AsRef<[u8]>>>) -> Result<()> {
    let failed = |error: io::Error| Error::failed(path, Fault::new(format!("cannot be written: {error}"), error));
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder).map_err(failed)?;
    // We open the file ourselves, because tempfile's own files are private to their owner.
    let partial = tempfile::Builder::new().prefix(PARTIAL_PREFIX).make_in(folder, |name| fs::File::create_new(name));
    let mut partial = partial.map_err(failed)?;
    for piece in pieces {
        partial.as_file_mut().write_all(piece?.as_ref()).map_err(failed)?;
    }
    partial.persist(path).map(drop).map_err(|error| failed(error.into()))
}

/// Writes the outcome of an encoder.
pub fn write_encoded(path: &Path, encoded: Outcome<Vec<u8>>) -> Result<()> {
    write_atomically(path, &encoded.map_err(|cause| Error::failed(path, cause))?)
}

pub fn sha256_hex(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

pub fn hash_of_pieces(pieces: impl IntoIterator<Item = Result<impl AsRef<[u8]>>>) -> Result<String> {
    let mut hash = Sha256::new();
    for piece in pieces {
        hash.update(piece?);
    }
    Ok(hex(&hash.finalize()))
}

/// The SHA-256 of a file, which is never in memory whole.
pub fn hash_of(path: &Path) -> io::Result<String> {
    let mut file = fs::File::open(path)?;
    let mut hash = Sha256::new();
    let mut buffer = vec![0; 1 << 18];
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hex(&hash.finalize())),
            count => hash.update(&buffer[..count]),
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writing_makes_folders_replaces_the_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let (path, plain) = (folder.path().join("a/b/c.txt"), folder.path().join("plain.txt"));
        write_atomically(&path, b"first").unwrap();
        write_atomically(&path, b"second").unwrap();
        assert_eq!(read(&path).unwrap(), b"second");
        assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
        fs::write(&plain, b"").unwrap();
        assert_eq!(fs::metadata(path).unwrap().permissions(), fs::metadata(plain).unwrap().permissions());
    }

    #[test]
    fn a_piece_that_fails_leaves_the_file_as_it_was() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("page.html");
        write_pieces(&path, [Ok("a"), Ok("bc")]).unwrap();
        assert_eq!(write_pieces(&path, [Ok("d"), Err(Error::other("gone"))]).unwrap_err().to_string(), "gone");
        assert_eq!(hash_of(&path).unwrap(), hash_of_pieces([Ok("ab"), Ok("c")]).unwrap());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn failures_name_the_file_and_the_cause() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cloud.ply");
        assert!(read(&path).unwrap_err().to_string().ends_with("cloud.ply: the file is missing"));
        write_atomically(&path, b"abc").unwrap();
        assert!(read_at_most(&path, 2).unwrap_err().contains("limit"));
        assert!(write_atomically(&path.join("below"), b"").is_err_and(|error| !error.is_input()));
    }

    #[test]
    fn the_hash_is_that_of_the_standard() {
        assert_eq!(sha256_hex(b"abc"), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
    }
}
