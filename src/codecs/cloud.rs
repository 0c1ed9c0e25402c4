//! A point cloud in any format that we read.

use hopmap_data::cloud::Cloud;
use hopmap_formats::Outcome;

use super::{las, packed_cloud, ply};

pub const MAX_FILE_BYTES: u64 = 8 << 30;

/// Tells PLY from LAS and LAZ by the first bytes, and drops points that are not finite.
pub fn decode_cloud(bytes: &[u8]) -> Outcome<Cloud> {
    let cloud = match bytes {
        [b'p', b'l', b'y', ..] => ply::decode(bytes)?,
        [b'L', b'A', b'S', b'F', ..] => las::decode(bytes)?.0,
        _ if bytes.starts_with(packed_cloud::MAGIC) => packed_cloud::decode(bytes)?,
        [] => return Err("the file is empty".into()),
        _ => return Err("the file is not a PLY, LAS or LAZ point cloud".into()),
    };
    let is_finite = |&index: &usize| cloud.points[index].iter().all(|value| value.is_finite());
    if (0..cloud.len()).all(|index| is_finite(&index)) {
        return Ok(cloud);
    }
    Ok(cloud.subset(&(0..cloud.len()).filter(is_finite).collect::<Vec<_>>()))
}

#[cfg(test)]
mod tests {
    use nalgebra::Point3;

    use super::*;

    #[test]
    fn the_format_is_found_and_points_that_are_not_finite_go_with_their_colours() {
        let cloud = Cloud {
            points: vec![Point3::new(f64::NAN, 0.0, 0.0), Point3::new(1.0, 2.0, 3.0)],
            colours: Some(vec![[1; 3], [2; 3]]),
            ..Cloud::default()
        };
        let finite = cloud.subset(&[1]);
        assert_eq!(decode_cloud(&ply::encode(&cloud)).unwrap(), finite);
        assert_eq!(decode_cloud(&las::encode_laz(&finite).unwrap()).unwrap(), finite);
        assert!(decode_cloud(b"1 2 3\n").unwrap_err().contains("not a PLY"));
    }
}
