//! A sparse reconstruction: poses, and the points that they saw.

use nalgebra::{Point3, Similarity3, Vector2};
use serde::{Deserialize, Serialize};

use super::tracks::{Sighting, Track};
use crate::geometry::camera::Camera;
use crate::geometry::pose::MovingPose;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Landmark {
    pub position: Point3<f64>,
    /// All of them are in posed frames.
    pub sightings: Track,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub camera: Camera,
    /// One for each usable frame; `None` where no pose was found.
    pub poses: Vec<Option<MovingPose>>,
    pub landmarks: Vec<Landmark>,
}

impl Model {
    pub fn posed(&self) -> impl Iterator<Item = (usize, &MovingPose)> {
        self.poses.iter().enumerate().filter_map(|(frame, pose)| Some((frame, pose.as_ref()?)))
    }

    /// The predicted pixel less the measured one; `None` if the frame has no pose or cannot see the point.
    #[inline]
    pub fn residual_px(&self, position: &Point3<f64>, sighting: &Sighting) -> Option<Vector2<f64>> {
        let delay_s = self.camera.row_delay_s(sighting.at().y);
        let local = self.poses[sighting.frame].as_ref()?.to_camera(position, delay_s);
        Some(self.camera.project(&local)? - sighting.at())
    }

    /// The size of every residual, with its sighting.
    pub fn errors_px(&self) -> impl Iterator<Item = (f64, &Sighting)> {
        self.landmarks.iter().flat_map(move |landmark| {
            let error = move |sighting| Some((self.residual_px(&landmark.position, sighting)?.norm(), sighting));
            landmark.sightings.iter().filter_map(error)
        })
    }

    /// The distance from the first posed camera to the farthest one; 1 if there is none.
    pub fn extent(&self) -> f64 {
        let Some((_, first)) = self.posed().next() else { return 1.0 };
        let farthest = self.posed().map(|(_, pose)| (pose.centre() - first.centre()).norm()).fold(0.0, f64::max);
        if farthest > 0.0 { farthest } else { 1.0 }
    }

    /// The model in a unit that follows its size, and the length of that unit. Single precision then rounds alike, and
    /// gives the same points and rocks, in a hop of any size.
    pub fn in_own_unit(&self) -> (Self, f64) {
        const PATH_UNITS: f64 = 6.0;
        let unit = self.extent() / PATH_UNITS;
        let mut model = self.clone();
        model.transform(&Similarity3::from_scaling(unit.recip()));
        (model, unit)
    }

    /// The number of sightings in each frame.
    pub fn sighting_counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.poses.len()];
        self.landmarks.iter().flat_map(|landmark| &landmark.sightings).for_each(|seen| counts[seen.frame] += 1);
        counts
    }

    /// Also drops the landmarks that are then seen only once.
    pub fn drop_unposed_sightings(&mut self) {
        self.landmarks.retain_mut(|landmark| {
            landmark.sightings.retain(|seen| self.poses[seen.frame].is_some());
            landmark.sightings.len() >= 2
        });
    }

    /// The model with at most `count` of its landmarks, evenly spaced.
    pub fn thinned(self, count: usize) -> Self {
        let stride = self.landmarks.len().div_ceil(count).max(1);
        Self { landmarks: self.landmarks.into_iter().step_by(stride).collect(), ..self }
    }

    pub fn mean_error_px(&self) -> f64 {
        let (sum, count) = self.errors_px().fold((0.0, 0), |(sum, count), (error, _)| (sum + error, count + 1));
        sum / f64::from(count.max(1))
    }

    pub fn transform(&mut self, new_from_old: &Similarity3<f64>) {
        for pose in self.poses.iter_mut().flatten() {
            pose.world_from_camera.translation = (new_from_old * pose.centre()).into();
            pose.world_from_camera.rotation = new_from_old.isometry.rotation * pose.world_from_camera.rotation;
            pose.velocity = new_from_old * pose.velocity;
        }
        for landmark in &mut self.landmarks {
            landmark.position = new_from_old * landmark.position;
        }
    }
}

#[cfg(test)]
pub mod tests {
    use nalgebra::{Isometry3, UnitQuaternion, Vector3};
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;
    use crate::motion::{Dynamics, Trajectory};

    pub struct SyntheticHop {
        pub model: Model,
        pub trajectory: Trajectory,
        pub times_s: Vec<Option<f64>>,
    }

    /// The truth of a 6 m lunar hop over points within `relief_m` of level ground, seen with `noise_px` of error.
    pub fn synthetic_hop(camera: Camera, relief_m: f64, noise_px: f64) -> SyntheticHop {
        let trajectory = Trajectory {
            launch_m: Point3::origin(),
            velocity_mps: Vector3::new(1.7, 0.0, 2.9),
            dynamics: Dynamics::uniform(1.62),
        };
        let times_s: Vec<f64> = (0..16).map(|i| 0.3 + 0.2 * f64::from(i)).collect();
        let spin_radps = Vector3::new(-0.06, 0.05, 0.08);
        let pose = |&time_s: &f64| {
            let looking = UnitQuaternion::face_towards(&Vector3::new(1.0, 0.0, -0.6), &-Vector3::z());
            let turn = looking * UnitQuaternion::from_scaled_axis(spin_radps * time_s);
            let centre = trajectory.position_m(time_s) + turn * camera.offset_m;
            let velocity = trajectory.velocity_at_mps(time_s) + turn * spin_radps.cross(&camera.offset_m);
            MovingPose { world_from_camera: Isometry3::from_parts(centre.into(), turn), velocity, spin_radps }
        };
        let model = seen_from(camera.clone(), times_s.iter().map(pose).collect(), relief_m, noise_px);
        SyntheticHop { model, trajectory, times_s: times_s.into_iter().map(Some).collect() }
    }

    /// The same points from any poses.
    pub fn seen_from(camera: Camera, poses: Vec<MovingPose>, relief_m: f64, noise_px: f64) -> Model {
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        let mut landmark = || {
            let height_m = -0.6 + relief_m * rng.random_range(-1.0..1.0);
            let position = Point3::new(rng.random_range(1.0..13.0), rng.random_range(-5.0..5.0), height_m);
            let mut sighting = |(frame, pose): (usize, &MovingPose)| {
                let pixel = pose.project(&camera, &position).filter(|pixel| camera.contains(pixel, 0.0))?;
                let noise = Vector2::from_fn(|_, _| noise_px * rng.sample::<f64, _>(StandardNormal));
                Some(Sighting { frame, pixel: (pixel + noise).cast(), sigma_px: noise_px.max(0.1) as f32 })
            };
            Landmark { position, sightings: poses.iter().enumerate().filter_map(&mut sighting).collect() }
        };
        let landmarks = (0..500).map(|_| landmark()).filter(|landmark| landmark.sightings.len() >= 3).collect();
        Model { camera, poses: poses.into_iter().map(Some).collect(), landmarks }
    }
}
