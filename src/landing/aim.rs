//! The launch that reaches a place, and the scatter of its landings.

use nalgebra::{Point3, Vector2};

use crate::data::site::{Site, Situation};
use crate::motion::Shot;
use crate::raster::grid::Grid;

pub struct Aim {
    ground_m: Point3<f64>,
    distance_m: f64,
    pub shot: Shot,
    /// Unit length, from the launch point.
    pub direction: Vector2<f64>,
    pub sigma_along_m: f64,
    pub sigma_across_m: f64,
}

/// Aims the centre of mass to one radius above a point on the ground; `None` if it cannot come down there.
pub fn aimer(situation: &Situation) -> impl Fn(Point3<f64>) -> Option<Aim> {
    let hopper = &situation.hopper;
    let (angle_rad, angle_sigma_rad) = (hopper.launch_angle_deg.to_radians(), hopper.angle_sigma_deg.to_radians());
    let (sideways_share, position_variance) = (angle_sigma_rad.sin(), hopper.position_sigma_m.powi(2));
    move |ground_m| {
        let step_m = ground_m - situation.launch_m;
        let distance_m = step_m.xy().norm();
        let shot = situation.dynamics.shot(distance_m, step_m.z + hopper.radius_m, angle_rad)?;
        let by_angle_m = shot.range_by_angle_m * angle_sigma_rad;
        let by_speed_m = shot.range_by_speed_s * hopper.speed_sigma_mps;
        Some(Aim {
            ground_m,
            distance_m,
            shot,
            direction: step_m.xy().try_normalize(0.0)?,
            sigma_along_m: (by_angle_m.powi(2) + by_speed_m.powi(2) + position_variance).sqrt(),
            sigma_across_m: ((distance_m * sideways_share).powi(2) + position_variance).sqrt(),
        })
    }
}

impl Aim {
    pub fn to_site(&self, situation: &Situation) -> Site {
        Site {
            x_m: self.ground_m.x,
            y_m: self.ground_m.y,
            z_m: self.ground_m.z,
            heading_deg: heading_deg(&self.direction),
            launch_angle_deg: situation.hopper.launch_angle_deg,
            speed_mps: self.shot.speed_mps,
            distance_m: self.distance_m,
            off_goal_deg: self.direction.angle(&situation.goal_direction()).to_degrees(),
            sigma_along_m: self.sigma_along_m,
            sigma_across_m: self.sigma_across_m,
            forecast: None,
        }
    }
}

pub fn heading_deg(direction: &Vector2<f64>) -> f64 {
    direction.y.atan2(direction.x).to_degrees()
}

pub fn ground_point_m(heights_m: &Grid<f32>, x: usize, y: usize) -> Point3<f64> {
    let place_m = heights_m.placement.centre_of(x, y);
    Point3::new(place_m.x, place_m.y, heights_m.cells[(x, y)].into())
}
