//! A LAS file's records, and the checks that keep the las and laz crates from a panic or from taking all memory.
//!
//! Those crates believe whatever sizes a file states, and read only the first of its extended records.

use std::io::Cursor;
use std::ops::Range;

use hopmap_formats::Outcome;
use laz::laszip::ChunkTable;
use laz::{LazItemRecordBuilder, LazVlr};

// These are offsets in the header.
const MINOR_VERSION_AT: usize = 25;
const HEADER_SIZE_AT: usize = 94;
const POINTS_OFFSET_AT: usize = 96;
const RECORD_COUNT_AT: usize = 100;
const POINT_FORMAT_AT: usize = 104;
const POINT_SIZE_AT: usize = 105;
const EXTENDED_RECORDS_AT: usize = 235;
const EXTENDED_COUNT_AT: usize = 243;
const COMPRESSED_FLAG: usize = 128;

const LASZIP_RECORD: (&[u8], usize) = (b"laszip encoded", 22204);
/// The offset of the size of a chunk in that record.
const CHUNK_SIZE_AT: usize = 12;
const POINTWISE: usize = 1;
const LAYERED: usize = 3;
/// The size of a point without extra bytes, for each point format.
const POINT_SIZES: [usize; 11] = [20, 28, 26, 34, 57, 63, 30, 36, 38, 59, 67];
/// The number of compressed layers, for point formats 6 to 10.
const LAYERS: [usize; 5] = [9, 10, 11, 10, 12];
/// The decompressor keeps kilobytes of statistics for each extra byte.
const MAX_EXTRA_BYTES: usize = 1024;
const TOO_LARGE: &str = "a chunk is larger than the file";

pub struct Record<'a> {
    pub user: &'a [u8],
    pub id: usize,
    pub content: Range<usize>,
}

fn number(bytes: &[u8], at: usize, size: usize) -> Option<usize> {
    let digits = bytes.get(at..at.checked_add(size)?)?;
    Some(digits.iter().rfold(0, |sum: usize, &digit| sum << 8 | usize::from(digit)))
}

/// The records after the header and those after the points, if each lies within the file.
pub fn records(bytes: &[u8]) -> Outcome<Vec<Record<'_>>> {
    let number = |at, size| number(bytes, at, size);
    let mut records = Vec::new();
    let mut read = |mut at: usize, count: usize, length_bytes: usize| {
        for _ in 0..count {
            let user = bytes.get(at..)?.get(2..18)?.split(|&byte| byte == 0).next()?;
            let start = at + 52 + length_bytes;
            let end = start.checked_add(number(at + 20, length_bytes)?).filter(|&end| end <= bytes.len())?;
            records.push(Record { user, id: number(at + 18, 2)?, content: start..end });
            at = end;
        }
        Some(())
    };
    let mut read_all = || {
        read(number(HEADER_SIZE_AT, 2)?, number(RECORD_COUNT_AT, 4)?, 2)?;
        match number(MINOR_VERSION_AT, 1)? {
            4.. => read(number(EXTENDED_RECORDS_AT, 8)?, number(EXTENDED_COUNT_AT, 4)?, 8),
            _ => Some(()),
        }
    };
    read_all().ok_or("a record lies past the file's end")?;
    Ok(records)
}

pub fn points_offset(bytes: &[u8]) -> usize {
    number(bytes, POINTS_OFFSET_AT, 4).unwrap_or(bytes.len())
}

/// How the points are compressed, if they are, in a form that the decompressor can be given.
pub fn compression(bytes: &[u8], point_count: u64) -> Outcome<Option<LazVlr>> {
    let field = |at, size| number(bytes, at, size).ok_or("the header is cut short");
    let (format, point_size) = (field(POINT_FORMAT_AT, 1)?, field(POINT_SIZE_AT, 2)?);
    if format < COMPRESSED_FLAG {
        return Ok(None);
    }
    let (format, points_at) = (format % 64, points_offset(bytes));
    let record = records(bytes)?.into_iter().find(|record| (record.user, record.id) == LASZIP_RECORD);
    let content = record.ok_or("it does not say how it is compressed")?.content;
    let laszip = LazVlr::from_buffer(&bytes[content.clone()]).map_err(|error| error.to_string())?;
    let compressor = field(content.start, 2)?;
    let extra_bytes = POINT_SIZES.get(format).and_then(|&plain| point_size.checked_sub(plain));
    let extra_bytes = extra_bytes.filter(|&extra| extra <= MAX_EXTRA_BYTES).ok_or("its points are of no known size")?;
    if !fits_format(&laszip, format, extra_bytes) || (compressor == LAYERED) != (format >= 6) {
        return Err("its compression does not fit its points".into());
    }
    if compressor == POINTWISE {
        // The oldest files have no chunks, and say so by a size of zero, which the crate takes for chunks of any size.
        let mut record = bytes[content].to_vec();
        record[CHUNK_SIZE_AT..][..4].copy_from_slice(&i32::MAX.to_le_bytes());
        return LazVlr::from_buffer(record).map(Some).map_err(|error| error.to_string());
    }
    // The points begin with the chunk table's offset. A writer that cannot seek puts it at the file's end.
    let table_at = number(bytes, points_at, 8).filter(|&at| at > points_at && at < usize::MAX);
    let table_at = table_at.map_or_else(|| field(bytes.len() - 8, 8), Ok)?;
    if table_at.checked_add(4).and_then(|at| number(bytes, at, 4)) > Some(bytes.len()) {
        return Err(TOO_LARGE.into());
    }
    let mut file = Cursor::new(bytes);
    file.set_position(points_at as u64);
    let table = ChunkTable::read_from(&mut file, &laszip).ok();
    let counts: Option<Vec<u64>> = table.map(|table| table.as_ref().iter().map(|chunk| chunk.point_count).collect());
    let is_whole = |counts: &Vec<u64>| {
        !counts.contains(&0) && counts.iter().map(|&it| u128::from(it)).sum::<u128>() >= point_count.into()
    };
    if laszip.uses_variable_size_chunks() && !counts.as_ref().is_some_and(is_whole) && point_count > 0 {
        return Err("its chunks hold fewer points than its header says".into());
    }
    if compressor == LAYERED {
        let counts = counts.filter(|_| laszip.uses_variable_size_chunks());
        let chunks = match counts {
            Some(counts) => counts.len(),
            None => point_count.div_ceil(laszip.chunk_size().into()) as usize,
        };
        pass_over_layers(bytes, points_at + 8, chunks, point_size, LAYERS[format - 6] + extra_bytes)
            .ok_or(TOO_LARGE)?;
    }
    Ok(Some(laszip))
}

fn fits_format(laszip: &LazVlr, format: usize, extra_bytes: usize) -> bool {
    let usual = LazItemRecordBuilder::default_for_point_format_id(format as u8, extra_bytes as u16).unwrap_or_default();
    let parts = |items: &[laz::LazItem]| items.iter().map(|item| (item.item_type(), item.size())).collect::<Vec<_>>();
    let versions = if format >= 6 { 3..=4 } else { 1..=2 };
    !usual.is_empty()
        && parts(&usual) == parts(laszip.items())
        && laszip.items().iter().all(|item| versions.contains(&item.version()))
}

/// A chunk holds its first point, a count, and a size for each layer. `None` if one reaches past the file's end.
fn pass_over_layers(bytes: &[u8], mut at: usize, chunks: usize, point_size: usize, layers: usize) -> Option<()> {
    for _ in 0..chunks {
        let sizes_at = at + point_size + 4;
        let layer_bytes = (0..layers).map(|layer| number(bytes, sizes_at + 4 * layer, 4)).sum::<Option<usize>>()?;
        at = Some(sizes_at + 4 * layers + layer_bytes).filter(|&end| end <= bytes.len())?;
    }
    Some(())
}
