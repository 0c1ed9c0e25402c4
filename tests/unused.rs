//! The compiler does not warn of a public item that nothing uses, and the layers' crates must make most items public.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

const KINDS: [&str; 7] = ["const", "enum", "fn", "static", "struct", "trait", "type"];

fn texts_below(path: &Path) -> Vec<String> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| texts_below(&entry.unwrap().path())).collect(),
        Err(_) => vec![fs::read_to_string(path).unwrap()],
    }
}

/// The public items whose names stand only once in all the texts. Comments do not count.
fn unused(texts: &[String]) -> Vec<&str> {
    let lines = texts.iter().flat_map(|text| text.lines()).filter(|line| !line.trim_start().starts_with("//"));
    let words = lines.flat_map(|line| line.split(|letter: char| !letter.is_alphanumeric() && letter != '_'));
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    let mut counts = BTreeMap::<&str, usize>::new();
    words.iter().for_each(|word| *counts.entry(word).or_default() += 1);
    let declared = words.windows(3).filter(|words| words[0] == "pub" && KINDS.contains(&words[1]));
    declared.map(|words| words[2]).filter(|name| counts[name] == 1).collect()
}

#[test]
fn every_public_item_of_a_layer_is_named_elsewhere() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut texts = ["src", "benches", "tests/cli"].map(|folder| texts_below(&top.join(folder))).concat();
    // The library's items are there for other programs, so they count as named.
    texts.extend(texts_below(&top.join("src/api")));
    assert!(texts.len() > 300, "the sources were not found");
    assert_eq!(unused(&texts), [""; 0]);
}

#[test]
fn an_item_that_only_a_comment_names_is_found() {
    let texts = ["pub fn called() {}\npub struct Idle;", "// Idle\nfn main() { called() }"].map(String::from);
    assert_eq!(unused(&texts), ["Idle"]);
}
