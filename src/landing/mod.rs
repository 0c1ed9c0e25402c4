//! Choosing the next hop.

mod aim;
pub mod choose;
pub mod classify;
pub mod doubts;
pub mod hazards;
pub mod interest;
pub mod moved;
pub mod project;
pub mod published;
mod reason;
pub mod risk;
mod settings;
pub mod standing;

pub use self::settings::Settings;
