//! Fixation points: places with strong contrast at about the wavelength of the block that is matched.

use hopmap_landforms::sites::best_sites;
use hopmap_raster::Raster;
use hopmap_raster::filter::box_blur;
use nalgebra::Vector2;

use super::BLOCK_PX;
use super::matching::{COARSENESS, Sight};

/// The least variance of the Laplacian, as a share of the squared brightness, that is more than noise.
const LEAST_VARIANCE: f32 = 1e-4;

/// The best first, each at least `margin_px` inside the image. The paper's smoothing and subsampling are the sight's.
pub fn fixation_points(sight: &Sight, margin_px: f32, count: usize) -> Vec<Vector2<f32>> {
    let (image, radius) = (&sight.coarse, BLOCK_PX / COARSENESS / 2);
    let at = |x: usize, y: usize| image[(x.min(image.width - 1), y.min(image.height - 1))];
    let laplacian = Raster::from_fn(image.width, image.height, |x, y| {
        at(x + 1, y) + at(x.saturating_sub(1), y) + at(x, y + 1) + at(x, y.saturating_sub(1)) - 4.0 * at(x, y)
    });
    let [means, squares, levels] = [&laplacian, &laplacian.map(|it| it * it), image].map(|it| box_blur(it, radius));
    let variances = Raster::from_fn(image.width, image.height, |x, y| {
        let variance = squares[(x, y)] - means[(x, y)].powi(2);
        let is_fit = variance > LEAST_VARIANCE * levels[(x, y)].powi(2) && sight.holds(&in_frame(x, y), margin_px);
        if is_fit { variance } else { 0.0 }
    });
    best_sites(&variances, radius as f64 / 1.5, count).iter().map(|site| in_frame(site.x_px, site.y_px)).collect()
}

fn in_frame(x: usize, y: usize) -> Vector2<f32> {
    Vector2::new(x as f32, y as f32) * COARSENESS as f32
}
