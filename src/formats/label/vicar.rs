//! VICAR labels (JPL's "The VICAR file format").

use hopmap_data::samples::{Element, Kind, Shape};

use super::array::{Array, BAND_SEQUENTIAL, LINE_INTERLEAVED, SAMPLE_INTERLEAVED};
use super::keywords::{Keywords, take_quoted};
use super::{Label, MAX_LABEL_BYTES, too_long, unsupported};
use crate::Outcome;

pub fn read(bytes: &[u8]) -> Outcome<Label> {
    // The system items describe the array. They end where the first property or history task begins.
    let mut system = Keywords::default();
    let mut others = Keywords::default();
    let mut is_system = true;
    for (key, words) in items(bytes)? {
        is_system &= !matches!(key.as_str(), "PROPERTY" | "TASK");
        let keywords = if is_system { &mut system } else { &mut others };
        keywords.add(&key, words);
    }
    let array = array(&system);
    // A label that outgrew its place goes on after the image. It can hold the time and the special constants.
    let end = array.as_ref().ok().filter(|_| system.word("EOL") == Some("1")).and_then(|array| {
        let [slow, middle, _] = array.counts();
        record_offset(&system, system.count_or("NLB", 0).ok()?.checked_add(slow * middle)?).ok()
    });
    for (key, words) in end.and_then(|end| items(bytes.get(end..)?).ok()).unwrap_or_default() {
        others.add(&key, words);
    }
    let array = array.map(|array| Array { scaling: others.marking(&array.element), ..array });
    Ok(Label { data_file: None, time: others.exposure().stamp(), array })
}

fn array(system: &Keywords) -> Outcome<Array> {
    let symbol = |key, default: &str| system.symbol(key).unwrap_or(default.into());
    for (key, plain) in [("TYPE", "IMAGE"), ("COMPRESS", "NONE")] {
        if symbol(key, plain) != plain {
            return Err(unsupported(format!("VICAR {key}='{:.40}'", symbol(key, plain))));
        }
    }
    let order = match symbol("ORG", "BSQ").as_str() {
        "BSQ" => BAND_SEQUENTIAL,
        "BIL" => LINE_INTERLEAVED,
        "BIP" => SAMPLE_INTERLEAVED,
        other => return Err(unsupported(format!("VICAR ORG='{other:.40}'"))),
    };
    let shape = Shape::new(system.count("NS")?, system.count("NL")?, system.count_or("NB", 1)?)?;
    let element = element(&symbol("FORMAT", "BYTE"), &symbol("INTFMT", "LOW"), &symbol("REALFMT", "VAX"))?;
    let prefix = system.count_or("NBB", 0)?;
    let offset = record_offset(system, system.count_or("NLB", 0)?)?.saturating_add(prefix);
    let array = Array::dense(shape, element, order, offset);
    // A record is one run along the fastest axis, after its prefix.
    let gap = system.count("RECSIZE")?.checked_sub(array.counts()[2] * element.bytes()).filter(|&gap| gap >= prefix);
    Ok(Array { gaps: [0, gap.ok_or("the label's RECSIZE is too small for the image's size")?], ..array })
}

fn record_offset(system: &Keywords, record: usize) -> Outcome<usize> {
    Ok(system.count("RECSIZE")?.saturating_mul(record).saturating_add(system.count("LBLSIZE")?))
}

fn element(format: &str, integers: &str, reals: &str) -> Outcome<Element> {
    let (kind, bits) = match format {
        "BYTE" => (Kind::Unsigned, 8),
        "HALF" | "WORD" => (Kind::Signed, 16),
        "FULL" | "LONG" => (Kind::Signed, 32),
        "REAL" => (Kind::Real, 32),
        "DOUB" => (Kind::Real, 64),
        _ => return Err(unsupported(format!("VICAR FORMAT='{format:.40}'"))),
    };
    let (key, host) = if kind == Kind::Real { ("REALFMT", reals) } else { ("INTFMT", integers) };
    let element = match host {
        "HIGH" | "IEEE" => Element::new(kind, bits, true),
        "LOW" | "RIEEE" => Element::new(kind, bits, false),
        _ => None,
    };
    element.ok_or_else(|| unsupported(format!("VICAR {key}='{host:.40}'")))
}

/// Reads each key and its words. The first item gives the label's size; a zero byte may end it sooner.
fn items(bytes: &[u8]) -> Outcome<Vec<(String, Vec<String>)>> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(64)]);
    let size = take_item(&mut start.as_ref()).filter(|(key, _)| key == "LBLSIZE");
    let size: usize = size.and_then(|(_, words)| words.first()?.parse().ok()).ok_or("the label lacks LBLSIZE")?;
    if size > MAX_LABEL_BYTES {
        return Err(too_long());
    }
    let label = bytes.get(..size).ok_or("the label is cut short")?;
    let text = String::from_utf8_lossy(label.split(|&byte| byte == 0).next().unwrap_or_default());
    let mut rest = text.as_ref();
    Ok(std::iter::from_fn(|| take_item(&mut rest)).collect())
}

fn take_item(text: &mut &str) -> Option<(String, Vec<String>)> {
    let (key, mut rest) = text.split_once('=')?;
    let is_list = rest.trim_start().starts_with('(');
    let mut words = Vec::new();
    loop {
        rest = rest.trim_start_matches([' ', '(', ',']);
        if let Some(quoted) = rest.strip_prefix('\'') {
            let word;
            (word, rest) = take_quoted(quoted)?;
            words.push(word);
        } else {
            let word;
            (word, rest) = rest.split_at(rest.find([' ', ',', ')', '\0']).unwrap_or(rest.len()));
            if word.is_empty() {
                break;
            }
            words.push(word.to_owned());
        }
        if !is_list {
            break;
        }
    }
    *text = rest.strip_prefix(')').unwrap_or(rest);
    Some((key.trim().to_owned(), words))
}
