//! A hop's cloud, read without hopmap's own reader.

use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;

use nalgebra::Point3;
use ply_rs_bw::ply::{DefaultElement, Property};

/// Every point, with its height's sigma.
pub fn read_points(path: PathBuf) -> Vec<(Point3<f64>, f64)> {
    let mut file = BufReader::new(File::open(path).unwrap());
    let ply = ply_rs_bw::parser::Parser::<DefaultElement>::new().read_ply(&mut file).unwrap();
    let point = |vertex: &DefaultElement| {
        let [x, y, z, sigma] = ["x", "y", "z", "scalar_height_sigma_m"].map(|key| match vertex[key] {
            Property::Float(value) => f64::from(value),
            Property::Double(value) => value,
            _ => panic!("{key} is no real number"),
        });
        (Point3::new(x, y, z), sigma)
    };
    ply.payload["vertex"].iter().map(point).collect()
}
