use std::io::{Cursor, Write};

use hopmap_testing::archives::{archives, gzipped};
use hopmap_testing::cases;
use hopmap_testing::damage::damage;
use proptest::array::uniform2;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use zip::write::{SimpleFileOptions, ZipWriter};

use super::*;

/// Four files, with names and lengths on both sides of what one tar block holds.
fn files() -> impl Strategy<Value = Vec<(String, Vec<u8>)>> {
    let folder = select(&["", "a/", "a/é b/"]);
    let stem = select(vec!["x".to_owned(), "火".to_owned(), "long ".repeat(40)]);
    let content = select(&[0_usize, 1, 512, 700]).prop_flat_map(|length| vec(any::<u8>(), length));
    vec((folder, stem, content), 4).prop_map(|files| {
        let numbered = files.into_iter().enumerate();
        numbered.map(|(number, (folder, stem, content))| (format!("{folder}{stem}{number}"), content)).collect()
    })
}

/// The tar crate's own setters would refuse most of these names.
fn tar_header(name: &str, kind: EntryType, bytes: u64) -> Vec<u8> {
    let mut header = tar::Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_entry_type(kind);
    header.set_size(bytes);
    header.set_cksum();
    header.as_bytes().to_vec()
}

fn refusal(bytes: &[u8]) -> String {
    Archive::open(Cursor::new(bytes)).err().unwrap().to_string()
}

proptest! {
    #![proptest_config(cases(30))]

    #[test]
    fn every_kind_gives_its_files_back_and_says_if_it_is_cut_short(files in files(), cut in any::<Index>()) {
        for bytes in archives(&files) {
            let archive = Archive::open(Cursor::new(&bytes)).unwrap();
            prop_assert_eq!(archive.paths("").count(), files.len());
            prop_assert!(files.iter().all(|(name, content)| archive.read(name).unwrap() == *content));
            // All that the last block of a plain tar holds is zeros.
            let end = bytes.len() - if bytes.ends_with(&[0; 512]) { 512 } else { 1 };
            for length in [end, cut.index(end), end / 512 * 512 / 2] {
                let Ok(cut) = Archive::open(Cursor::new(&bytes[..length])) else { continue };
                prop_assert!(cut.cut_at.is_some(), "{length} of {}", bytes.len());
                let mut contents = files.iter().filter_map(|(name, content)| Some((cut.read(name).ok()?, content)));
                prop_assert!(contents.all(|(read, content)| read == *content));
                prop_assert!(length < end || cut.paths("").count() == files.len());
            }
        }
    }
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn a_damaged_archive_with_checksums_never_gives_wrong_bytes(files in files(), damages in uniform2(damage())) {
        let [zip, _, tar_gz] = archives(&files);
        for (bytes, damage) in [zip, tar_gz].iter().zip(damages) {
            let Ok(archive) = Archive::open(Cursor::new(damage.done_to(bytes))) else { continue };
            let mut contents = archive.paths("").filter_map(|(name, _)| archive.read(name).ok());
            // A cut takes gzip's checksum with it.
            prop_assert!(archive.cut_at.is_some() || contents.all(|read| files.iter().any(|(_, content)| *content == read)));
        }
    }
}

#[test]
fn entries_that_lead_elsewhere_are_refused() {
    let in_tar = |name, kind| refusal(&[tar_header(name, kind, 0), vec![0; 1024]].concat());
    for name in ["../x", "a/../../x", "/etc/x", "C:\\x", "a\\..\\..\\x"] {
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        for cause in [refusal(zip.finish().unwrap().get_ref()), in_tar(name, EntryType::Regular)] {
            assert!(cause.ends_with("leads out of the archive"), "{cause}");
        }
    }
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    zip.add_symlink("a", "b", SimpleFileOptions::default()).unwrap();
    let links =
        [refusal(zip.finish().unwrap().get_ref()), in_tar("a", EntryType::Symlink), in_tar("a", EntryType::Link)];
    assert!(links.iter().all(|cause| cause.ends_with("`a` is a link")), "{links:?}");
    assert!(in_tar("a", EntryType::Fifo).ends_with("is no plain file"));
}

#[test]
fn sizes_are_refused_by_their_headers_and_a_false_one_takes_no_memory() {
    assert!(refusal(&gzipped(&tar_header("a", EntryType::Regular, 1 << 40))).contains("100 times its size"));
    let long_name = [tar_header("././@LongLink", EntryType::GNULongName, 1 << 40), vec![b'a'; 2 << 20]].concat();
    assert!(refusal(&gzipped(&long_name)).contains("longer than the limit"));

    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    zip.start_file("a", SimpleFileOptions::default()).unwrap();
    zip.write_all(&[0; 100_000]).unwrap();
    let zip = zip.finish().unwrap().into_inner();
    let stating = |bytes: u32| {
        let (mut zip, size_at) = (zip.clone(), zip.windows(4).rposition(|mark| mark == b"PK\x01\x02").unwrap() + 24);
        zip[size_at..size_at + 4].copy_from_slice(&bytes.to_le_bytes());
        zip
    };
    assert!(refusal(&stating(1 << 30)).contains("100 times its size"));
    assert!(Archive::open(Cursor::new(stating(10))).unwrap().read("a").is_err());
}

#[test]
fn padding_incremental_folders_and_a_root_entry_are_ordinary() {
    let file = [tar_header("m/a", EntryType::Regular, 0), vec![0; 1024]].concat();
    let incremental = [tar_header("m/", EntryType::new(b'D'), 4), vec![0; 512], file.clone()].concat();
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    zip.add_directory("/", SimpleFileOptions::default()).unwrap();
    zip.start_file("m/a", SimpleFileOptions::default()).unwrap();
    for bytes in [[gzipped(&file), vec![0; 999]].concat(), incremental, zip.finish().unwrap().into_inner()] {
        let archive = Archive::open(Cursor::new(bytes)).unwrap();
        assert!(archive.cut_at.is_none() && archive.bytes_in("m/a") == Some(0));
    }
}
