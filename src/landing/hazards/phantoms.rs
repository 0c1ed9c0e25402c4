//! Which entries of the catalogue are real.
//!
//! A pale slab looks like a rock in the frames, and a dark patch like a pit, but the cloud shows neither. Each entry has
//! the ratio of the cloud's likelihoods with it and without it. How often the frames mislead depends on the ground and
//! the light, so that share is estimated from the ratios too.

/// The usual share of real entries counts as much as this many of them.
const USUAL_ENTRIES: f32 = 10.0;
const ROUNDS: usize = 30;

/// The chance that an entry is real, where that is so for `share` of all.
pub fn real_chance(ratio: f32, share: f32) -> f32 {
    1.0 - (1.0 - share) / (share * ratio + 1.0 - share)
}

/// The likeliest share of real entries, by expectation and maximisation.
pub fn real_share(ratios: &[f32], usual_share: f32) -> f32 {
    (0..ROUNDS).fold(usual_share, |share, _| {
        let real: f32 = ratios.iter().map(|&ratio| real_chance(ratio, share)).sum();
        (real + USUAL_ENTRIES * usual_share) / (ratios.len() as f32 + USUAL_ENTRIES)
    })
}

/// The density of Student's distribution with seven degrees of freedom, up to a factor. Its tails allow for a blunder.
pub fn student(error: f32, sigma: f32) -> f32 {
    (1.0 + (error / sigma).powi(2) / 7.0).powi(-4)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_follows_the_entries_that_the_cloud_decides_and_not_the_others() {
        let decided = [[f32::INFINITY; 11].as_slice(), &[0.0; 79]].concat();
        assert!((real_share(&decided, 0.9) - 0.2).abs() < 1e-6);
        assert!((real_share(&[decided, vec![1.0; 50]].concat(), 0.9) - 0.2).abs() < 1e-4);
        assert!((real_share(&[], 0.9) - 0.9).abs() < 1e-6 && (real_chance(4.0, 0.2) - 0.5).abs() < 1e-6);
    }
}
