//! Planes, and their least-squares fit.

use nalgebra::{Matrix3, Point3, Vector3};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plane {
    pub point: Point3<f64>,
    /// The normal, of unit length.
    pub normal: Vector3<f64>,
}

impl Plane {
    /// `None` if the points do not span a plane. The normal's sign is arbitrary.
    pub fn fit(points: impl IntoIterator<Item = Point3<f64>>) -> Option<Self> {
        let mut points = points.into_iter();
        // Sums about the first point keep their precision at map-sized coordinates.
        let first = points.next()?;
        let mut count = 1.0;
        let mut sum = Vector3::zeros();
        let mut squares = Matrix3::zeros();
        for offset in points.map(|point| point - first) {
            count += 1.0;
            sum += offset;
            squares += offset * offset.transpose();
        }
        let mean = sum / count;
        let covariance = squares / count - mean * mean.transpose();
        let eigen = covariance.try_symmetric_eigen(1e-12, 100)?;
        let thinnest_axis = eigen.eigenvalues.imin();
        let greatest = eigen.eigenvalues.max();
        let middle = eigen.eigenvalues.sum() - eigen.eigenvalues[thinnest_axis] - greatest;
        let spans_plane = middle > 1e-9 * greatest;
        spans_plane.then(|| Self { point: first + mean, normal: eigen.eigenvectors.column(thinnest_axis).into() })
    }

    /// The same plane with its normal on the side of `direction`.
    pub fn facing(self, direction: &Vector3<f64>) -> Self {
        Self { normal: self.normal * self.normal.dot(direction).signum(), ..self }
    }

    /// The point's distance from the plane, positive on the side of the normal.
    pub fn height_of(&self, point: &Point3<f64>) -> f64 {
        self.normal.dot(&(point - self.point))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fits_a_tilted_plane_far_from_the_origin_and_refuses_a_line() {
        let at = |x: f64, y: f64| Point3::new(5e5 + x, 4e6 + y, 0.5 * x);
        let plane = Plane::fit([at(0.0, 0.0), at(0.1, 0.0), at(0.0, 0.1), at(0.1, 0.1)]).unwrap();
        assert!((plane.facing(&Vector3::z()).normal - Vector3::new(-0.5, 0.0, 1.0).normalize()).norm() < 1e-6);
        assert_eq!(Plane::fit([at(0.0, 0.0), at(1.0, 0.0), at(2.0, 0.0)]), None);
    }
}
