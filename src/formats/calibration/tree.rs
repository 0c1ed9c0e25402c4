//! YAML, JSON and XML, flattened to the words under each path of keys, such as `camera_matrix.data`.

use std::collections::BTreeMap;

use yaml_rust2::parser::{Event, Parser};

use crate::Outcome;

pub type Tree = BTreeMap<String, Vec<String>>;

/// Calibrations nest three deep and have short keys. The limits keep the paths small.
const MAX_DEPTH: usize = 16;
const MAX_KEY_LETTERS: usize = 64;

/// A list or a map that has begun and not yet ended.
enum Container {
    List,
    /// A map, with the key whose value comes next if one has been read.
    Map(Option<String>),
}

/// Reads YAML or JSON from the parser's events, because its loader would expand aliases, and a few of those can stand
/// for any amount of data.
pub fn from_yaml(text: &str) -> Outcome<Tree> {
    // OpenCV's first line is not valid YAML.
    let text = text.replacen("%YAML:", "#", 1);
    let lines = || text.lines().map(without_comment);
    let is_json = lines().find(|line| !line.trim().is_empty()).is_some_and(|line| line.trim_start().starts_with('{'));
    let text = if is_json { lines().collect::<Vec<_>>().join("\n") } else { text };
    let mut parser = Parser::new_from_str(&text);
    let mut tree = Tree::new();
    let mut open = Vec::new();
    while open.len() <= MAX_DEPTH {
        let (event, _) = parser.next_token().map_err(|error| error.to_string())?;
        match (event, open.last_mut()) {
            (Event::StreamEnd, _) => return Ok(tree),
            (Event::Scalar(word, ..), Some(Container::Map(key @ None))) => *key = Some(shortened(&word)),
            (Event::SequenceStart(..), _) => open.push(Container::List),
            (Event::MappingStart(..), _) => open.push(Container::Map(None)),
            (event, _) => {
                match event {
                    Event::Scalar(word, ..) => tree.entry(path(&open)).or_default().push(word),
                    Event::Alias(_) => tree.entry(path(&open)).or_default().push("an alias".into()),
                    Event::SequenceEnd | Event::MappingEnd => _ = open.pop(),
                    _ => {}
                }
                if let Some(Container::Map(key)) = open.last_mut() {
                    *key = None;
                }
            }
        }
    }
    Err("it nests too deeply".into())
}

/// OpenCV writes comments after `//` into its JSON.
fn without_comment(line: &str) -> &str {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let starts_comment = |&(at, letter): &(usize, char)| {
        is_quoted ^= letter == '"' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        !is_quoted && line[at..].starts_with("//")
    };
    line.char_indices().find(starts_comment).map_or(line, |(at, _)| &line[..at])
}

fn path(open: &[Container]) -> String {
    let keys = open.iter().filter_map(|open| if let Container::Map(key) = open { key.as_deref() } else { None });
    keys.collect::<Vec<_>>().join(".")
}

/// Paths leave out the root element.
pub fn from_xml(text: &str) -> Outcome<Tree> {
    let document = roxmltree::Document::parse(text).map_err(|error| error.to_string())?;
    let mut tree = Tree::new();
    for node in document.descendants().filter(|node| node.is_text()) {
        let elements = node.ancestors().take(MAX_DEPTH).filter(|node| node.parent_element().is_some()).skip(1);
        let mut keys: Vec<_> = elements.map(|element| shortened(element.tag_name().name())).collect();
        keys.reverse();
        tree.entry(keys.join("."))
            .or_default()
            .extend(node.text().unwrap_or_default().split_whitespace().map(Into::into));
    }
    Ok(tree)
}

fn shortened(key: &str) -> String {
    key.chars().take(MAX_KEY_LETTERS).collect()
}
