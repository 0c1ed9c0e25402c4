//! Choosing the next hop: from a cloud of the ground to a site and its launch command.
//!
//! | to change | look in |
//! |---|---|
//! | the launch scatter: how errors of speed, angle and position spread the landings | [`scatter`] |
//! | the launch that reaches a place | [`aim`] |
//! | the steps of a choice, for every method | [`choose`] |
//! | the `risk` method | [`hazards`], then [`risk`] |
//! | the published methods, `normals` and `protrusion` | [`classify`], [`project`], then [`published`] |

pub mod aim;
pub mod choose;
pub mod classify;
pub mod doubts;
pub mod downlink;
pub mod hazards;
pub mod interest;
pub mod moved;
pub mod project;
pub mod published;
mod reason;
pub mod risk;
pub mod scatter;
mod settings;
mod slopes;
pub mod standing;
pub mod zones;

pub use self::settings::Settings;
