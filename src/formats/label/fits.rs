//! The first image of a FITS file (FITS Standard 4.0, sections 3 to 5, 7.1 and 9).

use chrono::{DateTime, Utc};
use hopmap_data::samples::{Element, Kind, Scaling, Shape};

use super::array::{Array, BAND_SEQUENTIAL};
use super::keywords::{Keywords, take_quoted};
use super::{Exposure, Label, MAX_LABEL_BYTES, Stamp, too_long, unsupported};
use crate::Outcome;
use crate::time::parse_utc;

const BLOCK_BYTES: usize = 2880;
const CARD_BYTES: usize = 80;
const MJD_OF_1970: f64 = 40_587.0;

pub fn read(bytes: &[u8]) -> Outcome<Label> {
    let mut start = 0;
    let mut time = Stamp::default();
    while start < bytes.len() {
        let (header, length) = header(&bytes[start..])?;
        let offset = start + length;
        let axes = axes(&header)?;
        // An extension without a time of its own has the primary header's.
        time = Some(stamp(&header)).filter(|stamp| stamp.utc.is_some()).unwrap_or(time);
        if header.word("ZIMAGE") == Some("T") {
            return Ok(Label { data_file: None, time, array: Err(unsupported("tile-compressed FITS")) });
        }
        if axes.len() >= 2 && !axes.contains(&0) && matches!(header.word("XTENSION"), None | Some("IMAGE")) {
            return Ok(Label { data_file: None, time, array: array(&header, &axes, offset) });
        }
        start = data_bytes(&header, &axes)?.div_ceil(BLOCK_BYTES).saturating_mul(BLOCK_BYTES).saturating_add(offset);
    }
    Err("the FITS file holds no image, or is cut short".into())
}

/// Reads a header, and gives its length in bytes too.
fn header(bytes: &[u8]) -> Outcome<(Keywords, usize)> {
    let mut keywords = Keywords::default();
    for (index, card) in bytes[..bytes.len().min(MAX_LABEL_BYTES)].chunks_exact(CARD_BYTES).enumerate() {
        let key = String::from_utf8_lossy(card[..8].trim_ascii());
        if key == "END" {
            return Ok((keywords, ((index + 1) * CARD_BYTES).next_multiple_of(BLOCK_BYTES)));
        }
        let Some(value) = card[8..].strip_prefix(b"=") else { continue };
        let value = String::from_utf8_lossy(value.trim_ascii());
        let word = match value.strip_prefix('\'') {
            Some(quoted) => take_quoted(quoted).map(|(word, _)| word),
            None => value.split('/').next().map(str::to_owned),
        };
        keywords.add(&key, word.into_iter().collect());
    }
    Err(if bytes.len() > MAX_LABEL_BYTES { too_long() } else { "the FITS header is cut short".into() })
}

/// The length of each axis, from the fastest to the slowest.
fn axes(header: &Keywords) -> Outcome<Vec<usize>> {
    (1..=header.count("NAXIS")?).map(|axis| header.count(&format!("NAXIS{axis}"))).collect()
}

fn bits(header: &Keywords) -> Outcome<i16> {
    header.word("BITPIX").and_then(|word| word.parse().ok()).ok_or_else(|| "the label lacks BITPIX".into())
}

fn data_bytes(header: &Keywords, axes: &[usize]) -> Outcome<usize> {
    let elements = axes.iter().copied().reduce(usize::saturating_mul).unwrap_or(0);
    let in_group = elements.saturating_add(header.count_or("PCOUNT", 0)?);
    Ok(in_group.saturating_mul(header.count_or("GCOUNT", 1)?).saturating_mul((bits(header)?.unsigned_abs() / 8).into()))
}

fn array(header: &Keywords, axes: &[usize], offset: usize) -> Outcome<Array> {
    if axes.iter().skip(3).any(|&count| count > 1) {
        return Err(unsupported(format!("a FITS array of {} axes", axes.len())));
    }
    let shape = Shape::new(axes[0], axes[1], axes.get(2).copied().unwrap_or(1))?;
    let bits = bits(header)?;
    let kind = match bits {
        ..0 => Kind::Real,
        8 => Kind::Unsigned,
        _ => Kind::Signed,
    };
    let element = Element::new(kind, bits.unsigned_abs().into(), true)
        .ok_or_else(|| unsupported(format!("FITS BITPIX = {bits}")))?;
    let scaling = Scaling {
        gain: header.number("BSCALE").unwrap_or(1.0),
        offset: header.number("BZERO").unwrap_or(0.0),
        no_data: header.number("BLANK").filter(|_| kind != Kind::Real).into_iter().collect(),
        ..Scaling::default()
    };
    let is_stored_scaled = scaling != Scaling::default();
    Ok(Array { scaling, is_stored_scaled, ..Array::dense(shape, element, BAND_SEQUENTIAL, offset) })
}

fn stamp(header: &Keywords) -> Stamp {
    // Other time scales are up to 70 s off, which could not be told from a wait after launch.
    if !matches!(header.symbol("TIMESYS").as_deref(), None | Some("UTC" | "UT" | "GMT")) {
        return Stamp::default();
    }
    let instant = |suffix: &str| {
        header.utc(&format!("DATE-{suffix}")).or_else(|| from_mjd(header.number(&format!("MJD-{suffix}"))?))
    };
    let in_two_parts = || parse_utc(&format!("{}T{}", header.word("DATE-OBS")?, header.word("TIME-OBS")?)).ok();
    let exposure = Exposure {
        middle: instant("AVG"),
        start: instant("BEG").or_else(in_two_parts).or_else(|| instant("OBS")),
        stop: instant("END"),
        duration_s: ["XPOSURE", "EXPTIME"].into_iter().find_map(|key| header.number(key)),
        ..Exposure::default()
    };
    exposure.stamp()
}

fn from_mjd(days: f64) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp_micros(((days - MJD_OF_1970) * 86_400e6).round() as i64)
}
