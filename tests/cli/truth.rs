//! An output folder against the simulator's truth, read without hopmap's own readers.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

/// `site_from_camera` by hop and file.
pub type Poses = BTreeMap<(String, String), Isometry3<f64>>;

pub fn read_poses(path: impl AsRef<Path>) -> Poses {
    let pose = |row: BTreeMap<String, String>| {
        let [x, y, z, w, i, j, k] = ["x_m", "y_m", "z_m", "qw", "qx", "qy", "qz"].map(|key| row[key].parse().unwrap());
        let turn = UnitQuaternion::from_quaternion(Quaternion::new(w, i, j, k));
        ((row["hop"].clone(), row["file"].clone()), Isometry3::from_parts(Vector3::new(x, y, z).into(), turn))
    };
    csv::Reader::from_path(path).unwrap().deserialize().map(|row| pose(row.unwrap())).collect()
}

/// The largest errors of position and attitude, with no alignment.
pub fn worst_errors_m_deg(found: &Poses, truth: &Poses) -> (f64, f64) {
    assert!(!found.is_empty());
    found.iter().map(|(frame, pose)| truth[frame].inv_mul(pose)).fold((0.0, 0.0), |(m, deg): (f64, f64), error| {
        (m.max(error.translation.vector.norm()), deg.max(error.rotation.angle().to_degrees()))
    })
}

pub struct Heights {
    width: usize,
    values_m: Vec<f32>,
    corner_m: (f64, f64),
    cell_m: f64,
}

impl Heights {
    pub fn read(path: impl AsRef<Path>) -> Self {
        let mut tiff = Decoder::new(BufReader::new(File::open(path).unwrap())).unwrap();
        let [tie, scale] =
            [Tag::ModelTiepointTag, Tag::ModelPixelScaleTag].map(|tag| tiff.get_tag_f64_vec(tag).unwrap());
        let DecodingResult::F32(values_m) = tiff.read_image().unwrap() else { panic!("the heights are not floats") };
        Self { width: tiff.dimensions().unwrap().0 as usize, values_m, corner_m: (tie[3], tie[4]), cell_m: scale[0] }
    }

    /// Of the cell under a place; `None` where there is none.
    pub fn at_m(&self, x_m: f64, y_m: f64) -> Option<f64> {
        let (column, row) = ((x_m - self.corner_m.0) / self.cell_m, (self.corner_m.1 - y_m) / self.cell_m);
        let is_inside = row >= 0.0 && (0.0..self.width as f64).contains(&column);
        let height_m = *self.values_m.get(row as usize * self.width + column as usize)?;
        (is_inside && height_m.abs() < 1e3).then_some(f64::from(height_m))
    }
}

pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share) as usize]
}
