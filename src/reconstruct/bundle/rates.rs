//! The velocity and spin of each frame, from its neighbours in time.

use nalgebra::Vector3;

use crate::data::model::Model;
use crate::geometry::pose::MovingPose;

/// Neighbours further round than this may have turned the other way.
const MAX_TURN_RAD: f64 = 1.5;
/// A third neighbour's mean velocity may differ from what the first two predict by this share of their speed.
const MAX_VELOCITY_SHARE: f64 = 0.25;

/// A neighbour's distance in time, and the mean velocity and spin on the way to it.
type Step = (f64, [Vector3<f64>; 2]);

/// Differentiates the parabola through each frame and its two nearest, which is exact for free fall and for a steady
/// angular acceleration. Frames without a time, or without neighbours, keep their rates. So do those whose third
/// neighbour contradicts the other two, since one of their timestamps is wrong.
pub fn set_rates(model: &mut Model, times_s: &[Option<f64>]) {
    let mut timed: Vec<(usize, f64, MovingPose)> =
        model.posed().filter_map(|(frame, pose)| Some((frame, times_s[frame]?, *pose))).collect();
    timed.sort_by(|a, b| a.1.total_cmp(&b.1));
    for (k, &(frame, time_s, pose)) in timed.iter().enumerate() {
        let step_to = |&(_, other_s, other): &(usize, f64, MovingPose)| {
            let turn = pose.world_from_camera.rotation.inverse() * other.world_from_camera.rotation;
            let span_s = other_s - time_s;
            let rates = [(other.centre() - pose.centre()) / span_s, turn.scaled_axis() / span_s];
            (span_s.abs() > 1e-9 && turn.angle() < MAX_TURN_RAD).then_some((span_s, rates))
        };
        let mut near: Vec<Step> =
            timed[k.saturating_sub(3)..timed.len().min(k + 4)].iter().filter_map(step_to).collect();
        near.sort_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        near.dedup_by(|a, b| a.0 == b.0);
        let [velocity, spin_radps] = match near[..] {
            [] => continue,
            [(_, rates)] => rates,
            [a, b, third, ..] if contradicts(&third, &a, &b) => continue,
            [a, b, ..] => extrapolated(&a, &b, 0.0),
        };
        model.poses[frame] = Some(MovingPose { velocity, spin_radps, ..pose });
    }
}

/// The mean rates over `span_s`, which change linearly with it.
fn extrapolated((a_s, a): &Step, (b_s, b): &Step, span_s: f64) -> [Vector3<f64>; 2] {
    [0, 1].map(|i| a[i] + (b[i] - a[i]) * ((span_s - a_s) / (b_s - a_s)))
}

fn contradicts((span_s, [velocity, _]): &Step, a: &Step, b: &Step) -> bool {
    (extrapolated(a, b, *span_s)[0] - velocity).norm() > MAX_VELOCITY_SHARE * a.1[0].norm().max(b.1[0].norm())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::model::tests::synthetic_hop;
    use crate::geometry::camera::{Camera, Lens};

    #[test]
    fn a_wrong_timestamp_gives_no_false_rates() {
        let mut hop = synthetic_hop(Camera::centred(Lens::Pinhole, 640, 480, 400.0), 0.0, 0.0);
        hop.times_s[12] = hop.times_s[5].map(|time_s| time_s + 0.01);
        let mut model = hop.model.clone();
        model.poses.iter_mut().flatten().for_each(|pose| *pose = MovingPose::still(pose.world_from_camera));
        set_rates(&mut model, &hop.times_s);
        let is_true = |frame: usize| {
            (model.poses[frame].unwrap().velocity - hop.model.poses[frame].unwrap().velocity).norm() < 1e-9
        };
        assert!((0..16).all(|frame| is_true(frame) || model.poses[frame].unwrap().velocity == Vector3::zeros()));
        assert!(is_true(0) && is_true(11) && !is_true(12));
    }

    #[test]
    fn rates_are_exact_for_free_fall_also_beside_a_gap() {
        let mut hop = synthetic_hop(Camera::centred(Lens::Pinhole, 640, 480, 400.0), 0.0, 0.0);
        hop.model.poses[4] = None;
        let mut model = hop.model.clone();
        model.poses.iter_mut().flatten().for_each(|pose| *pose = MovingPose::still(pose.world_from_camera));
        set_rates(&mut model, &hop.times_s);
        for ((_, found), (_, truth)) in model.posed().zip(hop.model.posed()) {
            assert!((found.velocity - truth.velocity).norm() + (found.spin_radps - truth.spin_radps).norm() < 1e-9);
        }
    }
}
