//! Zip and tar archives, read in place. No entry is ever written under its name.
//!
//! The zip and tar crates parse them. The index and the limits are ours, because neither crate bounds what an archive
//! unpacks to, and the tar crate reads only from start to end.

mod streams;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use hopmap_base::error::{Cause, Fault};
use tar::EntryType;
use tempfile::SpooledTempFile;
use zip::ZipArchive;

use self::streams::{Gunzipped, LimitedReader, has_zip_directory};
use super::path::inner_path;

const MAX_ENTRIES: usize = 1_000_000;
const MAX_NAME_BYTES: usize = 1024;
/// An archive may unpack to so many times its size, or to `FREE_BYTES` if that is more. Frames pack to a half or so.
const MAX_EXPANSION: u64 = 100;
const FREE_BYTES: u64 = 256 << 20;
/// The most that a tar may hold between two files. The tar crate keeps long names and attributes in memory.
const MAX_TAR_HEADER_BYTES: u64 = 1 << 20;
/// A gzip stream can only be read from its start, so its files are set aside: in memory up to this size, and beyond
/// it in a temporary file that has no name.
const SPOOL_BYTES: usize = 64 << 20;

pub struct Archive<R> {
    /// The entries by their paths, with `/` between the parts; `None` for a folder.
    entries: BTreeMap<String, Option<Entry>>,
    store: Mutex<Store<R>>,
    /// If the archive is cut short, the path of the last entry that it begins. Only whole files are listed.
    pub cut_at: Option<String>,
}

#[derive(Clone, Copy)]
struct Entry {
    /// The entry's offset in a tar, or its index in a zip.
    place: u64,
    bytes: u64,
}

enum Store<R> {
    Zip(ZipArchive<R>),
    Tar(R),
    Spooled(SpooledTempFile),
}

impl<R: Read + Seek> Archive<R> {
    /// Tells the kind by the content, and refuses the whole if any entry is unsafe or the limits are passed.
    pub fn open(mut file: R) -> Result<Self, Fault> {
        let mut start = Vec::new();
        file.by_ref().take(512).read_to_end(&mut start).map_err(damaged)?;
        let packed_bytes = file.seek(SeekFrom::End(0)).and_then(|end| file.rewind().map(|()| end)).map_err(damaged)?;
        let limit_bytes = packed_bytes.saturating_mul(MAX_EXPANSION).max(FREE_BYTES);
        let mut index = Index { entries: BTreeMap::new(), count: 0, bytes: 0, limit_bytes, last: None };
        let mut spool = SpooledTempFile::new(SPOOL_BYTES);
        let (store, is_whole) = match start[..] {
            _ if start.get(257..262) == Some(b"ustar") => {
                let is_whole = index.add_tar(BufReader::new(&mut file), None)?;
                (Store::Tar(file), is_whole)
            }
            [b'P', b'K', ..] if has_zip_directory(&mut file).map_err(damaged)? => {
                (Store::Zip(index.add_zip(file)?), true)
            }
            [b'P', b'K', ..] => {
                index.add_cut_zip(BufReader::new(file), &mut spool)?;
                (Store::Spooled(spool), false)
            }
            [0x1f, 0x8b, ..] => {
                let is_whole = index.add_tar(Gunzipped::new(BufReader::new(file)), Some(&mut spool))?;
                (Store::Spooled(spool), is_whole)
            }
            _ => return Err("a mission must be a folder, or a .zip, .tar or .tar.gz archive, or a video".into()),
        };
        let cut_at =
            (!is_whole).then(|| index.last.ok_or_else(|| damaged("it ends before its first file"))).transpose()?;
        Ok(Self { entries: index.entries, store: Mutex::new(store), cut_at })
    }

    /// Forgets the entries whose paths start with `prefix`.
    pub fn remove(&mut self, prefix: &str) {
        self.entries.retain(|path, _| !path.starts_with(prefix) && Some(path.as_str()) != prefix.strip_suffix('/'));
    }

    /// The paths that start with `prefix`, each with whether it is a file's. Folders need not have entries.
    pub fn paths<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (&'a str, bool)> {
        let from_prefix = self.entries.range(prefix.to_owned()..);
        from_prefix
            .take_while(move |(path, _)| path.starts_with(prefix))
            .map(|(path, entry)| (&**path, entry.is_some()))
    }

    /// The size of a file.
    pub fn bytes_in(&self, path: &str) -> Option<u64> {
        Some((*self.entries.get(path)?)?.bytes)
    }

    /// Reads a file, and never gives more bytes than [`Self::bytes_in`] tells.
    pub fn read(&self, path: &str) -> Result<Vec<u8>, Fault> {
        let mut content = Vec::new();
        self.copy(path, &mut content).map(|()| content)
    }

    /// Writes a file to `target`, without holding it in memory.
    pub fn copy(&self, path: &str, target: &mut impl Write) -> Result<(), Fault> {
        let Entry { place, bytes } = self.entries.get(path).copied().flatten().ok_or("the file is missing")?;
        fn copy_from(mut file: impl Read + Seek, place: u64, bytes: u64, target: &mut impl Write) -> io::Result<u64> {
            file.seek(SeekFrom::Start(place))?;
            io::copy(&mut file.take(bytes), target)
        }
        let length = match &mut *self.store.lock().unwrap_or_else(PoisonError::into_inner) {
            // The checksum is only compared on reading past the end.
            Store::Zip(zip) => (zip.by_index(place as usize).map_err(io::Error::from))
                .and_then(|file| io::copy(&mut file.take(bytes + 1), target)),
            Store::Tar(file) => copy_from(file, place, bytes, target),
            Store::Spooled(spool) => copy_from(spool, place, bytes, target),
        };
        match length {
            Ok(length) if length == bytes => Ok(()),
            Ok(_) => Err("the file is damaged in the archive: it has another size than stated".into()),
            Err(error) => Err(Fault::new(format!("the file cannot be unpacked: {error}"), error)),
        }
    }
}

/// The entries found so far, and their totals, which are held against the limits.
struct Index {
    entries: BTreeMap<String, Option<Entry>>,
    count: usize,
    bytes: u64,
    limit_bytes: u64,
    /// The path of the last entry that was begun. A folder's ends in `/`.
    last: Option<String>,
}

impl Index {
    fn add_zip<R: Read + Seek>(&mut self, file: R) -> Result<ZipArchive<R>, Fault> {
        let zip = ZipArchive::new(file).map_err(damaged)?;
        for index in 0..zip.len() {
            let file = zip.by_index_data(index).map_err(damaged)?;
            // Many programs write UTF-8 without saying so.
            let name = str::from_utf8(file.name_raw()).map(Into::into).or_else(|_| file.name()).map_err(damaged)?;
            if file.is_symlink() {
                return Err(refused(&name, "is a link"));
            }
            if file.encrypted() {
                return Err(refused(&name, "is encrypted, which is not supported"));
            }
            self.add(&name, (!file.is_dir()).then_some(Entry { place: index as u64, bytes: file.size() }))?;
        }
        Ok(zip)
    }

    /// A zip that has lost its directory is read from its start, for as long as its entries are whole.
    fn add_cut_zip(&mut self, mut stream: impl Read, spool: &mut SpooledTempFile) -> Result<(), Fault> {
        while let Ok(Some(mut file)) = zip::read::read_zipfile_from_stream(&mut stream) {
            let name = String::from_utf8_lossy(file.name_raw()).into_owned();
            let (place, bytes) = (spool.stream_position().map_err(damaged)?, file.size());
            self.add(&name, (!file.is_dir()).then_some(Entry { place, bytes }))?;
            if !io::copy(&mut file.by_ref().take(bytes + 1), spool).is_ok_and(|copied| copied == bytes) {
                self.drop_last();
                break;
            }
        }
        Ok(())
    }

    /// Tells whether the tar is whole. One that ends early keeps its whole files, and one that is damaged is refused.
    fn add_tar(&mut self, stream: impl Read, spool: Option<&mut SpooledTempFile>) -> Result<bool, Fault> {
        let (allowance, has_ended) = (Cell::new(MAX_TAR_HEADER_BYTES), Cell::new(false));
        match self.add_tar_entries(LimitedReader { stream, allowance: &allowance, has_ended: &has_ended }, spool) {
            Err(_) if has_ended.get() => Ok(false),
            other => other.map(|()| true),
        }
    }

    fn add_tar_entries(
        &mut self,
        stream: LimitedReader<impl Read>,
        mut spool: Option<&mut SpooledTempFile>,
    ) -> Result<(), Fault> {
        let allowance = stream.allowance;
        let mut tar = tar::Archive::new(stream);
        for entry in tar.entries().map_err(damaged)? {
            let mut entry = entry.map_err(damaged)?;
            let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
            let bytes = entry.size();
            let place = spool.as_mut().map_or(Ok(entry.raw_file_position()), Seek::stream_position).map_err(damaged)?;
            match entry.header().entry_type() {
                EntryType::Regular | EntryType::Continuous => self.add(&name, Some(Entry { place, bytes }))?,
                EntryType::Directory => self.add(&name, None)?,
                // An incremental archive lists each folder's files in its entry.
                kind if kind.as_byte() == b'D' => self.add(&name, None)?,
                EntryType::XGlobalHeader => continue,
                EntryType::Link | EntryType::Symlink => return Err(refused(&name, "is a link")),
                _ => return Err(refused(&name, "is no plain file")),
            }
            self.check_unpacked_size(entry.raw_file_position() + bytes)?;
            allowance.set(bytes + MAX_TAR_HEADER_BYTES);
            let copied = match &mut spool {
                Some(spool) => io::copy(&mut entry, spool),
                None => io::copy(&mut entry, &mut io::sink()),
            };
            if !copied.as_ref().is_ok_and(|&copied| copied == bytes) {
                self.drop_last();
                return Err(copied.map_or_else(damaged, |_| damaged(format!("it ends within {name}"))));
            }
            allowance.set(MAX_TAR_HEADER_BYTES);
        }
        // A tar ends in two blocks of zeros, of which one has been read. Without them, whole hops may be lost unseen.
        // Reading on also reaches gzip's checksum.
        allowance.set(FREE_BYTES);
        match io::copy(&mut tar.into_inner(), &mut io::sink()).map_err(damaged)? {
            0 => Err(damaged("it has no end mark")),
            _ => Ok(()),
        }
    }

    /// Of two entries with one name the later holds, as on unpacking.
    fn add(&mut self, name: &str, entry: Option<Entry>) -> Result<(), Fault> {
        self.count += 1;
        if self.count > MAX_ENTRIES {
            return Err(format!("the archive has more than the limit of {MAX_ENTRIES} entries").into());
        }
        if name.len() > MAX_NAME_BYTES {
            return Err(refused(name, &format!("has a name longer than the limit of {MAX_NAME_BYTES} bytes")));
        }
        self.bytes = self.bytes.saturating_add(entry.map_or(0, |entry| entry.bytes));
        self.check_unpacked_size(self.bytes)?;
        let is_top = entry.is_none() && matches!(name, "." | "./" | "/");
        if !is_top {
            let path = inner_path(name).map_err(|_| refused(name, "leads out of the archive"))?;
            self.last = Some(if entry.is_some() { path.clone() } else { format!("{path}/") });
            self.entries.insert(path, entry);
        }
        Ok(())
    }

    fn drop_last(&mut self) {
        self.last.as_ref().map(|path| self.entries.remove(path));
    }

    fn check_unpacked_size(&self, unpacked_bytes: u64) -> Result<(), Fault> {
        if unpacked_bytes <= self.limit_bytes {
            return Ok(());
        }
        Err(format!(
            "the archive unpacks to over the limit of {MAX_EXPANSION} times its size; if you trust it, unpack it first"
        )
        .into())
    }
}

fn refused(name: &str, cause: &str) -> Fault {
    format!("the archive is refused, as its entry `{:.200}` {cause}", name.escape_debug().to_string()).into()
}

fn damaged(error: impl Into<Cause>) -> Fault {
    let error = error.into();
    let detail = error.to_string().escape_debug().to_string();
    Fault::new(format!("the archive cannot be unpacked; it may be damaged or cut short ({detail})"), error)
}
