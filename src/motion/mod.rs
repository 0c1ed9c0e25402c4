//! How a body flies and bounces. All that needs a law of motion asks [`Dynamics`], and nothing else holds one.
//!
//! The body is a point mass in a vacuum, under uniform gravity along -z.

mod bounce;
mod dynamics;
mod shot;
mod trajectory;

pub use self::bounce::Body;
pub use self::dynamics::Dynamics;
pub use self::shot::Shot;
#[cfg(test)]
pub use self::shot::tests::flown_range_m;
pub use self::trajectory::{Launch, Trajectory, direction};
