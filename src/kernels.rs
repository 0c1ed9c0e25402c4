//! The hot kernels on real frames, for `benches/kernels.rs`. This is no part of the interface.

use std::hint::black_box;

use crate::formats::image::decode_frame;
use crate::geometry::camera::{Camera, Lens};
use crate::raster::filter::gaussian_blur;
use crate::reconstruct::bundle::Bundle;
use crate::reconstruct::frames::footage::Footage;
use crate::reconstruct::{dense, sfm, tracks};

/// Gets each kernel's name, and a call of it.
pub type Visitor<'a> = &'a mut (dyn FnMut(&str, &mut dyn FnMut()) + Send);

/// `files` are one hop's frames from a centred pinhole camera. All runs on one thread.
pub fn visit(files: &[Vec<u8>], focal_px: f64, visitor: Visitor) -> Result<(), Box<dyn std::error::Error>> {
    let footage = Footage::new(files.iter().map(|bytes| decode_frame(bytes)).collect::<Result<_, _>>()?, None);
    let camera = Camera::centred(Lens::Pinhole, footage.size().0, footage.size().1, focal_px);
    let found = tracks::find_tracks(&footage, &camera, &Default::default(), &tracks::Settings::default());
    let model =
        sfm::reconstruct(&found, &sfm::Setup { camera: &camera, lens: None, times_s: &vec![None; files.len()] })?;
    Ok(crate::pipeline::on_threads(1, || {
        let grey = footage.pictures[0].levels[0].to_raster();
        visitor("decode a frame", &mut || _ = black_box(decode_frame(&files[0])));
        visitor("blur a frame", &mut || _ = black_box(gaussian_blur(&grey, 1.1)));
        tracks::visit_kernels(&footage, visitor);
        let bundle = Bundle::new(model.clone());
        visitor("one step of bundle adjustment", &mut || black_box(bundle.clone()).adjust(1, 0.0));
        dense::visit_kernels(&footage, &model, visitor);
        Ok(())
    })?)
}
