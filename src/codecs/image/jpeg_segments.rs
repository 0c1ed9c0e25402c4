//! Whether a JPEG is all there (ITU-T T.81, annex B).
//!
//! JPEG has no checksum, and even a strict decoder makes pixels of a file that lost packets or was closed after a
//! cut. But such a file lacks a scan, or has one that no longer holds exactly its number of blocks.

use std::collections::BTreeMap;

use hopmap_data::samples::Shape;
use hopmap_formats::Outcome;

use super::jpeg_scan::{ComponentCoding, HuffmanTable, Pass, Scan};
use super::unsupported;

const CUT_SHORT: &str = "the JPEG is cut short";
const DAMAGED: &str = "the JPEG is damaged: part of its data is lost or overwritten";
/// Encoders write about ten.
const MAX_SCANS: usize = 100;

// These are the markers' second bytes, from table B.1.
const BASELINE_FRAME: u8 = 0xc0;
const PROGRESSIVE_FRAME: u8 = 0xc2;
const HUFFMAN_TABLES: u8 = 0xc4;
const END_OF_IMAGE: u8 = 0xd9;
const START_OF_SCAN: u8 = 0xda;
const RESTART_INTERVAL: u8 = 0xdd;

pub fn shape_of(bytes: &[u8]) -> Option<Shape> {
    let mut rest = &bytes[2..];
    let mut segments = std::iter::from_fn(|| take_segment(&mut rest).ok()?);
    let (_, content) = segments.find(|(marker, _)| (BASELINE_FRAME..=PROGRESSIVE_FRAME).contains(marker))?;
    Frame::new(content, false).ok().map(|frame| frame.shape)
}

pub fn lacks_code_tables(bytes: &[u8]) -> bool {
    let mut rest = &bytes[2..];
    let mut markers = std::iter::from_fn(|| take_segment(&mut rest).ok()?).map(|(marker, _)| marker);
    markers.find(|marker| [HUFFMAN_TABLES, START_OF_SCAN].contains(marker)) == Some(START_OF_SCAN)
}

/// Checks that the scans bring every bit of every block, and gives the image's size, which is within the limits.
pub fn check_whole(bytes: &[u8]) -> Outcome<Shape> {
    let mut rest = &bytes[2..];
    let mut frame = None;
    let mut scans = 0;
    let mut tables = Tables::default();
    while let Some((marker, content)) = take_segment(&mut rest)? {
        match marker {
            BASELINE_FRAME..=PROGRESSIVE_FRAME if frame.is_none() => {
                frame = Some(Frame::new(content, marker == PROGRESSIVE_FRAME)?)
            }
            BASELINE_FRAME..=PROGRESSIVE_FRAME => return Err(DAMAGED.into()),
            0xc3 | 0xc5..=0xc7 | 0xc9..=0xcb | 0xcd..=0xcf | 0xf7 if frame.is_none() => {
                return Err(unsupported("a lossless, hierarchical or arithmetic-coded JPEG"));
            }
            HUFFMAN_TABLES => tables.add_huffman_tables(content).ok_or(DAMAGED)?,
            RESTART_INTERVAL => tables.restart_interval = content.first_chunk().map_or(0, |&pair| big_endian(pair)),
            START_OF_SCAN => {
                scans += 1;
                let frame = frame.as_mut().filter(|_| scans <= MAX_SCANS);
                let failure = |rest: &[u8]| if rest.is_empty() { CUT_SHORT } else { DAMAGED };
                frame
                    .and_then(|frame| frame.pass_over_scan(content, &tables, &mut rest))
                    .ok_or_else(|| failure(rest))?;
            }
            _ => {}
        }
    }
    let is_whole = |frame: &Frame| frame.components.iter().all(|component| component.bits_left == [Some(0); 64]);
    frame.filter(is_whole).map(|frame| frame.shape).ok_or_else(|| DAMAGED.into())
}

/// The next marker and its content; `None` at the end of the image. Whole segments are taken, since one may hold a
/// thumbnail with markers of its own.
fn take_segment<'a>(rest: &mut &'a [u8]) -> Outcome<Option<(u8, &'a [u8])>> {
    loop {
        match **rest {
            [0xff, END_OF_IMAGE, ..] => return Ok(None),
            [0xff, marker @ (0xc0..=0xcf | 0xda..=0xfe), high, low, ..] => {
                let segment = rest.split_off(..2 + big_endian([high, low])).ok_or(CUT_SHORT)?;
                return Ok(Some((marker, segment.get(4..).ok_or(DAMAGED)?)));
            }
            _ => *rest = rest.get(1..).ok_or(CUT_SHORT)?,
        }
    }
}

fn big_endian(pair: [u8; 2]) -> usize {
    u16::from_be_bytes(pair).into()
}

#[derive(Default)]
struct Tables<'a> {
    /// The Huffman tables by class and number: how many codes have each length, and their symbols.
    codes: BTreeMap<u8, (&'a [u8], &'a [u8])>,
    restart_interval: usize,
}

impl<'a> Tables<'a> {
    fn add_huffman_tables(&mut self, mut content: &'a [u8]) -> Option<()> {
        while let Some(&name) = content.split_off_first() {
            let counts = content.split_off(..16)?;
            let symbols = content.split_off(..counts.iter().map(|&count| usize::from(count)).sum())?;
            self.codes.insert(name, (counts, symbols));
        }
        Some(())
    }

    fn huffman_table(&self, name: u8) -> HuffmanTable {
        let (counts, symbols) = self.codes.get(&name).copied().unwrap_or_default();
        HuffmanTable::new(counts, symbols)
    }
}

struct Frame {
    shape: Shape,
    is_progressive: bool,
    components: Vec<Component>,
}

struct Component {
    id: u8,
    /// How many blocks it has across and down in a unit of all components.
    sampling: [usize; 2],
    /// For each coefficient, the low bits that later scans must bring; `None` before its first.
    bits_left: [Option<u8>; 64],
    /// For each block, which coefficients are not zero so far.
    nonzero: Vec<u64>,
}

impl Frame {
    fn new(content: &[u8], is_progressive: bool) -> Outcome<Self> {
        let (&[bits, h1, h0, w1, w0, count], listed) = content.split_first_chunk().ok_or(DAMAGED)?;
        if bits != 8 {
            return Err(unsupported(format!("a {bits}-bit JPEG")));
        }
        let component = |&[id, sampling, _]: &[u8; 3]| Component {
            id,
            sampling: [sampling >> 4, sampling & 15].map(usize::from),
            bits_left: [None; 64],
            nonzero: Vec::new(),
        };
        let components: Vec<_> = listed.as_chunks().0.iter().map(component).collect();
        if components.len() != usize::from(count) || components.iter().any(|one| one.sampling.contains(&0)) {
            return Err(DAMAGED.into());
        }
        Ok(Self {
            shape: Shape::new(big_endian([w1, w0]), big_endian([h1, h0]), count.into())?,
            is_progressive,
            components,
        })
    }

    /// Moves `data` past a scan. `None` unless it follows on from the earlier scans and holds exactly its blocks.
    fn pass_over_scan(&mut self, header: &[u8], tables: &Tables, data: &mut &[u8]) -> Option<()> {
        let (selectors, &[first, last, bits]) = header.get(1..)?.split_last_chunk()?;
        let (first, last, bits) = if self.is_progressive { (first, last, bits) } else { (0, 63, 0) };
        let band = usize::from(first)..=usize::from(last);
        // Successive approximation: the high half says how many low bits were lacking before, the low half after.
        let bits_before = Some(bits >> 4).filter(|&bits| bits > 0);
        let selectors: &[[u8; 2]] = selectors.as_chunks().0;
        let mut codings = Vec::new();
        let mut last_index = None;
        for &[id, codes] in selectors {
            let index = self.components.iter().position(|component| component.id == id)?;
            let component = &mut self.components[index];
            let bits_left = component.bits_left.get_mut(band.clone()).filter(|band| !band.is_empty())?;
            if bits_left.iter().any(|&left| left != bits_before) {
                return None;
            }
            bits_left.fill(Some(bits & 15));
            let blocks = if selectors.len() == 1 { 1 } else { component.sampling.iter().product() };
            codings.push(ComponentCoding {
                blocks,
                dc: tables.huffman_table(codes >> 4),
                ac: tables.huffman_table(0x10 | codes & 15),
            });
            last_index = Some(index);
        }
        // Motion JPEG leaves out its code tables, so its blocks cannot be counted here.
        if tables.codes.is_empty() {
            return Some(());
        }
        let units = self.units(if selectors.len() == 1 { self.components[last_index?].sampling } else { [1, 1] });
        let pass = match (self.is_progressive, first, bits_before) {
            (false, ..) => Pass::Sequential,
            (true, 0, None) => Pass::FirstDc,
            (true, 0, Some(_)) => Pass::RefinedDc,
            (true, _, None) => Pass::FirstAc(band),
            (true, _, Some(_)) => Pass::RefinedAc(band),
        };
        let nonzero = &mut self.components[last_index?].nonzero;
        nonzero.resize(nonzero.len().max(units), 0);
        Scan { pass, components: codings }.pass_over(data, &mut nonzero[..units], tables.restart_interval)
    }

    /// How many blocks a component with this sampling has.
    fn units(&self, sampling: [usize; 2]) -> usize {
        let along = |axis: usize, side_px: usize| {
            let finest = self.components.iter().map(|component| component.sampling[axis]).fold(1, usize::max);
            (side_px * sampling[axis]).div_ceil(8 * finest)
        };
        along(0, self.shape.width) * along(1, self.shape.height)
    }
}
