//! From the ground to the cost of each cell, and from those costs to the cheapest route.

pub mod costs;
pub mod dstar;
pub mod going;
pub mod route;
mod turns;
