//! From a hop's own frame to one that is level in the site frame, on a turning body.
//!
//! Each hop is scaled as if the plumb line at its own launch were the site's. On a small body that line leans and
//! weakens from hop to hop: by 0.8° over 6 m, where the radius is 450 m. The hop's place tells by how much.

use hopmap_data::cloud::Cloud;
use hopmap_motion::Dynamics;
use nalgebra::{Isometry3, Similarity3, UnitQuaternion, Vector3};

use super::{Leg, Survey};

/// What levelling needs of a hop.
pub struct Unlevelled {
    /// The ground in the hop's own frame.
    pub cloud: Cloud,
    /// The forces in the site frame.
    pub dynamics: Dynamics,
    /// A hop that a log or an altimeter has scaled is in true metres already.
    pub is_scaled_by_gravity: bool,
}

/// The turn and the change of scale that a hop needs at the level pose `site_from_hop`.
fn levelled_from_own(dynamics: &Dynamics, site_from_hop: &Isometry3<f64>) -> Similarity3<f64> {
    let in_site_mps2 = dynamics.acceleration_mps2(&site_from_hop.translation.vector.into(), &Vector3::zeros());
    let plumb_mps2 = site_from_hop.inverse_transform_vector(&in_site_mps2);
    let turn = UnitQuaternion::rotation_between(&-Vector3::z(), &plumb_mps2).unwrap_or_default();
    Similarity3::from_parts(Default::default(), turn, plumb_mps2.norm() / dynamics.gravity_mps2)
}

impl Leg {
    /// Levels the hop for this pose. Under uniform gravity it is level already.
    pub(super) fn level_at(&mut self, site_from_hop: &Isometry3<f64>) {
        let Some(Unlevelled { cloud, dynamics, is_scaled_by_gravity }) = &self.unlevelled else { return };
        let mut levelled_from_own = levelled_from_own(dynamics, site_from_hop);
        if !is_scaled_by_gravity {
            levelled_from_own.set_scaling(1.0);
        }
        let new_from_old = levelled_from_own * self.levelled_from_own.unwrap_or_default().inverse();
        self.survey = Survey::new(&cloud.clone().levelled(Some(levelled_from_own)));
        self.touchdown_m = self.touchdown_m.map(|touchdown_m| new_from_old * touchdown_m);
        self.rest_m = self.rest_m.map(|rest_m| new_from_old * rest_m);
        self.last_seen_m = new_from_old * self.last_seen_m;
        self.levelled_from_own = Some(levelled_from_own);
    }
}

#[cfg(test)]
mod tests {
    use hopmap_motion::examples::asteroid;

    use super::*;
    use crate::align::graph::level_pose;

    #[test]
    fn a_hop_further_on_leans_away_from_the_centre_and_one_higher_up_shrinks() {
        let still = asteroid(0.0, 1e12);
        let further = levelled_from_own(&still, &level_pose(Vector3::y() * 9.0, 90_f64.to_radians()));
        assert!(((further * Vector3::z()).normalize() - Vector3::new(0.02, 0.0, 1.0).normalize()).norm() < 1e-12);
        let higher = levelled_from_own(&still, &level_pose(Vector3::z() * 50.0, 0.0));
        assert!((higher.scaling() - 0.81).abs() < 1e-12);
    }
}
