//! A reduction against a synthetic hop. Those are built on this crate, so its unit tests cannot use them.

use hopmap_data::reduction::Reduction;
use hopmap_geometry::camera::{Camera, every_lens};
use hopmap_testing::hop::synthetic_hop;

#[test]
fn a_reduced_model_still_fits_its_sightings_and_comes_back() {
    for camera in every_lens() {
        let whole = synthetic_hop(Camera { readout_s: 0.02, ..camera.clone() }, 0.3, 0.0).model;
        let reduction = Reduction { step: 4 };
        let reduced = reduction.model(whole.clone());
        assert!((4.0 * reduced.mean_error_px() - whole.mean_error_px()).abs() < 1e-4);
        assert_eq!(reduction.restored_model(reduced.clone(), &whole.camera).camera, whole.camera);
        let restored = reduction.restored_model(reduced, &camera);
        assert!((restored.mean_error_px() - whole.mean_error_px()).abs() < 1e-4);
        assert_eq!(restored.landmarks[0].sightings[0].sigma_px, whole.landmarks[0].sightings[0].sigma_px);
    }
}
