use hopmap_data::cloud::Cloud;
use nalgebra::{Point3, Vector3};
use ply_rs_bw::parser::Parser;
use ply_rs_bw::ply::{DefaultElement, Property};

use super::*;

fn cloud_at(x_m: f64) -> Cloud {
    Cloud {
        points: vec![Point3::new(x_m, -2.5, 0.125), Point3::new(0.0, 1.0, 2.0)],
        normals: Some(vec![Vector3::new(0.6, 0.0, 0.8), Vector3::zeros()]),
        colours: Some(vec![[1, 128, 255], [0, 7, 9]]),
        height_sigmas: Some(vec![0.01, 0.5]),
        resolved_lengths: None,
    }
}

#[test]
fn clouds_come_back_exactly_near_and_far_with_any_attributes() {
    let bare = Cloud { points: cloud_at(1.5).points, ..Cloud::default() };
    for cloud in [cloud_at(1.5), cloud_at(3_689_073.972_122), bare, Cloud::default()] {
        assert_eq!(decode(&encode(&cloud)).unwrap(), cloud);
    }
}

#[test]
fn the_ply_crate_reads_what_we_write() {
    let ply = Parser::<DefaultElement>::new().read_ply(&mut encode(&cloud_at(1.5)).as_slice()).unwrap();
    let first = &ply.payload["vertex"][0];
    assert_eq!([&first["x"], &first["nz"]], [&Property::Float(1.5), &Property::Float(0.8)]);
    assert_eq!(first["green"], Property::UChar(128));
    assert_eq!(ply.header.comments, ["hopmap format_version 1"]);
}

#[test]
fn text_may_hold_crlf_nan_lists_and_faces_first() {
    let text = "ply\nformat ascii 1.0\nelement face 1\nproperty list uchar int vertex_indices\nelement vertex 2\n\
        property list uchar int views\nproperty float x\nproperty float y\nproperty float z\n\
        property float nx\nproperty float ny\nproperty float nz\nend_header\n\
        3 0 1 1\n2 7 8 393776.913061 2 3 0 0 2\n0 nan .5 1e1 nan 0 0\n";
    let cloud = decode(text.replace('\n', "\r\n").as_bytes()).unwrap();
    assert_eq!(cloud.points[0], Point3::new(393776.913061, 2.0, 3.0));
    assert!(cloud.points[1].x.is_nan() && cloud.points[1].z == 10.0);
    assert_eq!(cloud.normals.unwrap(), [Vector3::z(), Vector3::zeros()]);
}

#[test]
fn big_endian_rows_are_read_with_or_without_lists() {
    for (list_property, list) in [("", &[][..]), ("property list uchar uchar views\n", &[2, 5, 6][..])] {
        let header = format!(
            "ply\nformat binary_big_endian 1.0\nelement camera 1\nproperty uchar id\nelement vertex 1\n\
             property double z\n{list_property}property short y\nproperty float x\nend_header\n"
        );
        let (z, y, x) = (0.1f64.to_be_bytes(), (-300i16).to_be_bytes(), 1.5f32.to_be_bytes());
        let bytes = [header.as_bytes(), &[9], &z, list, &y, &x].concat();
        assert_eq!(decode(&bytes).unwrap().points, [Point3::new(1.5, -300.0, 0.1)]);
    }
}

#[test]
fn cut_overstated_and_newer_files_are_refused() {
    let bytes = encode(&cloud_at(1.5));
    assert!((0..bytes.len()).all(|length| decode(&bytes[..length]).is_err()));
    let edited = |from, to| decode(String::from_utf8_lossy(&bytes).replace(from, to).as_bytes()).unwrap_err();
    assert!(edited("vertex 2", "vertex 999999999999999").contains("cut short"));
    assert!(edited("format_version 1", "format_version 2").contains("newer"));
}

#[test]
fn a_mesh_with_odd_names_gives_its_faces_in_text_and_in_binary() {
    let header = |format: &str| {
        format!(
            "ply\nformat {format} 1.0\nelement vertex 4\nproperty uchar x\nproperty uchar y\nproperty uchar z\n\
             property uchar scalar_Dip_(degrees).1\nelement face 1\nproperty uchar flags\n\
             property list uchar uchar vertex_indices\nend_header\n"
        )
        .into_bytes()
    };
    let text = b"0 0 0 9\n1 0 0 9\n1 1 0 9\n0 1 0 9\n7 4 0 1 2 3\n";
    let binary: Vec<u8> = text.iter().filter(|byte| byte.is_ascii_digit()).map(|digit| digit - b'0').collect();
    for bytes in [[header("ascii"), text.into()].concat(), [header("binary_big_endian"), binary].concat()] {
        assert_eq!(decode(&bytes).unwrap().points[2], Point3::new(1.0, 1.0, 0.0));
        assert_eq!(decode_triangles(&bytes).unwrap(), [[0, 1, 2], [0, 2, 3]]);
        assert!(decode_triangles(&bytes[..bytes.len() - 2]).is_err());
    }
}
