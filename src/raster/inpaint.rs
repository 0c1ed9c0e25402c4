//! Filling masked pixels smoothly from those around them, by a pyramid of weighted means.
//!
//! A mask of one flat level has an outline, which is itself fixed in the image, and stereo would match it.

use super::Raster;
use super::filter::{decimate, doubled, gaussian_blur};

pub struct Inpainter {
    /// The share of each pixel that is known, at each level from the finest.
    known: Vec<Raster<f32>>,
}

impl Inpainter {
    pub fn new(usable: &Raster<bool>) -> Self {
        let coarser = |level: &Raster<f32>| (level.values.len() > 1).then(|| halved(level));
        Self { known: std::iter::successors(Some(usable.map(|&is_usable| f32::from(is_usable))), coarser).collect() }
    }

    /// The image must have the mask's size. Its usable pixels stay as they are.
    pub fn fill(&self, image: &mut Raster<f32>) {
        image.values.iter_mut().zip(&self.known[0].values).for_each(|(value, known)| *value *= known);
        self.complete(image, 0);
    }

    /// `image` holds the values times the share that is known. The next level gives the rest.
    fn complete(&self, image: &mut Raster<f32>, level: usize) {
        let known = &self.known[level].values;
        if level + 1 == self.known.len() {
            image.values.iter_mut().zip(known).for_each(|(value, known)| *value /= known.max(f32::MIN_POSITIVE));
            return;
        }
        let mut coarser = halved(image);
        self.complete(&mut coarser, level + 1);
        let around = doubled(&coarser, image.width, image.height);
        for ((value, known), around) in image.values.iter_mut().zip(known).zip(around.values) {
            *value += (1.0 - known) * around;
        }
    }
}

fn halved(image: &Raster<f32>) -> Raster<f32> {
    decimate(&gaussian_blur(image, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hole_in_a_ramp_is_filled_without_an_outline() {
        let usable = Raster::from_fn(101, 67, |x, y| !((40..60).contains(&x) && y > 30));
        let ramp = |x: usize| 100.0 + 0.5 * x as f32;
        let mut image = Raster::from_fn(101, 67, |x, y| if usable[(x, y)] { ramp(x) } else { 255.0 });
        Inpainter::new(&usable).fill(&mut image);
        for (i, value) in image.values.iter().enumerate() {
            assert!((value - ramp(i % 101)).abs() <= if usable.values[i] { 0.0 } else { 3.0 }, "{i}: {value}");
        }
    }
}
