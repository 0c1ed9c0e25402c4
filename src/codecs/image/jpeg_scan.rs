//! Counting the blocks of a JPEG scan by its code lengths alone (ITU-T T.81, annexes F and G).
//!
//! Decoders do not tell how many blocks a scan really held, which is the only sign of a hole in the file. So the
//! Huffman codes are walked here, without computing any coefficient.

use std::ops::RangeInclusive;

/// Some cameras leave a few bytes between the last block and the next marker.
const MAX_SPARE_BYTES: usize = 8;
/// The eight restart markers follow each other in a cycle.
const FIRST_RESTART_MARKER: u8 = 0xd0;

/// What a scan holds of each block. Bands are of coefficients, in zigzag order.
pub enum Pass {
    Sequential,
    FirstDc,
    RefinedDc,
    FirstAc(RangeInclusive<usize>),
    RefinedAc(RangeInclusive<usize>),
}

/// A run of minimum coded units (MCUs), each with some blocks of every component in the scan.
pub struct Scan {
    pub pass: Pass,
    pub components: Vec<ComponentCoding>,
}

/// How many blocks a component has in each unit, and their tables.
pub struct ComponentCoding {
    pub blocks: usize,
    pub dc: HuffmanTable,
    pub ac: HuffmanTable,
}

/// Tables that are indexed by the next bits, and give the length of the code that they begin with and its symbol.
pub struct HuffmanTable {
    /// By 16 bits. It ends where the codes do.
    whole: Vec<(u8, u8)>,
    /// By `SHORT_BITS`, which stays in the cache. It ends where the codes of that length do.
    short: Vec<(u8, u8)>,
}

const SHORT_BITS: usize = 10;

impl HuffmanTable {
    /// `counts` says how many codes have each length from 1 to 16.
    pub fn new(counts: &[u8], symbols: &[u8]) -> Self {
        let lengths = (1..=16).zip(counts).flat_map(|(length, &count)| std::iter::repeat_n(length, count.into()));
        let mut table = Vec::new();
        for (length, &symbol) in lengths.zip(symbols) {
            table.resize((table.len() + (1 << (16 - length))).min(1 << 16), (length, symbol));
        }
        let by_short_bits = table.iter().copied().step_by(1 << (16 - SHORT_BITS));
        let short = by_short_bits.take_while(|&(length, _)| usize::from(length) <= SHORT_BITS).collect();
        Self { whole: table, short }
    }
}

impl Scan {
    /// Moves `data` to the scan's end; `None` unless it holds exactly one unit for each entry of `nonzero`. The passes
    /// over AC coefficients set a bit there for each coefficient that is no longer zero.
    pub fn pass_over(&self, data: &mut &[u8], nonzero: &mut [u64], restart_interval: usize) -> Option<()> {
        let interval = if restart_interval == 0 { nonzero.len() } else { restart_interval };
        for (index, units) in nonzero.chunks_mut(interval).enumerate() {
            if index > 0 {
                *data = data.strip_prefix(&[0xff, FIRST_RESTART_MARKER + ((index - 1) % 8) as u8])?;
            }
            let bytes = take_until_marker(data);
            let mut reader = BitReader { bytes: &bytes, position_bits: 0, end_of_band_run: 0 };
            for marks in units {
                for component in &self.components {
                    (0..component.blocks).try_for_each(|_| reader.block(&self.pass, component, marks))?;
                }
            }
            let spare = bytes.get(reader.position_bits.div_ceil(8)..)?;
            (spare.iter().filter(|&&byte| byte != 0).count() <= MAX_SPARE_BYTES).then_some(())?;
        }
        Some(())
    }
}

struct BitReader<'a> {
    bytes: &'a [u8],
    position_bits: usize,
    /// How many more blocks bring no new coefficient.
    end_of_band_run: usize,
}

impl BitReader<'_> {
    fn block(&mut self, pass: &Pass, component: &ComponentCoding, nonzero: &mut u64) -> Option<()> {
        match pass {
            Pass::Sequential => {
                self.symbol(&component.dc)?;
                let mut coefficient = 1;
                while coefficient < 64 {
                    match self.symbol(&component.ac)? {
                        (0, 0) => break,
                        (zeros, _) => coefficient += 1 + zeros,
                    }
                }
                (coefficient <= 64).then_some(())?;
            }
            Pass::FirstDc => _ = self.symbol(&component.dc)?,
            Pass::RefinedDc => self.position_bits += 1,
            Pass::FirstAc(band) => self.band(band, &component.ac, nonzero, 0)?,
            Pass::RefinedAc(band) => self.band(band, &component.ac, nonzero, *nonzero)?,
        }
        Some(())
    }

    /// Each coefficient in `refined` takes one bit, and does not count among the zeros before a new one.
    fn band(
        &mut self,
        band: &RangeInclusive<usize>,
        table: &HuffmanTable,
        nonzero: &mut u64,
        refined: u64,
    ) -> Option<()> {
        let is_refined = |coefficient: usize| refined >> coefficient & 1 == 1;
        let mut rest = band.clone();
        while self.end_of_band_run == 0 && !rest.is_empty() {
            let (zeros, size) = self.symbol(table)?;
            if size == 0 && zeros < 15 {
                self.end_of_band_run = (1 << zeros) + (self.peek()? >> (16 - zeros));
                self.position_bits += zeros;
                break;
            }
            let passed =
                rest.by_ref().inspect(|&coefficient| self.position_bits += usize::from(is_refined(coefficient)));
            let coefficient = passed.filter(|&coefficient| !is_refined(coefficient)).nth(zeros)?;
            *nonzero |= u64::from(size > 0) << coefficient;
        }
        if self.end_of_band_run > 0 {
            self.end_of_band_run -= 1;
            self.position_bits += rest.filter(|&coefficient| is_refined(coefficient)).count();
        }
        Some(())
    }

    /// Reads a code and passes over the value after it. Gives the count of zeros and the value's number of bits.
    #[inline]
    fn symbol(&mut self, table: &HuffmanTable) -> Option<(usize, usize)> {
        let bits = self.peek()?;
        let &(length, symbol) = table.short.get(bits >> (16 - SHORT_BITS)).or_else(|| table.whole.get(bits))?;
        self.position_bits += usize::from(length + (symbol & 15));
        Some(((symbol >> 4).into(), (symbol & 15).into()))
    }

    /// The next 16 bits.
    #[inline]
    fn peek(&self) -> Option<usize> {
        let rest = self.bytes.get(self.position_bits / 8..)?;
        let word = rest.first_chunk().copied().unwrap_or_else(|| [0, 1, 2, 3].map(|i| *rest.get(i).unwrap_or(&0)));
        Some((u32::from_be_bytes(word) << (self.position_bits % 8) >> 16) as usize)
    }
}

/// Within the data, a zero follows every 0xff. More 0xff may come before a marker.
fn take_until_marker(data: &mut &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    loop {
        let length = data.iter().position(|&byte| byte == 0xff).unwrap_or(data.len());
        bytes.extend_from_slice(data.split_off(..length).unwrap_or_default());
        match **data {
            [_, 0, ..] => {
                bytes.push(0xff);
                *data = &data[2..];
            }
            [_, 0xff, ..] | [_] => *data = &data[1..],
            _ => return bytes,
        }
    }
}
