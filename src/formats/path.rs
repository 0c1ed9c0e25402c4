//! Paths that users' files give.
//!
//! These are not `std::path`s, because a name written on Windows must mean the same everywhere, also inside an archive.

use super::Outcome;

/// The name with `/` between its parts, if it stays below the folder that it is relative to.
pub fn inner_path(name: &str) -> Outcome<String> {
    let parts: Vec<&str> = name.split(['/', '\\']).filter(|&part| !matches!(part, "" | ".")).collect();
    let has_drive = matches!(name.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic());
    if name.starts_with(['/', '\\']) || has_drive || parts.is_empty() || parts.contains(&"..") {
        return Err(format!("`{name}` does not name a file inside this folder"));
    }
    Ok(parts.join("/"))
}

/// The name without its ending, and the ending in lower case.
pub fn split_extension(name: &str) -> (&str, String) {
    let (stem, extension) = name.rsplit_once('.').filter(|(_, end)| !end.contains('/')).unwrap_or((name, ""));
    (stem, extension.to_lowercase())
}
