//! The samples of an image, from where its label says that they lie.

use hopmap_data::samples::{Kind, Samples, Scaling, Values};
use hopmap_formats::Outcome;
use hopmap_formats::label::Array;

pub fn read(array: &Array, file: &[u8]) -> Outcome<Samples> {
    let (strides, end) = array.strides().ok_or("the label describes more bytes than any file holds")?;
    if end > file.len() {
        return Err(format!("the image is cut short: its label needs {end} bytes, and there are {}", file.len()));
    }
    let (values, scaling) = match (array.element.kind, array.element.bytes()) {
        _ if array.is_stored_scaled => (Values::Other(gather(array, file, strides, |bits| scaled(array, bits))), None),
        (Kind::Unsigned, 1) => (Values::U8(gather(array, file, strides, |bits| bits as u8)), Some(&array.scaling)),
        (Kind::Unsigned, 2) => (Values::U16(gather(array, file, strides, |bits| bits as u16)), Some(&array.scaling)),
        _ => (Values::Other(gather(array, file, strides, |bits| array.element.value_of(bits))), Some(&array.scaling)),
    };
    Ok(Samples { shape: array.shape, values, has_alpha: false, scaling: scaling.cloned().unwrap_or_default() })
}

/// Integers of 64 bits are offset before they are rounded, since FITS stores unsigned ones less 2^63.
fn scaled(array: &Array, bits: u64) -> f64 {
    let Scaling { gain, offset, no_data, .. } = &array.scaling;
    let value = array.element.value_of(bits);
    if array.element.kind != Kind::Signed || array.element.bits < 64 {
        return if no_data.contains(&value) { f64::NAN } else { value * gain + offset };
    }
    match bits as i64 {
        whole if no_data.iter().any(|&blank| blank as i64 == whole) => f64::NAN,
        whole if *gain == 1.0 && offset.abs() < 1e30 => (i128::from(whole) + *offset as i128) as f64 + offset.fract(),
        _ => value * gain + offset,
    }
}

fn gather<T>(
    array: &Array,
    file: &[u8],
    [per_band, per_line, per_sample]: [usize; 3],
    convert: impl Fn(u64) -> T,
) -> Vec<T> {
    let mut values = Vec::with_capacity(array.shape.samples());
    for line in 0..array.shape.height {
        for sample in 0..array.shape.width {
            for band in 0..array.shape.bands {
                let at = array.offset + band * per_band + line * per_line + sample * per_sample;
                values.push(convert(array.element.bits_in(&file[at..at + array.element.bytes()])));
            }
        }
    }
    values
}
