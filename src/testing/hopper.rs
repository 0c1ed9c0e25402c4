//! A hopper that is about to choose its next hop.

use hopmap_data::hopper::Hopper;
use hopmap_data::site::Situation;
use hopmap_motion::Dynamics;
use nalgebra::{Point2, Point3};

/// A hopper on level ground at z = 0 on the Moon, with the goal along +x.
pub fn situation() -> Situation {
    let hopper = Hopper {
        bounce_m: None,
        max_speed_mps: None,
        radius_m: 0.12,
        launch_angle_deg: 60.0,
        min_hop_m: 2.0,
        max_hop_m: 7.0,
        max_slope_deg: 20.0,
        max_rock_m: 0.1,
        angle_sigma_deg: 1.0,
        speed_sigma_mps: 0.03,
        position_sigma_m: 0.05,
        restitution: 0.2,
        friction: 0.45,
    };
    Situation {
        launch_m: Point3::new(0.0, 0.0, 0.12),
        goal_m: Point2::new(50.0, 0.0),
        dynamics: Dynamics::uniform(1.62),
        hopper,
    }
}
