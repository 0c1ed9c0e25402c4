//! The one place where bytes become text.
//!
//! encoding_rs decodes. Choosing the encoding is left to its caller, so that is done here.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Outcome;

/// Reads UTF-8 and UTF-16, with or without a byte-order mark, and anything else as Windows-1252. Lines end in `\n`.
pub fn decode(bytes: &[u8]) -> Outcome<String> {
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let text =
        encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_length..]).ok_or_else(|| {
            format!(
                "the text is not valid {}; it is damaged or in another encoding, so save it as UTF-8",
                encoding.name()
            )
        })?;
    // Some tools double the mark, pad with zeros or end with DOS's end-of-file character.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\u{1a}']);
    if text.contains('\0') {
        return Err("this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8".into());
    }
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, _, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, _, ..] => UTF_16BE,
        // Even one well-formed UTF-8 letter is unlikely by chance, so a stray byte beside it is damage.
        _ if bytes.is_ascii() || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => UTF_8,
        _ => WINDOWS_1252,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        let (plain, marked) = ("cratère\r\nb\r", "\u{feff}cratère\nb\n");
        let legacy = b"crat\xe8re\r\nb\r\n\x1a".to_vec();
        for bytes in [plain.into(), marked.into(), little(plain), little(marked), big(plain), big(marked), legacy] {
            assert_eq!(decode(&bytes).unwrap(), "cratère\nb\n");
        }
    }

    #[test]
    fn binary_and_cut_files_are_refused() {
        assert!(decode(b"PK\x03\x04\x14\0\0\0\x08").unwrap_err().contains("not text"));
        assert!(decode(b"crat\xc3\xa8re \xe8").unwrap_err().contains("not valid UTF-8"));
        assert!(decode(b"\xff\xfea\0b").unwrap_err().contains("UTF-16"));
    }
}
