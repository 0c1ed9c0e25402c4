//! LAS and LAZ clouds. Only positions and colours are kept.
//!
//! The las crate does the coding. It gets a check of sizes first, since its decompressor believes whatever a damaged
//! file states.

use std::io::Cursor;

use chrono::NaiveDate;
use las::point::Format;
use las::{
    Builder, Color, Header, LazParallelism, Point, PointDataBuilder, Reader, ReaderOptions, Transform, Vector, Writer,
};
use nalgebra::Point3;

use super::crs::Crs;
use super::{Outcome, SITE_CRS_NAME};
use crate::data::cloud::Cloud;

const WKT_RECORD: u16 = 2112;
const GEOTIFF_RECORDS: [u16; 3] = [34735, 34736, 34737];
const EIGHT_TO_SIXTEEN_BITS: u16 = 257;
const FINEST_STEP_M: f64 = 1e-4;
/// Points are read this many at a time, so that a header that overstates their number takes no memory.
const BATCH_POINTS: usize = 500_000;

pub fn site_wkt() -> String {
    format!(
        "LOCAL_CS[\"{SITE_CRS_NAME}\",LOCAL_DATUM[\"Site\",32767],UNIT[\"metre\",1],AXIS[\"X\",EAST],AXIS[\"Y\",NORTH]]"
    )
}

/// Writes compressed LAS 1.4 in point format 7. The cloud's parts need not be in memory together.
pub fn encode_parts(parts: impl Iterator<Item = Cloud> + Clone, wkt: &str) -> Outcome<Vec<u8>> {
    let mut bounds: Option<(Point3<f64>, Point3<f64>)> = None;
    for point in parts.clone().flat_map(|part| part.points) {
        if !point.iter().all(|value| value.is_finite()) {
            return Err("LAZ cannot hold a point that is not finite".into());
        }
        bounds = Some(bounds.map_or((point, point), |(low, high)| (low.inf(&point), high.sup(&point))));
    }
    header_for(bounds.unwrap_or_default(), wkt)
        .and_then(|header| write(parts, header))
        .map_err(|error| error.to_string())
}

#[cfg(test)]
pub fn encode_laz(cloud: &Cloud) -> Outcome<Vec<u8>> {
    encode_parts([cloud.clone()].into_iter(), &site_wkt())
}

pub fn decode(bytes: &[u8]) -> Outcome<Cloud> {
    if overstates_a_size(bytes) == Some(true) {
        return Err("the LAS file is damaged or cut short (a chunk is larger than the file)".into());
    }
    read(bytes).map_err(|error| format!("the LAS file is damaged or cut short ({error})"))
}

/// The coordinate system that the header states; its text counts before its GeoTIFF keys.
pub fn decode_crs(bytes: &[u8]) -> Option<Crs> {
    let header = Header::new(Cursor::new(bytes)).ok()?;
    let record = |id: u16| {
        let found = header.all_vlrs().find(|vlr| vlr.user_id == "LASF_Projection" && vlr.record_id == id);
        found.map_or(&[][..], |vlr| &vlr.data)
    };
    let text = |id: u16| {
        let letter = |&byte: &u8| if byte.is_ascii() { char::from(byte) } else { '?' };
        record(id).iter().map(letter).collect::<String>().trim_end_matches('\0').replace('\0', "|")
    };
    if text(WKT_RECORD).contains('[') {
        return Some(Crs::from_wkt(&text(WKT_RECORD)));
    }
    let [keys, doubles, ascii] = GEOTIFF_RECORDS;
    let keys: Vec<u16> = record(keys).as_chunks().0.iter().map(|&word| u16::from_le_bytes(word)).collect();
    let doubles = record(doubles).as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect();
    Crs::from_keys(&keys, doubles, text(ascii))
}

fn write(parts: impl Iterator<Item = Cloud>, header: Header) -> las::Result<Vec<u8>> {
    let mut writer = Writer::new(Cursor::new(Vec::new()), header)?;
    for part in parts.filter(|part| !part.is_empty()) {
        let records = (0..part.len()).map(|i| record(&part, i));
        writer.write_points(&PointDataBuilder::new().for_header(writer.header()).build_from_points(records)?)?;
    }
    Ok(writer.into_inner()?.into_inner())
}

fn header_for((low, high): (Point3<f64>, Point3<f64>), wkt: &str) -> las::Result<Header> {
    let mut builder = Builder::from((1, 4));
    builder.point_format = Format { is_compressed: true, ..Format::new(7)? };
    builder.generating_software = "hopmap".into();
    // The date is fixed, so that the same cloud gives the same bytes.
    builder.date = NaiveDate::from_ymd_opt(2000, 1, 1);
    let [x, y, z] = [0, 1, 2].map(|axis| transform_for(low[axis], high[axis]));
    builder.transforms = Vector { x, y, z };
    let mut header = builder.into_header()?;
    header.set_wkt_crs(format!("{wkt}\0").into_bytes())?;
    Ok(header)
}

/// An offset amid the values, and the finest decimal step at which they all fit into 32 bits.
fn transform_for(low: f64, high: f64) -> Transform {
    let mut scale = FINEST_STEP_M;
    while (high - low) / scale > 4e9 {
        scale *= 10.0;
    }
    Transform { scale, offset: low.midpoint(high).round() }
}

fn record(cloud: &Cloud, index: usize) -> Point {
    let point = cloud.points[index];
    let [red, green, blue] =
        cloud.colours.as_ref().map_or([0; 3], |all| all[index].map(|value| u16::from(value) * EIGHT_TO_SIXTEEN_BITS));
    Point {
        x: point.x,
        y: point.y,
        z: point.z,
        return_number: 1,
        number_of_returns: 1,
        gps_time: Some(0.0),
        color: Some(Color { red, green, blue }),
        ..Point::default()
    }
}

/// The decompressor takes memory by the sizes that a LAZ file states, so they are held against the file's own first.
/// `None` for a file whose sizes cannot be followed, such as one that is not compressed.
fn overstates_a_size(bytes: &[u8]) -> Option<bool> {
    const POINTS_OFFSET_AT: usize = 96;
    const POINT_FORMAT_AT: usize = 104;
    const POINT_SIZE_AT: usize = 105;
    const COMPRESSED_FLAG: usize = 128;
    /// The size of a point without extra bytes, and its number of compressed layers, for point formats 6 to 10.
    const LAYERED_FORMATS: [(usize, usize); 5] = [(30, 9), (36, 10), (38, 11), (59, 10), (67, 12)];

    let number = |at: usize, size: usize| {
        let digits = bytes.get(at..at.checked_add(size)?)?;
        Some(digits.iter().rfold(0, |sum: usize, &digit| sum << 8 | usize::from(digit)))
    };
    let points_at = number(POINTS_OFFSET_AT, 4)?;
    let format = number(POINT_FORMAT_AT, 1).filter(|format| *format >= COMPRESSED_FLAG)? % 64;
    let point_size = number(POINT_SIZE_AT, 2)?;
    // The points begin with the chunk table's offset. A writer that cannot seek puts it at the file's end.
    let table_at =
        number(points_at, 8).filter(|&at| at > points_at && at < usize::MAX).or(number(bytes.len() - 8, 8))?;
    let chunk_count = table_at.checked_add(4).and_then(|at| number(at, 4));
    if chunk_count > Some(bytes.len()) {
        return Some(true);
    }
    // From format 6 on, a chunk holds its first point, a count, and a size for each layer and extra byte.
    let (plain_size, plain_layers) = *LAYERED_FORMATS.get(format.checked_sub(6)?)?;
    let layers = plain_layers + point_size.checked_sub(plain_size)?;
    let mut chunk_at = points_at + 8;
    while chunk_at + point_size < table_at {
        let sizes_at = chunk_at + point_size + 4;
        let layer_bytes = (0..layers).map(|layer| number(sizes_at + 4 * layer, 4)).sum::<Option<usize>>()?;
        chunk_at = sizes_at + 4 * layers + layer_bytes;
        if chunk_at > bytes.len() {
            return Some(true);
        }
    }
    Some(false)
}

fn read(bytes: &[u8]) -> las::Result<Cloud> {
    // The parallel reader panics on some damaged files.
    let options = ReaderOptions::default().with_laz_parallelism(LazParallelism::No);
    let mut reader = Reader::with_options(Cursor::new(bytes.to_vec()), options)?;
    let mut points = Vec::new();
    let mut colours = Vec::new();
    loop {
        let batch = reader.read_points(BATCH_POINTS as u64)?;
        if batch.is_empty() {
            return Ok(Cloud { points, colours: eight_bit_colours(&colours), ..Cloud::default() });
        }
        points.extend(batch.x().zip(batch.y()).zip(batch.z()).map(|((x, y), z)| Point3::new(x, y, z)));
        colours.extend(batch.rgb().into_iter().flatten().map(<[u16; 3]>::from));
    }
}

/// The standard asks for 16 bits, but many writers store 8. All black means that there are no colours.
fn eight_bit_colours(colours: &[[u16; 3]]) -> Option<Vec<[u8; 3]>> {
    let shift = match colours.as_flattened().iter().max()? {
        0 => return None,
        1..=255 => 0,
        _ => 8,
    };
    Some(colours.iter().map(|rgb| rgb.map(|value| (value >> shift) as u8)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distant_cloud() -> Cloud {
        let points = (0..300).map(f64::from).map(|i| Point3::new(393_776.913 + i.sin(), 3_689_073.9 - i, 0.01 * i));
        Cloud {
            points: points.collect(),
            colours: Some((0..300).map(|i| [i as u8, 0, 255]).collect()),
            ..Cloud::default()
        }
    }

    #[test]
    fn distant_points_come_back_within_a_tenth_of_a_millimetre() {
        let cloud = distant_cloud();
        let back = decode(&encode_laz(&cloud).unwrap()).unwrap();
        assert_eq!(back.colours, cloud.colours);
        assert!(back.points.iter().zip(&cloud.points).all(|(a, b)| (a - b).norm() < 1e-4));
    }

    #[test]
    fn the_header_is_version_1_4_with_a_local_system_and_a_fixed_date() {
        let reader = Reader::new(Cursor::new(encode_laz(&distant_cloud()).unwrap())).unwrap();
        let header = reader.header();
        assert_eq!(header.version(), las::Version::new(1, 4));
        assert!(header.point_format().is_compressed && header.point_format().is_extended && header.has_wkt_crs());
        assert_eq!(header.date(), NaiveDate::from_ymd_opt(2000, 1, 1));
    }

    #[test]
    fn the_coordinate_system_is_read_from_the_header() {
        let crs = decode_crs(&encode_laz(&distant_cloud()).unwrap()).unwrap();
        assert!(crs.ascii.contains(SITE_CRS_NAME) && crs.expect_metres().is_ok());
    }

    #[test]
    fn empty_and_very_wide_clouds_are_written() {
        assert_eq!(decode(&encode_laz(&Cloud::default()).unwrap()).unwrap(), Cloud::default());
        let wide = Cloud { points: vec![Point3::new(-1e6, 0.0, 0.0), Point3::new(1e6, 0.0, 0.0)], ..Cloud::default() };
        assert!((decode(&encode_laz(&wide).unwrap()).unwrap().points[1].x - 1e6).abs() < 1e-3);
    }

    #[test]
    fn a_cut_file_and_a_nan_are_refused() {
        let bytes = encode_laz(&distant_cloud()).unwrap();
        assert!([100, 400, bytes.len() / 2].iter().all(|&length| decode(&bytes[..length]).is_err()));
        assert!(encode_laz(&Cloud { points: vec![Point3::new(f64::NAN, 0.0, 0.0)], ..Cloud::default() }).is_err());
    }

    #[test]
    fn a_damaged_size_is_refused_before_memory_is_taken() {
        let points = (0..60_000).map(|i| Point3::new(f64::from(i), 0.0, 0.0)).collect();
        let bytes = encode_laz(&Cloud { points, ..Cloud::default() }).unwrap();
        assert_eq!(overstates_a_size(&bytes), Some(false));
        let word = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
        let (first_layer_size, chunk_count) = (word(96) + 8 + 36 + 4, word(word(96)) + 4);
        for at in [first_layer_size, chunk_count] {
            let mut damaged = bytes.clone();
            damaged[at + 3] = 0xf0;
            assert!(decode(&damaged).unwrap_err().contains("larger than the file"));
        }
    }
}
