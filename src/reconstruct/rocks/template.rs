//! One picture of a dome, to be slid over a patch.

use nalgebra::Vector2;

use super::dome::{Dome, Light, draw};
use super::patch::{Patch, Window};
use super::terrain::Spot;
use super::views::View;
use crate::raster::Raster;
use crate::simd::vectorised;

/// Pixels that a dome changes by less than this are ground.
pub const LEAST_CHANGE: f32 = 0.035;
/// A match has at least this share of the dome's contrast.
const MIN_CONTRAST: f32 = 0.3;
/// The sums of so many pixels stay in registers while the dome passes over them.
const RUN_PX: usize = 16;

/// A dome's contrast against the ground.
pub struct Template {
    contrast: Raster<f32>,
    /// From its foot to its first pixel.
    corner_px: Vector2<f64>,
}

impl Template {
    pub fn new(light: &Light, view: &View, spot: &Spot, window: &Window, dome: &Dome, white: f32) -> Option<Self> {
        let corner_px = window.low_px.map(f64::floor).add_scalar(-1.0);
        let size = (window.high_px - corner_px).map(|side_px| side_px as usize + 3);
        let mut geometry = window.geometry(view, spot, window.pixel + corner_px, size)?;
        geometry.white = white;
        let mut levels = Raster::filled(size.x, size.y, 0.0);
        draw(dome, light, &geometry, &mut levels.values, &mut vec![0.0; size.product()]);
        let contrast = levels.map(|level| if (level - 1.0).abs() > LEAST_CHANGE { level - 1.0 } else { 0.0 });
        Some(Self { contrast, corner_px })
    }

    pub fn energy(&self) -> f32 {
        self.contrast.values.iter().map(|contrast| contrast * contrast).sum()
    }

    /// The correlation with the dome's foot at each pixel of the patch; 0 where the patch has too little contrast.
    pub fn correlations(&self, patch: &Patch) -> Raster<f32> {
        let own_energy = self.energy();
        let [products, energies] = self.sums(patch);
        products.zip_map(&energies, |product, energy| {
            if product > MIN_CONTRAST * own_energy { product / (energy * own_energy).sqrt() } else { 0.0 }
        })
    }

    /// The pixel of the patch at which the dome takes most from the squared contrast, and how much.
    pub fn best_place(&self, patch: &Patch) -> Option<(f32, Vector2<f64>)> {
        let [products, _] = self.sums(patch);
        let (index, product) = products.values.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        Some((2.0 * product - self.energy(), Vector2::new(index % products.width, index / products.width).cast()))
    }

    /// Over the dome and its shadow, for each pixel of its foot: the sum of the products of the two contrasts, and that
    /// of the patch's squared one. All beyond the patch is ground.
    fn sums(&self, patch: &Patch) -> [Raster<f32>; 2] {
        let (width, height) = (patch.geometry.width, patch.levels.len() / patch.geometry.width);
        let margin = self.corner_px.map(|at| -at as usize);
        let padded_width = width.next_multiple_of(RUN_PX) + self.contrast.width;
        let mut padded = Raster::filled(padded_width, height + self.contrast.height, 0.0);
        for (y, row) in patch.levels.chunks(width).enumerate() {
            padded.row_mut(y + margin.y)[margin.x..].iter_mut().zip(row).for_each(|(to, level)| *to = level - 1.0);
        }
        let taps = self.contrast.values.iter().enumerate().filter(|&(_, &own)| own != 0.0);
        let taps: Vec<(usize, f32)> = taps
            .map(|(index, &own)| (index / self.contrast.width * padded_width + index % self.contrast.width, own))
            .collect();
        let [mut products, mut energies] = [(); 2].map(|()| Raster::filled(width, height, 0.0_f32));
        vectorised!({
            for y in 0..height {
                for x in (0..width).step_by(RUN_PX) {
                    let (mut run_products, mut run_energies) = ([0.0_f32; RUN_PX], [0.0_f32; RUN_PX]);
                    for &(offset, own) in &taps {
                        let seen = &padded.values[y * padded_width + x + offset..][..RUN_PX];
                        for k in 0..RUN_PX {
                            run_products[k] += own * seen[k];
                            run_energies[k] += seen[k] * seen[k];
                        }
                    }
                    let length = RUN_PX.min(width - x);
                    products.row_mut(y)[x..][..length].copy_from_slice(&run_products[..length]);
                    energies.row_mut(y)[x..][..length].copy_from_slice(&run_energies[..length]);
                }
            }
        });
        [products, energies]
    }
}
