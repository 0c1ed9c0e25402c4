use hopmap_testing::cases;
use hopmap_testing::damage::damage;
use proptest::array::{uniform2, uniform4, uniform8};
use proptest::prelude::*;
use proptest::sample::select;

use super::*;

#[derive(Clone, Copy, Debug)]
struct TestCamera {
    size: [usize; 2],
    pinhole: [f64; 4],
    distortion: [f64; 4],
    is_fisheye: bool,
}

prop_compose! {
    /// The pinhole's numbers are eighths of a pixel, so that COLMAP's shift by half a pixel is exact.
    fn camera()(
        size in uniform2(1..999_usize),
        pinhole in uniform4((1..8000).prop_map(|eighths| f64::from(eighths) / 8.0)),
        distortion in uniform4(-0.3..0.3),
        is_fisheye in any::<bool>(),
    ) -> TestCamera {
        TestCamera { size, pinhole, distortion, is_fisheye }
    }
}

/// The camera in every format that can hold it, with each format's name.
fn files(camera: TestCamera) -> Vec<(&'static str, Vec<u8>)> {
    let TestCamera { size: [width, height], pinhole: [fx, fy, cx, cy], distortion: [k1, k2, k3, k4], .. } = camera;
    let matrix = format!("{fx:e}, 0., {cx}, 0.,\n    {fy}, {cy}, 0., 0., 1.");
    let k = format!("{k1}, {k2:e}, {k3}, {k4}");
    let (flag, ros, kalibr, colmap_name, colmap_number) = match camera.is_fisheye {
        false => (0, "plumb_bob", "radtan", "OPENCV", 4),
        true => (1, "equidistant", "equidistant", "OPENCV_FISHEYE", 5),
    };
    let size = format!("image_width: {width}\nimage_height: {height}");
    let colmap = [fx, fy, cx + 0.5, cy + 0.5, k1, k2, k3, k4];
    let texts = [
        ("OpenCV", format!(
            "%YAML:1.0\n---\n{size}\nfisheye_model: {flag}\ncamera_matrix: !!opencv-matrix\n  rows: 3\n  data: [ {matrix} ]\n\
             distortion_coefficients: !!opencv-matrix\n  data: [ {k} ]\n"
        )),
        ("OpenCV", format!(
            "<?xml version='1.0'?><opencv_storage><image_width>{width}</image_width><image_height>{height}</image_height>\
             <fisheye_model>{flag}</fisheye_model><cameraMatrix><rows>3</rows><data>{matrix}</data></cameraMatrix>\
             <distCoeffs><data>{k}</data></distCoeffs></opencv_storage>"
        ).replace(',', "")),
        ("ROS", format!(r#"{{"width": {width}, "height": {height}, "distortion_model": "{ros}", "D": [{k}], "K": [{matrix}]}}"#)),
        ("ROS", format!(
            "\u{feff}{size}\r\ncamera_matrix:\r\n  data: [{matrix}]\r\ndistortion_model: {ros}\r\n\
             distortion_coefficients:\r\n  data: [{k}]\r\n"
        )),
        ("Kalibr", format!(
            "cam0:\n  T_cam_imu:\n  - [1, 0]\n  - [0, 1]\n  camera_model: pinhole\n  intrinsics: [{fx}, {fy}, {cx}, {cy}]\n  \
             distortion_model: {kalibr}\n  distortion_coeffs: [{k}]\n  resolution: [{width}, {height}]\n"
        )),
        ("COLMAP", format!(
            "# cameras\n7 {colmap_name} {width} {height} {}\n",
            colmap.map(|number| number.to_string()).join(" ")
        )),
    ];
    let words = [1, 7 | colmap_number << 32, width as u64, height as u64].into_iter().chain(colmap.map(f64::to_bits));
    let binary = ("COLMAP", words.flat_map(u64::to_le_bytes).collect());
    texts.into_iter().map(|(format, text)| (format, text.into_bytes())).chain([binary]).collect()
}

fn first(text: &str) -> Outcome<Calibration> {
    decode(text.as_bytes())?.cameras.remove(0).1
}

const CAHV: &str = "C = 5 6 7\nA = 0 0 1\nH = 500 0 320\nV = 0 500 240\n";

proptest! {
    #![proptest_config(cases(50))]

    #[test]
    fn every_format_gives_the_same_camera(camera in camera()) {
        let TestCamera { size, pinhole, distortion, is_fisheye } = camera;
        let model =
            if is_fisheye { Model::Fisheye(pinhole, distortion) } else { Model::OpenCv(pinhole, padded(&distortion)) };
        let expected = Ok(Calibration { size: Some(size.into()), model });
        for (format, bytes) in files(camera) {
            let file = decode(&bytes).unwrap();
            prop_assert_eq!((file.format, &file.cameras[0].1), (format, &expected));
        }
    }
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn a_damaged_file_gives_a_camera_or_an_error(
        camera in camera(),
        cahv_width in select(&[640, 1]),
        damages in uniform8(damage()),
    ) {
        let mut files = files(camera);
        files.push(("CAHV", format!("Dimensions = {cahv_width} 480\n{CAHV}").into_bytes()));
        prop_assert_eq!(files.len(), damages.len());
        for ((format, bytes), damage) in files.iter().zip(damages) {
            prop_assert!(!decode(&damage.done_to(bytes)).is_ok_and(|file| file.cameras.is_empty()), "{format}");
        }
    }
}

#[test]
fn cahv_and_cahvor_come_from_text_or_a_label() {
    let [a, h, v, o, r] =
        [[0.0, 0.0, 1.0], [500.0, 0.0, 320.0], [0.0, 500.0, 240.0], [0.0, 0.6, 0.8], [0.0, -0.1, 0.01]];
    let linear = first(&format!("# a note\nDimensions = 640 480\n{CAHV}Hs = 500\nS =\n1 2 3\n")).unwrap();
    assert_eq!(linear, Calibration { size: Some((640, 480)), model: Model::Cahvor([a, h, v, a, [0.0; 3]], 1.0) });
    let label = "PDS_VERSION_ID = PDS3\nGROUP = GEOMETRIC_CAMERA_MODEL\nMODEL_TYPE = CAHVOR\nMODEL_COMPONENT_1 = (5,6,7)\n\
        MODEL_COMPONENT_2 = (0,0,1)\nMODEL_COMPONENT_3 = (500,0,\n320)\nMODEL_COMPONENT_4 = (0,500,240)\n\
        MODEL_COMPONENT_5 = (0,.6,.8)\nMODEL_COMPONENT_6 = (0,-0.1,1e-2)\nEND_GROUP\nEND";
    for text in [&format!("{CAHV}O = 0 0.6 0.8\nR = 0 -0.1 0.01"), label] {
        assert_eq!(first(text), Ok(Calibration { size: None, model: Model::Cahvor([a, h, v, o, r], 1.0) }));
    }
    let general = format!("Model = CAHVORE3,0.37 = general\n{CAHV}O = 0 0.6 0.8\nR = 0 -0.1 0.01\nE = 0 0 0");
    let fisheye = label.replace("CAHVOR\n", "CAHVORE\nMODEL_COMPONENT_8 = 2.0\nMODEL_COMPONENT_9 = 0.0\n");
    for (text, linearity) in [(general, 0.37), (fisheye, 0.0)] {
        assert_eq!(first(&text).unwrap().model, Model::Cahvor([a, h, v, o, r], linearity));
    }
}

#[test]
fn comments_in_json_and_colmaps_newer_models_are_read() {
    let json =
        "{\n // a note\n \"url\": \"a//b\", \"K\": [5, 0, 3, 0, 5, 2, 0, 0, 1], // more\n \"D\": [0, 0, 0, 0]\n}";
    assert_eq!(first(json).unwrap().model, Model::OpenCv([5.0, 5.0, 3.0, 2.0], [0.0; 5]));
    assert_eq!(first("1 FISHEYE 6 4 5 5 3.5 2.5").unwrap().model, Model::Fisheye([5.0, 5.0, 3.0, 2.0], [0.0; 4]));
    let words = [1, 7 | 12 << 32, 6, 4].into_iter().chain([5.0, 3.0, 2.0, 0.1].map(f64::to_bits));
    let binary: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
    assert!(decode(&binary).unwrap().cameras.remove(0).1.unwrap_err().contains("SIMPLE_DIVISION"));
}

#[test]
fn what_could_be_misread_is_named() {
    let matrix = "K: [500, 0, 320, 0, 500, 240, 0, 0, 1]\n";
    for (text, expected) in [
        (format!("{matrix}D: [0, 0, 0, 0, 0, 0.1, 0, 0]"), "rational"),
        (format!("{matrix}D: [0, 0, 0, 0]").replacen(", 0,", ", 2,", 1), "skew is not supported"),
        (format!("{matrix}distortion: [0.1, 0, 0, 0]"), "distortion_coefficients is missing"),
        (format!("{matrix}a: &a [0, 0, 0, 0]\nD: *a"), "`an alias` is not a number"),
        ("cam0:\n  camera_model: omni\n  intrinsics: [1, 2, 3, 4, 5]".into(), "`omni` is not supported"),
        ("1 FOV 640 480 500 500 320 240 0.9".into(), "FOV is not supported"),
        ("1 PINHOLE 640 480 500 320 240".into(), "4 parameters, not 3"),
        (format!("{CAHV}O = 0 0 1\nR = 0 0 0\nE = 0 0 0"), "CAHVORE model needs its type"),
        (format!("{CAHV}LENSMODEL_OPENCV4 = 0.1 0 0 0"), "LENSMODEL_OPENCV4 is not supported"),
        (format!("Model = CAHVOR = perspective, distortion\n{CAHV}"), "O must have 3 numbers"),
        ("[".repeat(100_000), "is no calibration"),
        ("a: 1".into(), "is no calibration"),
    ] {
        let cause = first(&text).unwrap_err();
        assert!(cause.contains(expected), "{cause}");
    }
}
