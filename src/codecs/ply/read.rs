//! Reading vertices. The PLY crate parses the header and binary rows with lists. Other rows are read here, because
//! the crate takes most of a second for a million of them, and refuses `nan` in text.

use hopmap_data::cloud::{Cloud, check_count};
use hopmap_formats::{FORMAT_VERSION, Outcome};
use nalgebra::{Point3, Vector3};
use ply_rs_bw::parser::{ParseError, Parser, Reader};
use ply_rs_bw::ply::{DefaultElement, ElementDef, Encoding, Header, Property, PropertyType, ScalarType};

use super::{COLOUR, FULL_ROW_BYTES, HEIGHT_SIGMA, NORMAL, POSITION};

pub fn decode(bytes: &[u8]) -> Outcome<Cloud> {
    let (header, body) = split_header(bytes)?;
    check_version(&header)?;
    let vertex = header.elements.get("vertex").ok_or("the PLY file has no `vertex` element")?;
    if vertex.count > body.len() {
        return Err(cut_short(vertex));
    }
    check_count(vertex.count as u64)?;
    let mut builder = CloudBuilder::new(vertex)?;
    let earlier = header.elements.values().take_while(|element| element.name != vertex.name);
    if header.encoding == Encoding::Ascii {
        let skipped_rows = earlier.fold(0, |rows, element| element.count.saturating_add(rows));
        read_text_rows(body, skipped_rows, vertex, &mut builder)?;
    } else {
        read_binary_rows(body, &header, earlier, vertex, &mut builder)?;
    }
    Ok(builder.cloud)
}

pub(super) fn split_header(bytes: &[u8]) -> Outcome<(Header, &[u8])> {
    let mut length = 0;
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n').inspect(|line| length += line.len());
    lines.find(|line| line.trim_ascii() == b"end_header").ok_or("the PLY header has no `end_header`")?;
    // Comments come in any encoding.
    let text: String = String::from_utf8_lossy(&bytes[..length]).lines().enumerate().map(with_plain_name).collect();
    let header = Parser::<DefaultElement>::new().read_header(&mut Reader::new(text.as_bytes())).map_err(damaged)?;
    Ok((header, &bytes[length..]))
}

/// The crate takes only letters, digits, `_` and `-` in a name, and CloudCompare's fields have brackets and dots. No
/// such property is read, so it is named by its line.
fn with_plain_name((number, line): (usize, &str)) -> String {
    let words: Vec<&str> = line.split_whitespace().collect();
    let name_at = match words[..] {
        ["property", "list", ..] => 4,
        ["property", ..] => 2,
        _ => return format!("{line}\n"),
    };
    let is_plain = |name: &str| {
        name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
    };
    match words.split_at_checked(name_at) {
        Some((kind, name @ [_, ..])) if !is_plain(&name.join(" ")) => format!("{} line_{number}\n", kind.join(" ")),
        _ => format!("{line}\n"),
    }
}

fn check_version(header: &Header) -> Outcome<()> {
    let version_in = |comment: &String| comment.strip_prefix("hopmap format_version ")?.trim().parse::<u32>().ok();
    match header.comments.iter().find_map(version_in) {
        Some(version) if version > FORMAT_VERSION => Err(format!("format_version {version} needs a newer hopmap")),
        _ => Ok(()),
    }
}

fn damaged(error: ParseError) -> String {
    format!("the PLY file is damaged ({})", error.to_string().lines().next().unwrap_or_default())
}

fn cut_short(vertex: &ElementDef) -> String {
    format!("the PLY file is cut short: its header announces {} vertices", vertex.count)
}

fn read_text_rows(body: &[u8], skipped_rows: usize, vertex: &ElementDef, builder: &mut CloudBuilder) -> Outcome<()> {
    let text = String::from_utf8_lossy(body);
    let mut lines = text.lines().filter(|line| !line.trim().is_empty()).skip(skipped_rows);
    let mut row = vec![0.0; vertex.properties.len()];
    for number in 1..=vertex.count {
        let mut words = lines.next().ok_or_else(|| cut_short(vertex))?.split_ascii_whitespace();
        for (value, property) in row.iter_mut().zip(vertex.properties.values()) {
            let parsed = words.next().and_then(|word| word.parse().ok());
            *value = parsed.ok_or_else(|| format!("vertex {number} has no number for `{}`", property.name))?;
            if matches!(property.data_type, PropertyType::List(..)) {
                words.by_ref().take(*value as usize).for_each(drop);
            }
        }
        builder.push(&row);
    }
    Ok(())
}

/// The rows of the `earlier` elements are read only to get past them.
fn read_binary_rows<'a>(
    body: &[u8],
    header: &Header,
    earlier: impl Iterator<Item = &'a ElementDef>,
    vertex: &'a ElementDef,
    builder: &mut CloudBuilder,
) -> Outcome<()> {
    let mut body = Reader::new(body);
    let mut read = |element| Parser::<DefaultElement>::new().read_payload_for_element(&mut body, element, header);
    for element in earlier.filter(|element| !element.properties.is_empty()) {
        read(element).map_err(damaged)?;
    }
    let kinds: Option<Vec<_>> = vertex.properties.values().map(|property| scalar_type(&property.data_type)).collect();
    if let Some(kinds) = kinds {
        return read_fixed_rows(body.into_inner(), header.encoding, &kinds, vertex, builder);
    }
    for row in read(vertex).map_err(damaged)? {
        builder.push(&row.values().map(number_in).collect::<Vec<_>>());
    }
    Ok(())
}

/// Reads binary rows that hold no lists, and so are all of one size.
fn read_fixed_rows(
    body: &[u8],
    encoding: Encoding,
    kinds: &[&ScalarType],
    vertex: &ElementDef,
    builder: &mut CloudBuilder,
) -> Outcome<()> {
    let rows = body.chunks_exact(kinds.iter().map(|kind| size_of_scalar(kind)).sum());
    if rows.len() < vertex.count {
        return Err(cut_short(vertex));
    }
    let is_big_endian = encoding == Encoding::BinaryBigEndian;
    if !is_big_endian && builder.is_our_layout(kinds) {
        body.as_chunks().0[..vertex.count].iter().for_each(|row| builder.push_our_layout(row));
        return Ok(());
    }
    let mut row = vec![0.0; kinds.len()];
    for mut bytes in rows.take(vertex.count) {
        for (value, kind) in row.iter_mut().zip(kinds) {
            *value = take_scalar(&mut bytes, kind, is_big_endian);
        }
        builder.push(&row);
    }
    Ok(())
}

fn scalar_type(kind: &PropertyType) -> Option<&ScalarType> {
    match kind {
        PropertyType::Scalar(kind) => Some(kind),
        PropertyType::List(..) => None,
    }
}

pub(super) fn size_of_scalar(kind: &ScalarType) -> usize {
    match kind {
        ScalarType::Char | ScalarType::UChar => 1,
        ScalarType::Short | ScalarType::UShort => 2,
        ScalarType::Int | ScalarType::UInt | ScalarType::Float => 4,
        ScalarType::Double => 8,
    }
}

#[inline]
pub(super) fn take_scalar(bytes: &mut &[u8], kind: &ScalarType, is_big_endian: bool) -> f64 {
    fn take<const N: usize>(bytes: &mut &[u8], is_big_endian: bool) -> [u8; N] {
        let mut taken = [0; N];
        taken.copy_from_slice(&bytes[..N]);
        *bytes = &bytes[N..];
        if is_big_endian {
            taken.reverse();
        }
        taken
    }
    match kind {
        ScalarType::Char => i8::from_le_bytes(take(bytes, is_big_endian)).into(),
        ScalarType::UChar => u8::from_le_bytes(take(bytes, is_big_endian)).into(),
        ScalarType::Short => i16::from_le_bytes(take(bytes, is_big_endian)).into(),
        ScalarType::UShort => u16::from_le_bytes(take(bytes, is_big_endian)).into(),
        ScalarType::Int => i32::from_le_bytes(take(bytes, is_big_endian)).into(),
        ScalarType::UInt => u32::from_le_bytes(take(bytes, is_big_endian)).into(),
        ScalarType::Float => f32::from_le_bytes(take(bytes, is_big_endian)).into(),
        ScalarType::Double => f64::from_le_bytes(take(bytes, is_big_endian)),
    }
}

fn number_in(property: &Property) -> f64 {
    match *property {
        Property::Double(value) => value,
        Property::Int(value) => value.into(),
        Property::UInt(value) => value.into(),
        _ => property.to_f32_lossy().map_or(f64::NAN, f64::from),
    }
}

/// Sorts the numbers of a row, one for each property, into a cloud's attributes.
struct CloudBuilder {
    cloud: Cloud,
    position: [usize; 3],
    normal: Option<[usize; 3]>,
    colour: Option<[usize; 3]>,
    height_sigma: Option<[usize; 1]>,
    /// The factor from a stored colour to the range 0 to 255.
    colour_gain: f64,
}

impl CloudBuilder {
    fn new(vertex: &ElementDef) -> Outcome<Self> {
        let position = columns(vertex, POSITION).ok_or("the PLY file's vertices lack `x`, `y` or `z`")?;
        let normal = columns(vertex, NORMAL).or_else(|| columns(vertex, ["normal_x", "normal_y", "normal_z"]));
        let colour =
            columns(vertex, COLOUR).or_else(|| columns(vertex, ["diffuse_red", "diffuse_green", "diffuse_blue"]));
        let height_sigma = columns(vertex, HEIGHT_SIGMA);
        let colour_gain = match colour.and_then(|[red, ..]| scalar_type(&vertex.properties[red].data_type)) {
            Some(ScalarType::Float | ScalarType::Double) => 255.0,
            Some(ScalarType::UShort) => 1.0 / 257.0,
            _ => 1.0,
        };
        let cloud = Cloud {
            points: Vec::with_capacity(vertex.count),
            normals: normal.map(|_| Vec::with_capacity(vertex.count)),
            colours: colour.map(|_| Vec::with_capacity(vertex.count)),
            height_sigmas: height_sigma.map(|_| Vec::with_capacity(vertex.count)),
            resolved_lengths: None,
        };
        Ok(Self { cloud, position, normal, colour, height_sigma, colour_gain })
    }

    /// Whether the rows are as we write a full cloud. Stages read each other's clouds many times, so that layout has a
    /// faster reader of its own.
    fn is_our_layout(&self, kinds: &[&ScalarType]) -> bool {
        use ScalarType::{Float, UChar};
        let columns = (self.position, self.normal, self.colour, self.height_sigma);
        columns == ([0, 1, 2], Some([3, 4, 5]), Some([6, 7, 8]), Some([9]))
            && matches!(kinds, [Float, Float, Float, Float, Float, Float, UChar, UChar, UChar, Float])
    }

    #[inline]
    fn push_our_layout(&mut self, row: &[u8; FULL_ROW_BYTES]) {
        let float = |at: usize| f32::from_le_bytes([row[at], row[at + 1], row[at + 2], row[at + 3]]);
        if let Cloud { points, normals: Some(normals), colours: Some(colours), height_sigmas: Some(sigmas), .. } =
            &mut self.cloud
        {
            points.push(Point3::new(float(0).into(), float(4).into(), float(8).into()));
            normals.push(unit_or_zero(Vector3::new(float(12), float(16), float(20))));
            colours.push([row[24], row[25], row[26]]);
            sigmas.push(float(27));
        }
    }

    #[inline]
    fn push(&mut self, row: &[f64]) {
        self.cloud.points.push(Point3::from(self.position.map(|column| row[column])));
        if let (Some(normals), Some(columns)) = (&mut self.cloud.normals, self.normal) {
            normals.push(unit_or_zero(Vector3::from(columns.map(|column| row[column] as f32))));
        }
        if let (Some(colours), Some(columns)) = (&mut self.cloud.colours, self.colour) {
            colours.push(columns.map(|column| (row[column] * self.colour_gain + 0.5) as u8));
        }
        if let (Some(sigmas), Some([column])) = (&mut self.cloud.height_sigmas, self.height_sigma) {
            sigmas.push(row[column] as f32);
        }
    }
}

fn columns<const N: usize>(vertex: &ElementDef, names: [&str; N]) -> Option<[usize; N]> {
    let mut columns = [0; N];
    for (column, name) in columns.iter_mut().zip(names) {
        let (index, _, property) = vertex.properties.get_full(name)?;
        *column = scalar_type(&property.data_type).and(Some(index))?;
    }
    Some(columns)
}

/// A normal that has unit length already keeps its exact bits.
fn unit_or_zero(normal: Vector3<f32>) -> Vector3<f32> {
    match normal.norm_squared() {
        0.9999..1.0001 => normal,
        square if square.is_normal() => normal / square.sqrt(),
        _ => Vector3::zeros(),
    }
}
