//! A pose graph over level poses: a position and a heading each. The first is fixed.

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector, Isometry3, Matrix4, Vector3, Vector4};

/// A pose with no tilt.
pub fn level_pose(position_m: Vector3<f64>, heading_rad: f64) -> Isometry3<f64> {
    Isometry3::new(position_m, Vector3::z() * heading_rad)
}

pub fn heading_of(pose: &Isometry3<f64>) -> f64 {
    let ahead = pose * Vector3::x();
    ahead.y.atan2(ahead.x)
}

pub struct Edge {
    earlier: usize,
    later: usize,
    earlier_from_later: Isometry3<f64>,
    information: Matrix4<f64>,
    /// An edge that is not measured comes from dead reckoning.
    is_measured: bool,
}

impl Edge {
    pub fn measured(
        earlier: usize,
        later: usize,
        earlier_from_later: Isometry3<f64>,
        information: Matrix4<f64>,
    ) -> Self {
        Self { earlier, later, earlier_from_later, information, is_measured: true }
    }

    pub fn reckoned(
        earlier: usize,
        later: usize,
        earlier_from_later: Isometry3<f64>,
        information: Matrix4<f64>,
    ) -> Self {
        Self { earlier, later, earlier_from_later, information, is_measured: false }
    }

    /// The hop at the other end from `hop`; `None` if the edge does not touch it.
    fn other_end(&self, hop: usize) -> Option<usize> {
        if hop == self.earlier { Some(self.later) } else { (hop == self.later).then_some(self.earlier) }
    }
}

/// How exactly a hop is placed against the first.
#[derive(Default)]
pub struct PoseSigmas {
    /// The root mean square distance.
    pub position_m: f64,
    pub heading_rad: f64,
}

pub struct Graph {
    /// Each hop's `site_from_hop`.
    pub poses: Vec<Isometry3<f64>>,
    pub edges: Vec<Edge>,
}

impl Graph {
    pub fn new(first: Isometry3<f64>) -> Self {
        Self { poses: vec![first], edges: Vec::new() }
    }

    pub fn push(&mut self, pose: Isometry3<f64>, edge: Edge) {
        self.poses.push(pose);
        self.edges.push(edge);
    }

    /// The hops that measured edges join to this one, in order, with their poses.
    pub fn group_of(&self, hop: usize) -> Vec<(usize, Isometry3<f64>)> {
        let mut is_in = vec![false; self.poses.len()];
        let mut open = vec![hop];
        while let Some(hop) = open.pop() {
            if !std::mem::replace(&mut is_in[hop], true) {
                open.extend(self.edges.iter().filter(|edge| edge.is_measured).filter_map(|edge| edge.other_end(hop)));
            }
        }
        self.poses.iter().copied().enumerate().filter(|&(hop, _)| is_in[hop]).collect()
    }

    /// Adjusts all poses but the first, by Gauss-Newton.
    pub fn optimise(&mut self) {
        for _ in 0..10 {
            let (normal, gradient) = self.normal_equations();
            let Some(steps) = normal.cholesky().map(|factor| -factor.solve(&gradient)) else { return };
            for (pose, step) in self.poses[1..].iter_mut().zip(steps.as_slice().chunks_exact(4)) {
                *pose = level_pose(
                    pose.translation.vector + Vector3::from_column_slice(&step[..3]),
                    heading_of(pose) + step[3],
                );
            }
            if steps.amax() < 1e-7 {
                return;
            }
        }
    }

    pub fn sigmas(&self) -> Vec<PoseSigmas> {
        let (normal, _) = self.normal_equations();
        let variances = normal.cholesky().map(|factor| factor.inverse().diagonal());
        let of = |hop: usize| match &variances {
            Some(variances) if hop > 0 => {
                let start = 4 * (hop - 1);
                PoseSigmas {
                    position_m: variances.rows(start, 3).sum().sqrt(),
                    heading_rad: variances[start + 3].sqrt(),
                }
            }
            _ => PoseSigmas::default(),
        };
        (0..self.poses.len()).map(of).collect()
    }

    /// The normal matrix and the gradient, over x, y, z and heading of each pose after the first.
    fn normal_equations(&self) -> (DMatrix<f64>, DVector<f64>) {
        let size = 4 * self.poses.len();
        let mut normal = DMatrix::zeros(size, size);
        let mut gradient = DVector::zeros(size);
        for edge in &self.edges {
            let now = self.poses[edge.earlier].inv_mul(&self.poses[edge.later]);
            let turn_rad = (heading_of(&now) - heading_of(&edge.earlier_from_later) + PI).rem_euclid(TAU) - PI;
            let error = (now.translation.vector - edge.earlier_from_later.translation.vector).push(turn_rad);
            let by_later = self.poses[edge.earlier].rotation.inverse().to_homogeneous();
            let mut by_earlier = -by_later;
            by_earlier.set_column(3, &Vector4::new(now.translation.y, -now.translation.x, 0.0, -1.0));
            let jacobians = [(edge.earlier, by_earlier), (edge.later, by_later)];
            for (row, by_row) in jacobians {
                let mut rows = gradient.fixed_rows_mut::<4>(4 * row);
                rows += by_row.transpose() * edge.information * error;
                for (column, by_column) in jacobians {
                    let mut block = normal.fixed_view_mut::<4, 4>(4 * row, 4 * column);
                    block += by_row.transpose() * edge.information * by_column;
                }
            }
        }
        (normal.view_range(4.., 4..).into(), gradient.rows_range(4..).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_shares_its_error_evenly() {
        let step = |length_m: f64| level_pose(Vector3::z() * length_m, 0.0);
        let mut graph = Graph::new(level_pose(Vector3::zeros(), 1.0));
        for hop in 1..3 {
            graph.push(Isometry3::identity(), Edge::measured(hop - 1, hop, step(1.0), Matrix4::identity()));
        }
        graph.edges.push(Edge::measured(0, 2, step(2.3), Matrix4::identity()));
        graph.optimise();
        assert!((graph.poses[1].translation.z - 1.1).abs() < 1e-9 && (graph.poses[2].translation.z - 2.2).abs() < 1e-9);
        assert!((heading_of(&graph.poses[2]) - 1.0).abs() < 1e-9);
        assert!((graph.sigmas()[1].heading_rad - (2.0f64 / 3.0).sqrt()).abs() < 1e-9);
    }
}
