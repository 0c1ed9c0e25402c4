//! The order of a TIFF's parts. The tiff crate writes a directory after its values, and a Cloud Optimized GeoTIFF must begin with one.

const HEADER_BYTES: usize = 8;
const ENTRY_BYTES: usize = 12;
/// The size of one value of each of TIFF's types, by its number.
const TYPE_BYTES: [usize; 13] = [0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8];

/// The same TIFF with each directory ahead of its values. It must be the crate's own, in native byte order and without pixels.
pub fn directories_first(old: &[u8]) -> Vec<u8> {
    let short = |bytes: &[u8], at: usize| usize::from(u16::from_ne_bytes([bytes[at], bytes[at + 1]]));
    let long = |bytes: &[u8], at: usize| u32::from_ne_bytes(std::array::from_fn(|k| bytes[at + k])) as usize;
    let point_to_end = |bytes: &mut Vec<u8>, at: usize| {
        let end = bytes.len() as u32;
        bytes[at..at + 4].copy_from_slice(&end.to_ne_bytes());
    };
    let (mut new, mut link) = (old[..HEADER_BYTES].to_vec(), HEADER_BYTES - 4);
    while let start @ 1.. = long(&new, link) {
        point_to_end(&mut new, link);
        let (first_entry, count) = (new.len() + 2, short(old, start));
        new.extend(&old[start..][..2 + count * ENTRY_BYTES + 4]);
        link = first_entry + count * ENTRY_BYTES;
        for entry in (first_entry..link).step_by(ENTRY_BYTES) {
            // Values of up to four bytes lie in their entry.
            if let size @ 5.. = TYPE_BYTES[short(&new, entry + 2)] * long(&new, entry + 4) {
                let values = &old[long(&new, entry + 8)..][..size];
                point_to_end(&mut new, entry + 8);
                new.extend(values);
                new.resize(new.len().next_multiple_of(2), 0);
            }
        }
    }
    new
}
