//! Large frames are matched at a smaller size. Stored pixels and cameras are always those of the whole frame.

use hopmap_geometry::camera::Camera;
use hopmap_geometry::intrinsics::CENTRE;
use nalgebra::Vector2;

use super::calibration::CameraPrior;
use super::frame::MIN_SIDE_PX;
use super::model::Model;
use super::tracks::{Sighting, Track};

/// Each square of `step` pixels a side becomes one pixel. The squares that the frame's edge cuts are left out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reduction {
    /// A power of two.
    pub step: usize,
}

impl Reduction {
    /// Halves a frame until its longer side is at most `max_side_px`.
    pub fn to_fit((width, height): (usize, usize), max_side_px: usize) -> Self {
        let mut step = 1;
        while width.max(height) / step > max_side_px && width.min(height) / (2 * step) >= MIN_SIDE_PX {
            step *= 2;
        }
        Self { step }
    }

    /// Halves further while a pixel is no larger than that of a thumbnail, which spans `coarseness` of the whole frame's.
    pub fn down_to(self, coarseness: f64) -> Self {
        // An odd side is rounded, so a copy at half size may be a little larger than half.
        Self { step: self.step.max(1 << ((1.02 * coarseness) as usize).max(1).ilog2()) }
    }

    pub fn camera(self, whole: &Camera) -> Camera {
        if self.step == 1 { whole.clone() } else { whole.reduced(self.step) }
    }

    pub fn prior(self, whole: &CameraPrior) -> CameraPrior {
        let mut sigmas = whole.sigmas;
        sigmas.rows_range_mut(CENTRE).unscale_mut(self.step as f64);
        CameraPrior { camera: self.camera(&whole.camera), sigmas, ..*whole }
    }

    pub fn tracks(self, mut whole: Vec<Track>) -> Vec<Track> {
        rescale(whole.iter_mut(), (self.step as f32).recip());
        whole
    }

    pub fn model(self, mut whole: Model) -> Model {
        rescale(whole.landmarks.iter_mut().map(|landmark| &mut landmark.sightings), (self.step as f32).recip());
        Model { camera: self.camera(&whole.camera), ..whole }
    }

    pub fn sighting(self, whole: Sighting) -> Sighting {
        rescaled(whole, (self.step as f32).recip())
    }

    pub fn restored_sighting(self, reduced: Sighting) -> Sighting {
        rescaled(reduced, self.step as f32)
    }

    pub fn restored_tracks(self, mut reduced: Vec<Track>) -> Vec<Track> {
        rescale(reduced.iter_mut(), self.step as f32);
        reduced
    }

    /// `whole` is the camera that the model started from. If the model has kept its lens, it gets just that one back.
    pub fn restored_model(self, mut reduced: Model, whole: &Camera) -> Model {
        if self.step == 1 {
            return reduced;
        }
        rescale(reduced.landmarks.iter_mut().map(|landmark| &mut landmark.sightings), self.step as f32);
        let (found, factor) = (reduced.camera, self.step as f64);
        let [fx, fy] = [found.fx, found.fy].map(|focal_px| focal_px * factor);
        let [cx, cy] = [found.cx, found.cy].map(|centre_px| (centre_px + 0.5) * factor - 0.5);
        let estimate = Camera { width: whole.width, height: whole.height, fx, fy, cx, cy, ..found };
        Model { camera: if found == self.camera(whole) { whole.clone() } else { estimate }, ..reduced }
    }
}

fn rescale<'a>(tracks: impl Iterator<Item = &'a mut Track>, factor: f32) {
    tracks.flatten().for_each(|seen| *seen = rescaled(*seen, factor));
}

/// The corner of the first pixel stays where it is.
fn rescaled(seen: Sighting, factor: f32) -> Sighting {
    let pixel = seen.pixel * factor + Vector2::repeat((factor - 1.0) / 2.0);
    Sighting { pixel, sigma_px: seen.sigma_px * factor, ..seen }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_halved_until_they_fit_but_a_strip_keeps_its_rows() {
        let sizes = [(1920, 1080), (3840, 2160), (4000, 3000), (16_000, 200)];
        assert_eq!(sizes.map(|size| Reduction::to_fit(size, 1920).step), [1, 2, 4, 2]);
    }
}
