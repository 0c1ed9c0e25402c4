//! Means with confidence intervals, of values that come in groups which are not independent within themselves.

use std::f64::consts::FRAC_PI_2;

pub const CONFIDENCE: f64 = 0.95;

/// The mean of all values, and the half width of its interval; that needs two groups that have values.
///
/// The jackknife leaves out one group at a time. With Student's t it holds for a handful of groups, where the percentiles of
/// a bootstrap are far too narrow.
pub fn mean_and_margin(groups: &[Vec<f64>]) -> Option<(f64, Option<f64>)> {
    let sums = groups.iter().filter(|it| !it.is_empty()).map(|it| (it.iter().sum(), it.len() as f64));
    let sums: Vec<(f64, f64)> = sums.collect();
    let (total, count) = sums.iter().copied().reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
    let (mean, freedom) = (total / count, sums.len() - 1);
    let squares: f64 = sums.iter().map(|(sum, own)| ((total - sum) / (count - own) - mean).powi(2)).sum();
    let sigma = (squares * freedom as f64 / sums.len() as f64).sqrt();
    Some((mean, (freedom > 0).then(|| sigma * student_t(freedom))))
}

/// The t that a share of `CONFIDENCE` stays within. With t = √ν tan θ, the density of θ is a power of its cosine.
fn student_t(freedom: usize) -> f64 {
    const STEPS: u32 = 20_000;
    let angle_rad = |step: u32| (f64::from(step) + 0.5) / f64::from(STEPS) * FRAC_PI_2;
    let density = |step: u32| angle_rad(step).cos().powf(freedom as f64 - 1.0);
    let mut left = CONFIDENCE * (0..STEPS).map(density).sum::<f64>();
    let last = (0..STEPS).find(|&step| {
        left -= density(step);
        left <= 0.0
    });
    (freedom as f64).sqrt() * angle_rad(last.unwrap_or(STEPS - 1)).tan()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn t_is_that_of_the_tables() {
        for (freedom, t) in [(1, 12.706), (4, 2.776), (30, 2.042), (1000, 1.962)] {
            assert!((student_t(freedom) / t - 1.0).abs() < 1e-3, "{freedom}");
        }
    }

    #[test]
    fn one_group_has_a_mean_and_no_interval() {
        assert_eq!(mean_and_margin(&[vec![1.0, 3.0], vec![]]), Some((2.0, None)));
        assert_eq!(mean_and_margin(&[vec![]]), None);
    }
}
