//! The `[camera]` table, and those of further cameras.

use hopmap_data::calibration::{LensCheck, StatedSigmas};
use hopmap_data::samples::MAX_SIDE_PX;
use hopmap_geometry::camera::{Camera, Lens};
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::calibration;
use super::checks::Checker;
use super::checks::Rule::{Any, Positive, Within};
use super::texts::Texts;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    #[serde(alias = "Pinhole", alias = "PINHOLE")]
    Pinhole,
    #[serde(alias = "OpenCV", alias = "OpenCv", alias = "Opencv", alias = "OPENCV")]
    OpenCv,
    #[serde(alias = "Fisheye", alias = "FishEye", alias = "FISHEYE", alias = "OPENCV_FISHEYE")]
    Fisheye,
}

/// The order that a frame's file has reversed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mirrored {
    /// The bottom row comes first.
    Rows,
    /// The right column comes first.
    Columns,
}

/// The calibration is whole or absent. The model, the size and the keys from `readout_s` on may be given without one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CameraSettings {
    pub model: Option<Model>,
    width: Option<usize>,
    height: Option<usize>,
    fx: Option<f64>,
    fy: Option<f64>,
    cx: Option<f64>,
    cy: Option<f64>,
    distortion: Vec<f64>,
    pub readout_s: f64,
    /// This is a list, because a fixed array would silently drop a fourth number.
    pub(super) offset_m: Option<Vec<f64>>,
    pub mask: Option<String>,
    pub fps: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirrored: Option<Mirrored>,
    #[serde(skip_serializing_if = "Option::is_none")]
    focal_sigma_pct: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    centre_sigma_px: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    distortion_sigma_pct: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    readout_sigma_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_sigma_pct: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration_camera: Option<CameraName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) main_from_camera: Option<Vec<Vec<f64>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) mounting_sigma_deg: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) mounting_sigma_m: Option<f64>,
}

/// Kalibr names its cameras, and COLMAP numbers them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "must be a name or a number")]
enum CameraName {
    Text(String),
    Number(u32),
}

/// An estimate and its sigmas as the `[camera]` table of a `mission.toml`.
pub fn camera_table(check: &LensCheck) -> String {
    format!("[camera]\n{}", table_of_lens(check))
}

pub(super) fn table_of_lens(check: &LensCheck) -> String {
    let Camera { lens, width, height, fx, fy, cx, cy, readout_s, offset_m } = &check.estimate;
    let (model, distortion) = model_of(lens);
    let model = format!("{model:?}").to_lowercase();
    let StatedSigmas { focal_pct, centre_px, distortion_pct, readout_s: readout_sigma_s } = check.stated_sigmas();
    let sigmas = [
        ("focal_sigma_pct", focal_pct),
        ("centre_sigma_px", centre_px),
        ("distortion_sigma_pct", distortion_pct),
        // Photographs do not measure the readout.
        ("readout_sigma_s", readout_sigma_s.filter(|&sigma_s| sigma_s > 0.0)),
    ];
    let sigmas: String = sigmas.iter().filter_map(|(key, sigma)| Some(format!("{key} = {:.6}\n", (*sigma)?))).collect();
    format!(
        "model = \"{model}\"\nwidth = {width}\nheight = {height}\n\
         fx = {fx:.3}\nfy = {fy:.3}\ncx = {cx:.3}\ncy = {cy:.3}\ndistortion = {distortion:.6?}\n\
         readout_s = {readout_s:.6}\noffset_m = {:?}\n{sigmas}",
        offset_m.map(|length_m| (length_m * 1e7).round() / 1e7).as_slice()
    )
}

fn model_of(lens: &Lens) -> (Model, &[f64]) {
    match lens {
        Lens::Pinhole => (Model::Pinhole, &[]),
        Lens::OpenCv(k) => (Model::OpenCv, k),
        Lens::Fisheye(k) => (Model::Fisheye, k),
    }
}

impl CameraSettings {
    pub fn size(&self) -> Option<(usize, usize)> {
        self.width.zip(self.height)
    }

    pub fn offset_m(&self) -> Vector3<f64> {
        self.offset_m
            .as_deref()
            .and_then(<[f64]>::first_chunk)
            .map_or(Vector3::zeros(), |&xyz| Vector3::<f64>::from(xyz))
    }

    pub fn is_offset_stated(&self) -> bool {
        self.offset_m.is_some()
    }

    pub fn sigmas(&self) -> StatedSigmas {
        StatedSigmas {
            focal_pct: self.focal_sigma_pct,
            centre_px: self.centre_sigma_px,
            distortion_pct: self.distortion_sigma_pct,
            readout_s: self.readout_sigma_s,
        }
    }

    pub fn calibrated(&self) -> Option<Camera> {
        let (width, height) = self.size()?;
        let (fx, fy) = (self.fx?, self.fy?);
        let (cx, cy) = (self.cx?, self.cy?);
        let lens = self.lens().ok()?;
        Some(Camera { lens, width, height, fx, fy, cx, cy, readout_s: self.readout_s, offset_m: self.offset_m() })
    }

    /// The calibration file that the table names, and the camera in it.
    pub(super) fn calibration_source(&self) -> Option<(String, Option<String>)> {
        let name = self.calibration_camera.as_ref().map(|name| match name {
            CameraName::Text(name) => name.clone(),
            CameraName::Number(number) => number.to_string(),
        });
        Some((self.calibration.clone()?, name))
    }

    /// Puts the numbers of a calibration file in the place of its name. Returns warnings about the camera.
    pub(super) fn take_calibration(&mut self, table: &str, texts: &mut Texts, checker: &mut Checker) -> Vec<String> {
        let Some((file, name)) = self.calibration_source() else {
            let camera = if table == "camera" { "the camera" } else { table };
            let estimated = format!("{camera} has no calibration, so it is estimated from each hop's frames");
            return self.fx.is_none().then_some(estimated).into_iter().collect();
        };
        (self.calibration, self.calibration_camera) = (None, None);
        let choose = |bytes: Vec<u8>| Ok(calibration::choose(&bytes, name.as_deref(), self.size())?);
        let calibration::Chosen { camera, may_be_fisheye, notes } = match texts.read(&file).and_then(choose) {
            Ok(chosen) => chosen,
            Err(fault) => {
                checker.refuse_file(&format!("{table}.calibration"), fault.prefixed(&file));
                return Vec::new();
            }
        };
        if !self.take_lens(&camera.lens, may_be_fisheye) {
            checker.refuse(&format!("{table}.model"), format!("{file} is of another model"));
        }
        (self.width, self.height) = (Some(camera.width), Some(camera.height));
        [self.fx, self.fy, self.cx, self.cy] = [camera.fx, camera.fy, camera.cx, camera.cy].map(Some);
        if checker.problems.is_empty() {
            self.check(table, checker);
        }
        notes.into_iter().map(|note| format!("{file}: {note}")).collect()
    }

    /// Takes the lens of a calibration file, and tells whether it agrees with any model that the mission states.
    fn take_lens(&mut self, lens: &Lens, may_be_fisheye: bool) -> bool {
        let (model, distortion) = match (self.model, model_of(lens)) {
            (Some(Model::Fisheye), (Model::OpenCv, [four @ .., 0.0])) if may_be_fisheye => (Model::Fisheye, four),
            (_, in_file) => in_file,
        };
        let agrees =
            self.model.is_none_or(|stated| stated == model || (stated, model) == (Model::OpenCv, Model::Pinhole));
        self.model = Some(model);
        self.distortion = distortion.to_vec();
        agrees
    }

    fn lens(&self) -> Result<Lens, &'static str> {
        match (self.model, self.distortion.as_slice()) {
            (None | Some(Model::Pinhole), all) if all.iter().all(|&k| k == 0.0) => Ok(Lens::Pinhole),
            (None | Some(Model::Pinhole), _) => Err("needs `model = \"opencv\"` or `model = \"fisheye\"`"),
            (Some(Model::OpenCv), &[k1, k2, p1, p2]) => Ok(Lens::OpenCv([k1, k2, p1, p2, 0.0])),
            (Some(Model::OpenCv), &[k1, k2, p1, p2, k3]) => Ok(Lens::OpenCv([k1, k2, p1, p2, k3])),
            (Some(Model::OpenCv), _) => Err("the opencv model takes 4 or 5 numbers: k1, k2, p1, p2 and maybe k3"),
            (Some(Model::Fisheye), &[k1, k2, k3, k4]) => Ok(Lens::Fisheye([k1, k2, k3, k4])),
            (Some(Model::Fisheye), _) => Err("the fisheye model takes 4 numbers: k1 to k4"),
        }
    }

    pub(super) fn check(&self, table: &str, checker: &mut Checker) {
        let [width, height] = [self.width, self.height].map(|side| side.map(|side| side as f64));
        // A cropped image may have its principal point outside, but not far.
        let near_image = |side: Option<f64>| side.map_or(Any, |side| Within(-2.0 * side, 3.0 * side));
        for (key, value, rule) in [
            ("width", width, Within(1.0, MAX_SIDE_PX as f64)),
            ("height", height, Within(1.0, MAX_SIDE_PX as f64)),
            ("fx", self.fx, Positive),
            ("fy", self.fy, Positive),
            ("cx", self.cx, near_image(width)),
            ("cy", self.cy, near_image(height)),
            ("readout_s", Some(self.readout_s), Within(-10.0, 10.0)),
            ("fps", self.fps, Within(1e-6, 1e6)),
            ("focal_sigma_pct", self.focal_sigma_pct, Within(0.0, 100.0)),
            ("centre_sigma_px", self.centre_sigma_px, Within(0.0, MAX_SIDE_PX as f64)),
            ("distortion_sigma_pct", self.distortion_sigma_pct, Within(0.0, 100.0)),
            ("readout_sigma_s", self.readout_sigma_s, Within(0.0, 10.0)),
            ("clock_sigma_pct", self.clock_sigma_pct, Within(0.0, 50.0)),
        ] {
            checker.numbers(&format!("{table}.{key}"), value, rule);
        }
        checker.numbers(&format!("{table}.distortion"), self.distortion.iter().copied(), Any);
        checker.vector(&format!("{table}.offset_m"), self.offset_m.as_deref(), 3);
        if self.calibration_camera.is_some() && self.calibration.is_none() {
            checker.refuse(&format!("{table}.calibration_camera"), format!("needs {table}.calibration"));
        }
        self.check_calibration_is_whole(table, checker);
        self.check_mounting(table, checker);
    }

    fn check_calibration_is_whole(&self, table: &str, checker: &mut Checker) {
        let size = [("width", self.width.is_some()), ("height", self.height.is_some())];
        let numbers = [("fx", self.fx), ("fy", self.fy), ("cx", self.cx), ("cy", self.cy)]
            .map(|(key, value)| (key, value.is_some()));
        let has_numbers = numbers.iter().any(|&(_, is_given)| is_given) || !self.distortion.is_empty();
        if has_numbers && self.calibration.is_some() {
            checker.refuse(
                &format!("{table}.calibration"),
                "give either this file or fx, fy, cx, cy and distortion, not both",
            );
        } else if has_numbers {
            for (key, _) in size.iter().chain(&numbers).filter(|(_, is_given)| !is_given) {
                checker
                    .refuse(&format!("{table}.{key}"), "missing; a calibration needs width, height, fx, fy, cx and cy");
            }
            if let Err(cause) = self.lens() {
                checker.refuse(&format!("{table}.distortion"), cause);
            }
        } else if self.width.is_some() != self.height.is_some() {
            checker.refuse(table, "give both width and height, or neither");
        }
    }
}
