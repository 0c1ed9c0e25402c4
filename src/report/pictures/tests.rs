use image::RgbImage;
use nalgebra::{Isometry3, Point2, Point3};

use super::sheet::{HEADER_PX, MARGIN_PX};
use super::*;
use crate::data::cloud::Cloud;
use crate::data::site::tests::situation;
use crate::data::site::{Choice, Decision, Method, Site};
use crate::geometry::camera::{Camera, Lens};
use crate::raster::Raster;
use crate::raster::grid::{Grid, NO, Placement, UNSEEN, YES};

/// 16 m wide, so that a picture of it has 50 pixels to the metre.
fn grid<T>(value_at: impl Fn(Point2<f64>) -> T) -> Grid<T> {
    let placement = Placement { left_m: -8.0, top_m: 8.0, cell_m: 0.1 };
    Grid { placement, cells: Raster::from_fn(160, 160, |x, y| value_at(placement.centre_of(x, y))) }
}

fn map_pixel(picture: &RgbImage, x: i32, y: i32) -> Colour {
    picture[((MARGIN_PX + x) as u32, (HEADER_PX + y) as u32)]
}

#[test]
fn a_choice_is_drawn_with_the_goal_upward_and_not_mirrored() {
    let site = Site {
        x_m: 4.0,
        y_m: 3.0,
        z_m: 0.0,
        heading_deg: 36.9,
        launch_angle_deg: 60.0,
        speed_mps: 3.06,
        distance_m: 5.0,
        off_goal_deg: 36.9,
        sigma_along_m: 0.2,
        sigma_across_m: 0.1,
        forecast: None,
    };
    let decision = Decision { site: Some(site), ..Decision::new(Method::Normals, &situation()) };
    let mask = grid(|place| if place.x < 0.0 { UNSEEN } else { [NO, YES][usize::from(place.y > 0.0)] });
    let choice = Choice { decision, ground: mask.clone(), safe: mask, score: grid(|_| 0.0), risk: None };
    let picture = choice_picture("hop", &choice, &grid(|_| [90, 90, 90, 255]), &situation());
    assert_eq!(map_pixel(&picture, 250, 200), YELLOW);
    let [safe, unfit, behind] = [(350, 200), (450, 200), (400, 600)].map(|(x, y)| map_pixel(&picture, x, y));
    assert!(safe[2] > safe[0] + 50 && unfit[0] > unfit[2] + 50 && behind == NOT_SEEN);
    // The ellipse's far end is 0.6 m beyond the site.
    assert!(map_pixel(&picture, 232, 176)[0] > 200);
}

#[test]
fn coarser_levels_are_darker() {
    let picture = level_picture("hop", &grid(|place| if place.x > 0.0 { place.x as u8 } else { UNSEEN }), &situation());
    let greens = [375, 325, 275, 225, 500].map(|y| map_pixel(&picture, 300, y)[1]);
    assert!(greens.is_sorted_by(|a, b| a > b), "{greens:?}");
}

#[test]
fn the_overview_frames_the_tracks_or_else_the_map() {
    let ortho = grid(|_| [200, 200, 200, 255]);
    let path_m = vec![Point2::origin(), Point2::new(5.0, 0.0)];
    let hop = HopTrack { name: "hop".into(), path_m, sites_m: vec![(Method::Normals, Point2::new(10.0, 2.0))] };
    // 20 m by 12 m at 55 pixels to the metre.
    let picture = overview_picture("mission", &ortho, &[hop], "m");
    assert_eq!([map_pixel(&picture, 825, 275), map_pixel(&picture, 1000, 100)], [BLUE, NOT_SEEN]);
    let picture = overview_picture("mission", &ortho, &[], "m");
    assert_eq!([map_pixel(&picture, 110, 5), map_pixel(&picture, 90, 5)], [Rgb([200; 3]), NOT_SEEN]);
}

#[test]
fn the_nearest_point_hides_the_others() {
    let points = [2.0, 1.0, 3.0, -0.5].map(|z| Point3::new(5.0 + 0.2 * z, 0.0, z)).to_vec();
    let colours = vec![[255, 0, 0], [0, 255, 0], [0, 0, 255], [255; 3]];
    let cloud = Cloud { points, colours: Some(colours), ..Cloud::default() };
    let camera = Camera::centred(Lens::Pinhole, 2000, 1000, 1000.0);
    let picture = cloud_picture(&cloud, &camera, &Isometry3::translation(5.0, 0.0, 0.0));
    assert_eq!(
        (picture.dimensions(), picture[(600, 250)], picture[(500, 250)]),
        ((1000, 500), Rgb([0, 255, 0]), NOT_SEEN)
    );
}
