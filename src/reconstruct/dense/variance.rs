//! From the sigmas that image noise explains to those of the ground.
//!
//! Noise is the lesser part of stereo's error. A window takes one range for all the relief in it, and rocks look
//! different from each side. Both show in the hop's own maps, so their share is measured and not assumed.

/// What is known of one point's error, as variances along its normal.
pub struct Variances {
    /// The variance that image noise gives the point's own depth map.
    pub noise: f32,
    /// The map's variance about a surface as smooth as a window.
    /// Rough ground hides about as much again in the next finer octave.
    pub relief: f32,
    /// The mean squared offset of the other maps, which holds the errors of two maps.
    pub disagreement: f32,
}

impl Variances {
    pub fn sigma(&self) -> f32 {
        (self.noise + self.relief + self.disagreement / 2.0).sqrt()
    }
}

/// The mean ratio of a point's total sigma to its formal one, from pairs of the two. It is at least one.
///
/// A hop gets one factor, because the hazard map reads a point's sigma as the sharpness of its view: a sigma that rose
/// at every pebble would make each a likely rock.
pub fn sigma_factor(total_and_formal: impl Iterator<Item = (f32, f32)>) -> f32 {
    let ratios = total_and_formal.map(|(total, formal)| f64::from(total / formal));
    let finite = ratios.filter(|ratio| ratio.is_finite());
    let (sum, count) = finite.fold((0.0, 0.0), |(sum, count), ratio| (sum + ratio, count + 1.0));
    f64::max(sum / count, 1.0) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relief_and_disagreement_raise_the_factor_above_what_noise_explains() {
        let plain = Variances { noise: 4.0, relief: 16.0, disagreement: 32.0 };
        let rock = Variances { relief: 176.0, ..plain };
        let points = [&plain, &rock, &plain, &plain].map(|point| (point.sigma(), 2.0));
        assert_eq!(sigma_factor(points.into_iter()), 4.0);
        assert_eq!(sigma_factor([(1.0, 0.0)].into_iter()), 1.0);
    }
}
