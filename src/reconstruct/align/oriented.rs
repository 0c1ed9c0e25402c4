//! A cloud thinned to one point a cube, with normals.

use std::sync::OnceLock;

use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use crate::data::cloud::Cloud;
use crate::geometry::neighbours::Neighbours;

const NORMAL_NEIGHBOURS: usize = 12;

pub struct Oriented {
    pub points: Vec<Point3<f64>>,
    /// Where the cloud had none, each is estimated when it is first asked for: most never are.
    normals: Vec<OnceLock<Option<Vector3<f32>>>>,
}

impl Oriented {
    /// The mean of each cube, counted from `origin_m`.
    pub fn thinned(cloud: &Cloud, origin_m: &Point3<f64>, side_m: f64) -> Self {
        // The cube in the high bits and the point's index in the low ones, as whole numbers sort fastest.
        let key = |(index, point): (usize, &Point3<f64>)| {
            let cube = ((point - origin_m) / side_m).map(|at| (at + 2f64.powi(31)) as u32);
            cube.iter().fold(0, |key, &at| (key | u128::from(at)) << 32) | index as u128
        };
        let mut keys: Vec<u128> = cloud.points.par_iter().enumerate().map(key).collect();
        keys.par_sort_unstable();
        let given = cloud.normals.as_ref().filter(|all| all.iter().any(|normal| normal.amax() > 0.0));
        let mean = |cube: &[u128]| {
            let members = || cube.iter().map(|&key| key as u32 as usize);
            let point = members().map(|i| cloud.points[i] - origin_m).sum::<Vector3<f64>>() / cube.len() as f64;
            let normal = given.map(|all| members().map(|i| all[i]).sum::<Vector3<f32>>().try_normalize(1e-9));
            let normal = normal.map(|normal| normal.filter(|normal| normal.sum().is_finite()));
            (Point3::from(point), normal.map_or_else(OnceLock::new, OnceLock::from))
        };
        let (points, normals) = keys.par_chunk_by(|a, b| a >> 32 == b >> 32).map(mean).unzip();
        Self { points, normals }
    }

    /// The same in larger cubes, with normals of its own.
    pub fn coarser(&self, side_m: f64) -> Self {
        Self::thinned(&Cloud { points: self.points.clone(), ..Cloud::default() }, &Point3::origin(), side_m)
    }

    /// `neighbours` must be of these points.
    pub fn normal(&self, index: usize, neighbours: &Neighbours) -> Option<Vector3<f64>> {
        let estimate = || Some(neighbours.plane_at(&self.points[index], NORMAL_NEIGHBOURS)?.normal.cast());
        self.normals[index].get_or_init(estimate).map(Vector3::cast)
    }

    pub fn sample(&self, count: usize) -> Vec<Point3<f64>> {
        self.points.iter().copied().step_by(self.points.len().div_ceil(count).max(1)).collect()
    }
}
