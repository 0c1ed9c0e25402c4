//! How well different views agree at each pixel.

use nalgebra::Vector2;

use crate::raster::Raster;
use crate::raster::filter::{box_blur, mean_of};
use crate::reconstruct::frames::views::Reduced;

/// The radius of the window that agreement is averaged over.
const WINDOW_PX: usize = 2;

/// Agreement is the mean product of two views' directions: 1 on fixed texture, and 0 on moving ground or none.
pub struct Agreement {
    pub pairs: usize,
    pub of_all_pairs: Raster<f32>,
    /// Of each view with the next, without a window.
    pub of_neighbours: Raster<f32>,
    /// What agreement would be if nothing moved, without a window.
    pub texture: Raster<f32>,
    pub mean_image: Raster<f32>,
    mean_direction: Raster<Vector2<f32>>,
}

impl Agreement {
    /// There must be two views.
    pub fn of(views: &[Reduced]) -> Self {
        let mean_image = mean_of(&views.iter().map(|view| &view.image).collect::<Vec<_>>());
        let count = views.len() as f32;
        let mut mean_direction = mean_image.map(|_| Vector2::zeros());
        let mut texture = mean_image.map(|_| 0.0);
        let mut of_neighbours = texture.clone();
        for (k, view) in views.iter().enumerate() {
            for (i, direction) in view.directions.values.iter().enumerate() {
                mean_direction.values[i] += direction * count.recip();
                texture.values[i] += direction.norm_squared() * count.recip();
            }
            let pairs = views
                .get(k + 1)
                .into_iter()
                .flat_map(|next| next.directions.values.iter().zip(&view.directions.values));
            of_neighbours
                .values
                .iter_mut()
                .zip(pairs)
                .for_each(|(sum, (a, b))| *sum += a.dot(b) * (count - 1.0).recip());
        }
        // The square of a sum holds the product of every pair, so no pair need be visited.
        let products = Raster::from_fn(texture.width, texture.height, |x, y| {
            (count * mean_direction[(x, y)].norm_squared() - texture[(x, y)]) / (count - 1.0)
        });
        let pairs = views.len() * (views.len() - 1) / 2;
        Self { pairs, of_all_pairs: box_blur(&products, WINDOW_PX), of_neighbours, texture, mean_image, mean_direction }
    }

    /// The most that any one view departs from the others: near 1 where it shows ground of its own.
    pub fn greatest_change(&self, views: &[Reduced]) -> Raster<f32> {
        let mut greatest = self.texture.map(|_| 0.0f32);
        for view in views {
            let change = |x, y| (view.directions[(x, y)] - self.mean_direction[(x, y)]).norm_squared();
            let change = box_blur(&Raster::from_fn(greatest.width, greatest.height, change), WINDOW_PX);
            greatest
                .values
                .iter_mut()
                .zip(change.values)
                .for_each(|(greatest, change)| *greatest = greatest.max(change));
        }
        greatest
    }
}
