//! The vector kernels against their scalar twins, through whole stages.

use hopmap_base::simd::IS_PLAIN;
use hopmap_codecs::image::decode_frame;
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_reconstruct::frames::footage::Footage;
use hopmap_reconstruct::{dense, sfm, tracks};

/// The wide step between the two runs of frames brings in the descriptors.
#[test]
fn tracking_adjustment_and_stereo_give_the_same_bits_without_dispatch() {
    let reconstruct = || {
        let path = |frame| format!("{}/../../datasets/sample/hop_01/{frame:04}.jpg", env!("CARGO_MANIFEST_DIR"));
        let frames = [5, 6, 7, 13, 14].map(|frame| decode_frame(&std::fs::read(path(frame)).unwrap()).unwrap());
        let footage = Footage::new(frames.into(), None);
        let camera = Camera::centred(Lens::Pinhole, 480, 360, 260.0);
        let found = tracks::find_tracks(&footage, &camera, &Default::default(), &tracks::Settings::default());
        let model = sfm::reconstruct(&found, &sfm::Setup { camera: &camera, lens: None, times_s: &[None; 5] }).unwrap();
        let settings = dense::Settings { references: 2, ..Default::default() };
        (dense::densify_all(&[(&footage, &model)], &settings, &|_| ()).unwrap(), model, found)
    };
    let [plain, widest] = [true, false].map(|is_plain| {
        let pool = rayon::ThreadPoolBuilder::new().stack_size(16 << 20).start_handler(move |_| IS_PLAIN.set(is_plain));
        pool.build().unwrap().install(reconstruct)
    });
    assert!(plain == widest);
    let (_, model, _) = plain;
    assert_eq!(model.posed().count(), 5);
}
