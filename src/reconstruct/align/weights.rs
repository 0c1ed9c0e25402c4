//! What each patch says of a link, weighed by how far it can be trusted.

use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;

use super::overlap::Square;
use super::patch::Match;
use crate::stats::quantile;

/// Weighted sums over one patch's matches. Lengths are in cells.
#[derive(Default)]
pub struct Sums {
    pub stiffness: Matrix2<f64>,
    /// The stiffness that it would have if the two hops showed the same.
    pub full_stiffness: Matrix2<f64>,
    pub pull: Vector2<f64>,
    pub weight: f64,
    /// Of the two details, and the mean of their squares.
    pub product: f64,
    pub square: f64,
    pub rise: f64,
    pub rise_variance: f64,
    pub rise_weight: f64,
}

/// Each match is weighed by its local means over their medians. Their errors are biases, which do not average out, so
/// the weights fall faster than inverse variances would.
pub fn weighted_sums(squares: &[Square], matches: &[Vec<Match>]) -> Option<Vec<Sums>> {
    let typical = |of: fn(&Match) -> f32, share: f64| {
        Some(quantile(matches.iter().flatten().step_by(37).map(|one| f64::from(of(one))), share)? as f32 + 1e-6)
    };
    let least_rise = typical(|one| one.rise_variance, 0.1)?;
    let (rise_variance, detail_variance) =
        (typical(|one| one.rise_variance, 0.5)?, typical(|one| one.detail_variance, 0.5)?);
    let unrest = typical(|one| one.unrest, 0.5)?;
    let sums_of = |(square, matches): (&Square, &Vec<Match>)| {
        let (mut sums, exactness) = (Sums::default(), (squares[0].variance_m2 / square.variance_m2).powi(2));
        for one in matches {
            let ([ours, theirs], by_height) = (one.details, rise_variance / (one.rise_variance + least_rise));
            let by_detail = detail_variance / (one.detail_variance + 0.1 * detail_variance);
            let weight = by_height * by_detail * by_detail * unrest / (one.unrest + 0.1 * unrest);
            sums.stiffness += (one.stiffness() * weight).cast();
            sums.full_stiffness += (one.gradients[0] * one.gradients[0].transpose() * weight).cast();
            sums.pull += (one.pull() * weight).cast();
            sums.weight += f64::from(weight);
            sums.product += f64::from(weight * ours * theirs);
            sums.square += f64::from(weight * (ours * ours + theirs * theirs) / 2.0);
            let rise_weight =
                exactness * f64::from(by_height * by_height / (1.0 + one.rise * one.rise / (2.0 * rise_variance)));
            sums.rise += rise_weight * f64::from(one.rise);
            sums.rise_variance += rise_weight * f64::from(one.rise_variance);
            sums.rise_weight += rise_weight;
        }
        sums
    };
    Some(squares.par_iter().zip(matches).map(sums_of).collect())
}
