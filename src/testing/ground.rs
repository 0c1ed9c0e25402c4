//! Clouds of known ground.

use hopmap_data::cloud::Cloud;
use hopmap_data::mesh::Mesh;
use nalgebra::{Point3, Vector3};

/// A square lattice about the origin with true normals, leaving out the places where the height is NaN.
pub fn sampled(half_side_m: f64, spacing_m: [f64; 2], height_m: impl Fn(f64, f64) -> f64) -> Cloud {
    let steps = |spacing: f64| (0..(2.0 * half_side_m / spacing) as usize).map(move |i| (i as f64 + 0.37) * spacing);
    let places = steps(spacing_m[0]).flat_map(|x| steps(spacing_m[1]).map(move |y| (x - half_side_m, y - half_side_m)));
    let on_ground = places.map(|(x, y)| Point3::new(x, y, height_m(x, y)));
    let points: Vec<_> = on_ground.filter(|point| point.z.is_finite()).collect();
    let normal = |p: &Point3<f64>| {
        Vector3::new(p.z - height_m(p.x + 1e-7, p.y), p.z - height_m(p.x, p.y + 1e-7), 1e-7).normalize().cast()
    };
    Cloud { normals: Some(points.iter().map(normal).collect()), points, ..Cloud::default() }
}

/// A sphere about the origin, whose faces turn outward.
pub fn sphere(radius_m: f64) -> Mesh {
    const RINGS: u32 = 60;
    let vertex = |index: u32| {
        let [from_pole, around] =
            [index / (2 * RINGS), index % (2 * RINGS)].map(|step| (3.0 * f64::from(step)).to_radians());
        Point3::new(from_pole.sin() * around.cos(), from_pole.sin() * around.sin(), from_pole.cos()) * radius_m
    };
    let quad = |index: u32| {
        let beside = index - index % (2 * RINGS) + (index + 1) % (2 * RINGS);
        [[index, index + 2 * RINGS, beside], [beside, index + 2 * RINGS, beside + 2 * RINGS]]
    };
    Mesh {
        vertices: (0..2 * RINGS * (RINGS + 1)).map(vertex).collect(),
        triangles: (0..2 * RINGS * RINGS).flat_map(quad).collect(),
    }
}
