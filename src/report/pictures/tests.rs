use hopmap_data::cloud::Cloud;
use hopmap_data::site::{Choice, Decision, Method, Site, Situation};
use hopmap_geometry::camera::{Camera, Lens};
use hopmap_landing::choose::{Chooser, Judge};
use hopmap_landing::moved::{moved, moved_image};
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, NO, Placement, UNSEEN, YES};
use hopmap_testing::ground::sampled;
use hopmap_testing::hopper::situation;
use image::RgbImage;
use nalgebra::{Isometry3, Point2, Point3, Vector3};

use super::sheet::{HEADER_PX, MARGIN_PX};
use super::*;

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
    let picture = choice_picture("hop", &choice, &grid(|_| [90, 90, 90, 255]), &[], &situation());
    assert_eq!(map_pixel(&picture, 250, 200), YELLOW);
    let [safe, unfit, behind] = [(350, 200), (450, 200), (400, 600)].map(|(x, y)| map_pixel(&picture, x, y));
    assert!(safe[2] > safe[0] + 50 && unfit[0] > unfit[2] + 50 && behind == NOT_SEEN);
    // The ellipse's far end is 0.6 m beyond the site.
    assert!(map_pixel(&picture, 232, 176)[0] > 200);
}

#[test]
fn coarser_levels_are_darker() {
    let picture = level_picture("hop", &grid(|place| if place.x > 0.0 { place.x as u8 } else { UNSEEN }), &situation());
    let greens = [244, 211, 179, 146, 325].map(|y| map_pixel(&picture, 195, y)[1]);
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

#[test]
fn a_known_rock_lies_under_its_mark_for_every_method_also_after_the_hop_has_moved() {
    let is_rock = |x: f64, y: f64| (x - 4.0).hypot(y - 2.0) < 0.25;
    let height_m = |x: f64, y: f64| {
        if x < 0.0 { f64::NAN } else { (0.0625 - (x - 4.0).powi(2) - (y - 2.0).powi(2)).max(0.0).sqrt() }
    };
    let mut cloud = sampled(7.0, [0.03, 0.03], height_m);
    cloud.colours =
        Some(cloud.points.iter().map(|point| if is_rock(point.x, point.y) { [250; 3] } else { [40; 3] }).collect());
    let (then, settings) = (situation(), Default::default());
    let (classify, project) = Default::default();
    let judge = Judge::new(&cloud, &then, &classify, &project);
    let chooser = Chooser {
        situation: &then,
        settings: &settings,
        visited_m: &[],
        interest: None,
        doubts: &[],
        bounce: None,
        keep_out: &[],
        has_arrived: false,
    };
    let now_from_then = Isometry3::new(Vector3::new(0.3, -0.2, 0.0), Vector3::z() * 0.1);
    let goal_m = (now_from_then * Point3::new(50.0, 0.0, 0.0)).xy();
    for method in Method::ALL {
        let choice = moved(&chooser.choose(judge.ground(method, &cloud)).0, &now_from_then, &goal_m);
        let now = Situation { launch_m: choice.decision.launch_from_m, goal_m, ..then };
        let picture =
            choice_picture("hop", &choice, &moved_image(&judge.image().colour, &now_from_then, &choice), &[], &now);
        let at = |ahead_m: f64, left_m: f64| {
            map_pixel(&picture, (400.0 - left_m / 0.021) as i32, (400.0 - ahead_m / 0.021) as i32)
        };
        // The rock is white, so its tint has more blue than that of the dark ground would.
        let [red, _, blue] = at(4.0, 2.17).0;
        assert!(red > 220 && (82..100).contains(&blue), "{method:?}: {:?}", at(4.0, 2.17));
        assert!(at(4.0, -3.0) != NOT_SEEN && at(6.0, 4.5) != NOT_SEEN && at(-1.0, 3.0) == NOT_SEEN, "{method:?}");
    }
}
