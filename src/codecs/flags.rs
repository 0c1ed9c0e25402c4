//! One yes or no for each point of a cloud: a header line, then the count and a bit a point, the lowest bit first.

use hopmap_formats::Outcome;

const HEADER: &[u8] = b"hopmap flags format_version 2\n";
/// This version has no count, and a byte a point.
const FIRST_HEADER: &[u8] = b"hopmap flags format_version 1\n";

pub fn encode(flags: &[bool]) -> Vec<u8> {
    let bits = flags.chunks(8).map(|eight| eight.iter().rfold(0, |byte, &flag| byte << 1 | u8::from(flag)));
    HEADER.iter().copied().chain((flags.len() as u64).to_le_bytes()).chain(bits).collect()
}

pub fn decode(bytes: &[u8]) -> Outcome<Vec<bool>> {
    if let Some(body) = bytes.strip_prefix(FIRST_HEADER) {
        return Ok(body.iter().map(|&byte| byte != 0).collect());
    }
    let body = bytes.strip_prefix(HEADER).ok_or("this is no flags file of a version that this hopmap reads")?;
    let counted = body.split_first_chunk().map(|(count, bits)| (u64::from_le_bytes(*count), bits));
    let (count, bits) =
        counted.filter(|(count, bits)| count.div_ceil(8) == bits.len() as u64).ok_or("the flags file is cut short")?;
    Ok((0..count as usize).map(|i| bits[i / 8] >> (i % 8) & 1 == 1).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_versions_are_read_and_a_cut_file_is_not() {
        let flags: Vec<bool> = (0..19).map(|i| i % 3 == 1).collect();
        let bytes = encode(&flags);
        assert_eq!(decode(&bytes).unwrap(), flags);
        assert!(decode(&bytes[..bytes.len() - 1]).is_err());
        assert_eq!(decode(b"hopmap flags format_version 1\n\x01\x00").unwrap(), [true, false]);
    }
}
