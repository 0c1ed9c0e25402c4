//! The hot kernels on the sample's first hop: `cargo bench -p hopmap-benches`.

use std::fs;
use std::hint::black_box;
use std::time::Duration;

use criterion::Criterion;
use hopmap_codecs::image::decode_frame;
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_raster::filter::gaussian_blur;
use hopmap_reconstruct::bundle::Bundle;
use hopmap_reconstruct::frames::footage::Footage;
use hopmap_reconstruct::{dense, sfm, tracks};

const HOP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../datasets/sample/hop_01");
const FOCAL_PX: f64 = 260.0;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let files: Vec<_> = (1..=20).map(|frame| fs::read(format!("{HOP}/{frame:04}.jpg"))).collect::<Result<_, _>>()?;
    visit(&files, FOCAL_PX, &mut |name, kernel| {
        let brief = Criterion::default().sample_size(20).warm_up_time(Duration::from_millis(300));
        let mut criterion = brief.measurement_time(Duration::from_secs(1)).configure_from_args();
        criterion.bench_function(name, |bencher| bencher.iter(&mut *kernel));
    })
}

/// Gets each kernel's name, and a call of it.
type Visitor<'a> = &'a mut (dyn FnMut(&str, &mut dyn FnMut()) + Send);

/// `files` are one hop's frames from a centred pinhole camera. All runs on one thread.
fn visit(files: &[Vec<u8>], focal_px: f64, visitor: Visitor) -> Result<(), Box<dyn std::error::Error>> {
    let footage = Footage::new(files.iter().map(|bytes| decode_frame(bytes)).collect::<Result<_, _>>()?, None);
    let camera = Camera::centred(Lens::Pinhole, footage.size().0, footage.size().1, focal_px);
    let found = tracks::find_tracks(&footage, &camera, &Default::default(), &tracks::Settings::default());
    let model =
        sfm::reconstruct(&found, &sfm::Setup { camera: &camera, lens: None, times_s: &vec![None; files.len()] })?;
    Ok(hopmap_pipeline::on_threads(1, || {
        let grey = footage.pictures[0].levels[0].to_raster();
        visitor("decode a frame", &mut || _ = black_box(decode_frame(&files[0])));
        visitor("blur a frame", &mut || _ = black_box(gaussian_blur(&grey, 1.1)));
        tracks::visit_kernels(&footage, visitor);
        let bundle = Bundle::new(model.clone());
        visitor("one step of bundle adjustment", &mut || black_box(bundle.clone()).improve(1, 0.0));
        dense::visit_kernels(&footage, &model, visitor);
        Ok(())
    })?)
}
