use ::exif::experimental::Writer;
use ::exif::{Field, In, Tag, Value};
use hopmap_formats::exif::exif_focal_px;
use hopmap_raster::Raster;

use super::*;
use crate::testing::{TiffPage, tiff_of};

fn texture() -> Raster<u8> {
    Raster::from_fn(64, 48, |x, y| (128.0 + 90.0 * (0.4 * x as f32).sin() * (0.3 * y as f32).cos()) as u8)
}

fn jpeg_with_exif(fields: &[(Tag, Value)]) -> Vec<u8> {
    let fields: Vec<_> =
        fields.iter().map(|(tag, value)| Field { tag: *tag, ifd_num: In::PRIMARY, value: value.clone() }).collect();
    let (mut writer, mut block) = (Writer::new(), Cursor::new(Vec::new()));
    fields.iter().for_each(|field| writer.push_field(field));
    writer.write(&mut block, false).unwrap();
    let (jpeg, block) = (encode_jpeg(&texture(), 95).unwrap(), block.into_inner());
    [&jpeg[..2], b"\xff\xe1", &(block.len() as u16 + 8).to_be_bytes(), b"Exif\0\0", &block, &jpeg[2..]].concat()
}

#[test]
fn sixteen_bit_files_keep_their_lowest_bits() {
    let stored = Raster::from_fn(32, 32, |x, y| (32 * y + x) as u16);
    let png = encode_png(&stored).unwrap();
    let samples = stored.values.iter().flat_map(|value| value.to_be_bytes());
    let pgm = b"P5\n32 32\n1023\n".iter().copied().chain(samples).collect();
    let mut tiff = Cursor::new(Vec::new());
    image::load_from_memory(&png).unwrap().write_to(&mut tiff, ImageFormat::Tiff).unwrap();
    for bytes in [png, pgm, tiff.into_inner()] {
        let frame = decode_frame(&bytes).unwrap();
        assert_eq!(frame.grey.map(|value| (value * 65535.0).round() as u16), stored);
        assert_eq!(frame.colour, None);
    }
}

#[test]
fn colour_is_kept_beside_its_grey() {
    let colour = Raster { width: 2, height: 1, values: vec![[255, 0, 0], [51, 51, 51]] };
    let frame = decode_frame(&encode_png(&colour).unwrap()).unwrap();
    assert!((frame.grey.values[0] - 0.299).abs() < 1e-6 && frame.grey.values[1] == 0.2);
    assert_eq!(frame.colour, Some(colour));
    let twelve_bits = decode_frame(b"P3 1 1 4095 4095 2048 0\n").unwrap();
    assert_eq!(twelve_bits.colour.unwrap().values, [[255, 128, 0]]);
}

#[test]
fn a_file_cut_anywhere_is_refused() {
    let colour = texture().map(|&value| [value, 90, 255 - value]);
    for bytes in [encode_jpeg(&texture(), 90), encode_jpeg(&colour, 90)].map(Result::unwrap) {
        assert!(decode_frame(&[&bytes[..], b"trailer"].concat()).is_ok());
        assert!((0..bytes.len()).all(|length| decode_frame(&bytes[..length]).is_err()));
    }
    let png = encode_png(&texture()).unwrap();
    assert!(decode_frame(&png[..png.len() / 2]).unwrap_err().contains("cut short"));
}

#[test]
fn a_jpeg_with_a_hole_or_closed_after_a_cut_is_refused() {
    let colour = texture().map(|&value| [value, 90, 255 - value]);
    for bytes in [encode_jpeg(&texture(), 90), encode_jpeg(&colour, 90)].map(Result::unwrap) {
        let (start, end) = (&bytes[..bytes.len() - 400], &bytes[bytes.len() - 200..]);
        for damaged in [[start, end].concat(), [start, b"\xff\xd9"].concat(), [start, &[0; 200], end].concat()] {
            assert!(decode_frame(&damaged).unwrap_err().contains("lost or overwritten"));
        }
    }
}

#[test]
fn a_huge_image_is_refused_by_its_header() {
    assert!(decode_frame(b"P5\n16000 16000\n255\n").unwrap_err().contains("16000x16000; the limits"));
}

#[test]
fn exif_orientation_leaves_the_pixels_in_sensor_order() {
    let frame = decode_frame(&jpeg_with_exif(&[(Tag::Orientation, Value::Short(vec![6]))])).unwrap();
    assert_eq!((frame.grey.width, frame.grey.height), (64, 48));
    assert!(frame.grey.values.iter().zip(texture().values).all(|(a, b)| (a * 255.0 - f32::from(b)).abs() < 6.0));
}

#[test]
fn the_focal_length_comes_from_the_focal_plane_or_the_35mm_equivalent() {
    let (whole, ratio) = (|value| Value::Short(vec![value]), |value| Value::Rational(vec![(value, 1).into()]));
    let halved = jpeg_with_exif(&[
        (Tag::FocalLength, ratio(8)),
        (Tag::FocalPlaneXResolution, Value::Double(vec![508.0])),
        (Tag::PixelXDimension, whole(128)),
        (Tag::PixelYDimension, whole(96)),
    ]);
    assert!((exif_focal_px(&halved, (64, 48)).unwrap() - 80.0).abs() < 1e-9);
    let equivalent = jpeg_with_exif(&[(Tag::FocalLengthIn35mmFilm, whole(50))]);
    assert!((exif_focal_px(&equivalent, (64, 48)).unwrap() - 92.45).abs() < 0.01);
    assert_eq!(exif_focal_px(&jpeg_with_exif(&[(Tag::FocalLengthIn35mmFilm, whole(0))]), (64, 48)), None);
}

/// `scripts/tools/image_fixtures.py` has other programs write these.
fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../../tests/fixtures/images/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn packed_signed_floating_point_and_planar_tiffs_give_their_numbers() {
    for name in ["packed_12", "packed_14_tiled_big_endian", "float", "signed", "planar_rgb"] {
        let samples = decode(&fixture(&format!("{name}.tif"))).unwrap();
        let bands = if name == "planar_rgb" { 3 } else { 1 };
        let pattern = |i: usize| ((97 * (i / bands % 37) + 131 * (i / bands / 37) + 1000 * (i % bands)) % 4096) as f64;
        assert!(samples.values.iter().eq((0..37 * 21 * bands).map(pattern)), "{name}");
    }
}

#[test]
fn a_jpeg_of_many_scans_or_restarts_is_refused_if_closed_early_or_holed() {
    let baseline = decode_frame(&fixture("restarts.jpg")).unwrap();
    for name in ["progressive.jpg", "progressive_restarts.jpg", "restarts.jpg"] {
        let bytes = fixture(name);
        assert!(decode_frame(&bytes).unwrap().grey == baseline.grey, "{name}");
        let closed_at = |length: usize| [&bytes[..length], b"\xff\xd9"].concat();
        assert!((0..bytes.len() - 2).all(|length| decode(&closed_at(length)).is_err()), "{name}");
    }
    let bytes = fixture("progressive.jpg");
    let starts = bytes.windows(2).position(|marker| marker == b"\xff\xda").unwrap()..bytes.len() - 64;
    let unseen = starts.clone().filter(|&start| decode(&[&bytes[..start], &bytes[start + 64..]].concat()).is_ok());
    // A hole within one block can leave the count right.
    assert!(100 * unseen.count() <= starts.len());
}

#[test]
fn a_resolution_that_a_resize_left_behind_yields_to_the_35mm_equivalent() {
    let stale = jpeg_with_exif(&[
        (Tag::FocalLength, Value::Rational(vec![(8, 1).into()])),
        (Tag::FocalPlaneXResolution, Value::Double(vec![587.0])),
        (Tag::FocalLengthIn35mmFilm, Value::Short(vec![50])),
    ]);
    assert!((exif_focal_px(&stale, (64, 48)).unwrap() - 92.45).abs() < 0.01);
}

#[test]
fn a_jpeg_without_code_tables_takes_the_standards() {
    let whole = encode_jpeg(&texture(), 90).unwrap();
    let mut bare = whole.clone();
    while let Some(at) = bare.windows(2).position(|marker| marker == b"\xff\xc4") {
        bare.drain(at..at + 2 + usize::from(u16::from_be_bytes([bare[at + 2], bare[at + 3]])));
    }
    assert!(bare.len() < whole.len() && decode_frame(&bare).unwrap().grey == decode_frame(&whole).unwrap().grey);
}

#[test]
fn tiles_of_four_bands_are_read_in_lzw_packbits_and_zstandard() {
    let tile: Vec<u8> = (0..16 * 16 * 4).map(|index| (index / 7) as u8).collect();
    let lzw = weezl::encode::Encoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8).encode(&tile).unwrap();
    let zstandard = ruzstd::encoding::compress_to_vec(&tile[..], ruzstd::encoding::CompressionLevel::Fastest);
    let runs = tile.chunks(7).flat_map(|run| [(1 - run.len() as i8) as u8, run[0]]).collect();
    for (compression, packed) in [(5, lzw), (32773, runs), (50000, zstandard)] {
        let tags = [(259, compression), (262, 2), (277, 4), (322, 16), (323, 16), (338, 2)];
        let page = TiffPage::of_bytes(17, 3, vec![packed.clone(), packed]);
        let samples =
            decode(&tiff_of(&[tags.iter().fold(page, |page, &(tag, value)| page.shorts(tag, &[value]))])).unwrap();
        let expected = (0..17 * 3 * 4).map(|at| f64::from(tile[at / 68 * 64 + at % 68 % 64]));
        assert!(samples.has_alpha && samples.values.iter().eq(expected), "{compression}");
    }
}
