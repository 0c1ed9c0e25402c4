//! Cameras for the tests of this layer and of those above it.

use crate::camera::{Camera, Lens};

/// A camera of 640 x 480 pixels with each model of lens.
pub fn every_lens() -> [Camera; 3] {
    [Lens::Pinhole, Lens::OpenCv([-0.15, 0.03, 0.001, -0.002, 0.001]), Lens::Fisheye([0.02, -0.005, 0.001, 0.0])]
        .map(|lens| Camera::centred(lens, 640, 480, 350.0))
}
