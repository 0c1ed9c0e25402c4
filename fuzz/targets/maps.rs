//! Elevation models, LAS clouds and OBJ meshes with their coordinate systems, and the rover's grids.

#![no_main]

use hopmap_codecs::{elevation, geotiff, image, las, obj};
use hopmap_formats::crs::{Crs, GivenUnits, MapFrame};
use hopmap_formats::gdal::Metadata;
use hopmap_rover::route::moving_ai;

/// Larger rasters only take longer.
const MAX_CELLS: usize = 1 << 18;

fn check(crs: &Crs) {
    if let Ok(frame) = MapFrame::new(&crs.system, GivenUnits::default(), &[1e3, 2e5].into(), 10.0) {
        assert!(frame.file_from_local().matrix().iter().all(|value| value.is_finite()) && frame.z_unit_m.is_normal());
        crs.through(&frame).keys.directory();
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if elevation::is_tiff(bytes) && image::size_of(bytes).is_some_and(|(width, height)| width * height <= MAX_CELLS) {
        if let Ok((model, crs)) = elevation::decode(bytes, &Default::default()) {
            assert_eq!(model.heights.values.len(), model.heights.width * model.heights.height);
            check(&crs);
        }
        geotiff::decode::<f32>(bytes).ok();
    } else if bytes.starts_with(b"LASF") {
        las::decode(bytes).ok();
        las::decode_crs(bytes).inspect(check);
    } else {
        let text = String::from_utf8_lossy(bytes);
        check(&Crs::from_wkt(&text));
        Metadata::decode(&text).ok();
        obj::is_obj(bytes).then(|| obj::decode(bytes).map(|mesh| mesh.is_closed()));
        moving_ai::is_map(bytes).then(|| moving_ai::decode_map(bytes));
        moving_ai::decode_scenarios(bytes).ok();
    }
});
