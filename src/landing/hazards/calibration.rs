//! The calibrated numbers of the hazard model. `scripts/studies/fit_hazards.py` writes those that are `pub`.
//!
//! A *spread* is the scale of a logistic distribution, which is 0.55 of its sigma. Its tails are as heavy as those of
//! stereo's errors.

/// Stereo shows a rock too low. Its true height is this multiple of the mapped one.
pub const ROCK_GAIN: f32 = 1.3;
/// The spread of a rock's height on exact points, as a share of the limit. A narrow summit falls between the cells.
pub const ROCK_SPREAD_LIMITS: f32 = 0.0646;
/// A rock in the frames weighs as much as the cloud where the heights' sigma is this many times the rock's own.
pub const LISTED_ROCK_SIGMAS: f32 = 1.3;
/// The spread of a slope's tangent where the resolved length is that over which slopes are smoothed. It stands for the
/// craters and brinks that are shorter.
pub const SLOPE_SPREAD_LENGTHS: f32 = 0.0124;

// The simulated hops hardly determine the next two. They are set on the cautious side of what a fit gives, which is
// about 0.16 and 2.5, since the reference missions with poor frames ask for that.

/// The spread of a rock's height for each sigma of the heights.
pub(super) const ROCK_SPREAD_SIGMAS: f32 = 0.28;
/// A pit in the frames weighs as much as the cloud where the resolved length is this many of the pit's radii.
pub(super) const LISTED_PIT_RADII: f32 = 1.3;

/// The spread of a slope for each part of it that the smoothing took off. Some of that is noise, so it counts in part.
pub(super) const ROUNDED_SPREAD: f32 = 0.25;

/// The chance of a hazard that left no trace, where the resolved length is that over which slopes are smoothed. Most are
/// small steep facets, which only the simulator's own test of the true ground counts. It is set so that the lowest band of
/// claimed risk holds by that test.
pub(super) const TRACELESS_CHANCE: f32 = 0.0004;

// Releases up to 0.2 stated sigmas and no resolved lengths, and their stereo smoothed more. These three were set on
// such clouds of the reference missions.

/// It stands in for `ROCK_GAIN`.
pub(super) const BLURRED_GAIN: f32 = 1.55;
/// The factor on the stated sigmas.
pub(super) const BLURRED_SIGMAS: f64 = 2.0;
/// The resolved length, in stated sigmas.
pub(super) const BLURRED_RESOLVED_SIGMAS: f64 = 24.0;
