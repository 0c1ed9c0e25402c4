//! A bare cloud as a camera would see it.

use hopmap_data::cloud::Cloud;
use hopmap_geometry::camera::Camera;
use hopmap_raster::Raster;
use image::RgbImage;
use nalgebra::Isometry3;

use super::{GROUND, NOT_SEEN, SAMPLE_STRIDE, exposure};

const MAX_SIDE_PX: f64 = 1000.0;
/// A splat's side is this many times the mean spacing of the points, since they are never spread evenly.
const SPLAT_SPACINGS: f64 = 2.0;
const MAX_SPLAT_PX: f64 = 6.0;

/// A point as it is drawn. Its position counts from the picture's outer corner.
struct Splat {
    x_px: f32,
    y_px: f32,
    range: f32,
    colour: [u8; 3],
}

/// Each point is a small square, and the nearest wins. A large camera's picture is scaled down.
pub fn cloud_picture(cloud: &Cloud, camera: &Camera, world_from_camera: &Isometry3<f64>) -> RgbImage {
    let scale = (MAX_SIDE_PX / camera.width.max(camera.height) as f64).min(1.0);
    let [width, height] = [camera.width, camera.height].map(|side| ((side as f64 * scale).round() as usize).max(1));
    let splats = splats_in_view(cloud, camera, world_from_camera, scale);
    let spacing_px = ((width * height) as f64 / splats.len() as f64).sqrt();
    let side_px = (SPLAT_SPACINGS * spacing_px).ceil().min(MAX_SPLAT_PX) as f32;
    let covered = |centre: f32, count: usize| {
        let first = centre + 0.5 - side_px / 2.0;
        first as usize..((first + side_px) as usize).min(count)
    };
    let expose = exposure(splats.iter().step_by(SAMPLE_STRIDE).map(|splat| splat.colour));
    let mut nearest_ranges = Raster::filled(width, height, f32::INFINITY);
    let mut image = RgbImage::from_pixel(width as u32, height as u32, NOT_SEEN);
    for splat in &splats {
        for (x, y) in covered(splat.y_px, height).flat_map(|y| covered(splat.x_px, width).map(move |x| (x, y))) {
            if splat.range < nearest_ranges[(x, y)] {
                nearest_ranges[(x, y)] = splat.range;
                image[(x as u32, y as u32)] = expose(splat.colour);
            }
        }
    }
    image
}

fn splats_in_view(cloud: &Cloud, camera: &Camera, world_from_camera: &Isometry3<f64>, scale: f64) -> Vec<Splat> {
    let camera_from_world = world_from_camera.inverse();
    let splat_of = |index: usize| {
        let in_camera = (camera_from_world * cloud.points[index]).coords;
        let pixel = camera.project(&in_camera).filter(|pixel| camera.contains(pixel, 0.0))?;
        let pixel = (pixel.add_scalar(0.5) * scale).cast::<f32>();
        let colour = cloud.colours.as_ref().map_or(GROUND.0, |colours| colours[index]);
        Some(Splat { x_px: pixel.x, y_px: pixel.y, range: in_camera.norm() as f32, colour })
    };
    (0..cloud.len()).filter_map(splat_of).collect()
}
