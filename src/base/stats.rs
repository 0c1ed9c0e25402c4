//! Order statistics, and the normal distribution.

/// The value below which `share` (0 to 1) of the values lie; `None` if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    let last = values.len().checked_sub(1)?;
    let rank = (last as f64 * share).round() as usize;
    let (_, &mut value, _) = values.select_nth_unstable_by(rank, f64::total_cmp);
    Some(value)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The chance that a standard normal value is below `z`, within 0.0002, by the logistic form of Page, 1977.
pub fn normal_cdf(z: f32) -> f32 {
    if z.abs() > 4.5 {
        return f32::from(z > 0.0);
    }
    let exponent = -z * (1.5976 + 0.070566 * z * z);
    (1.0 + exponent.exp()).recip()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_normal_distribution_matches_its_table() {
        for (z, share) in [(-9.0, 0.0), (-2.5, 0.00621), (0.0, 0.5), (1.0, 0.84134)] {
            assert!((normal_cdf(z) - share).abs() < 2e-4);
        }
    }

    #[test]
    fn quantiles_of_a_shuffled_ramp() {
        let ramp = || (0..101).map(|i| f64::from(i * 37 % 101));
        assert_eq!((median(ramp()), quantile(ramp(), 0.9), median([])), (Some(50.0), Some(90.0), None));
    }
}
