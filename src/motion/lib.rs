//! How a body flies and bounces. All that needs a law of motion asks [`Dynamics`], and nothing else holds one.
//!
//! The body is a point mass. Free fall, a turning ground, air and thrust are one equation:
//! r'' = gravity(r) + frame terms(r, r') + drag(r') + R f(t). [`Dynamics`] holds the first three terms, and
//! [`InertialLog`] the attitude's rate and the specific force f, which is zero in free fall.

mod bounce;
mod dynamics;
pub mod examples;
mod inertial;
mod path;
mod shot;
mod trajectory;

pub use self::bounce::Body;
pub use self::dynamics::{Dynamics, Turning};
pub use self::inertial::{Delta, InertialErrors, InertialLog, Reading, STANDARD_GRAVITY_MPS2};
pub use self::path::{Path, State};
pub use self::shot::{Clearance, Shot};
pub use self::trajectory::{Launch, Trajectory, direction};
