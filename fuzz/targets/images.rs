//! Every image format: PDS3, PDS4, VICAR and FITS labels, JPEG's scans, packed TIFF, and the crates under them.

#![no_main]

use hopmap_codecs::image;

/// Larger images only take longer.
const MAX_PIXELS: usize = 1 << 18;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let size = image::size_of(bytes);
    if size.is_some_and(|(width, height)| width * height > MAX_PIXELS) {
        return;
    }
    hopmap_formats::exif::exif_focal_px(bytes, (640, 480));
    // A detached label gets its own bytes as pixels.
    if let Ok(samples) = image::decode_detached(bytes, bytes) {
        assert_eq!(size, Some((samples.shape.width, samples.shape.height)));
        assert_eq!(samples.values.iter().count(), samples.shape.samples());
        assert!(
            samples
                .into_reduced_frame(1 + bytes.len() % 2)
                .iter()
                .flat_map(|frame| &frame.grey.values)
                .all(|level| level.is_finite())
        );
    }
});
