//! Where a further camera lies on the body: the keys of `[cameras.NAME]` that `[camera]` lacks.

use hopmap_data::calibration::CameraPrior;
use hopmap_data::rig::{MountedCheck, MountedPrior};
use nalgebra::{Isometry3, Rotation3, UnitQuaternion, Vector3};

use super::calibration;
use super::camera::{CameraSettings, table_of_lens};
use super::checks::Checker;
use super::checks::Rule::{Between, Positive};
use super::rotation::{orthonormal, rows_of};
use super::texts::Texts;

/// A launch turns a mounting by a few tenths of a degree, and a drawing gives its place to this share of its distance.
const USUAL_SIGMA_DEG: f64 = 0.3;
const USUAL_SIGMA_SHARE: f64 = 0.005;
const LEAST_SIGMA_M: f64 = 1e-5;

/// An estimate and its sigmas as the table of a further camera.
pub fn mounted_table(name: &str, check: &MountedCheck) -> String {
    format!(
        "[cameras.{}]\n{}main_from_camera = {:.7?}\nmounting_sigma_deg = {:.6}\nmounting_sigma_m = {:.6}\n",
        if name.chars().all(|it| it.is_ascii_alphanumeric() || "_-".contains(it)) {
            name.into()
        } else {
            toml::Value::from(name).to_string()
        },
        table_of_lens(&check.lens),
        rows_of(&check.main_from_camera),
        check.turn_sigma_deg.max(1e-6),
        check.shift_sigma_m.max(LEAST_SIGMA_M),
    )
}

impl CameraSettings {
    /// `None` for the main camera.
    pub fn main_from_camera(&self) -> Option<UnitQuaternion<f64>> {
        let matrix = orthonormal(self.main_from_camera.as_ref()?).filter(|matrix| matrix.determinant() > 0.0)?;
        Some(UnitQuaternion::new_normalize(*UnitQuaternion::from(Rotation3::from_matrix_unchecked(matrix))))
    }

    /// This further camera with the prior of its lens. `main_offset_m` is the main camera's `offset_m`.
    pub fn mounted_prior(&self, lens: CameraPrior, main_offset_m: &Vector3<f64>) -> MountedPrior {
        let rotation = self.main_from_camera().unwrap_or_default();
        let centre_m = rotation * self.offset_m() - main_offset_m;
        MountedPrior {
            lens,
            body_from_camera: Isometry3::from_parts(centre_m.into(), rotation),
            turn_sigma_rad: self.mounting_sigma_deg.unwrap_or(USUAL_SIGMA_DEG).to_radians(),
            shift_sigma_m: self.mounting_sigma_m.unwrap_or(USUAL_SIGMA_SHARE * centre_m.norm()).max(LEAST_SIGMA_M),
        }
    }

    /// Takes the mounting from a Kalibr chain that also holds the main camera, unless one is stated.
    pub(super) fn take_mounting(&mut self, main: &Self, texts: &mut Texts) {
        let Some(((file, name), (main_file, main_name))) = self.calibration_source().zip(main.calibration_source())
        else {
            return;
        };
        let bytes = texts.read(&file).ok().filter(|_| file == main_file && self.main_from_camera.is_none());
        if let Some(pose) = bytes.and_then(|bytes| calibration::between(&bytes, main_name.as_deref(), name.as_deref()))
        {
            self.main_from_camera = Some(rows_of(&pose.rotation));
            let offset_m = pose.rotation.inverse() * (pose.translation.vector + main.offset_m());
            self.offset_m.get_or_insert(offset_m.as_slice().to_vec());
        }
    }

    pub(super) fn check_mounting(&self, table: &str, checker: &mut Checker) {
        let mut refuse_if = |is_wrong: bool, key: &str, cause: &str| {
            if is_wrong {
                checker.refuse(&format!("{table}.{key}"), cause);
            }
        };
        if table == "camera" {
            let cause = "only a further camera, in [cameras.NAME], has a mounting";
            refuse_if(self.main_from_camera.is_some(), "main_from_camera", cause);
            refuse_if(self.mounting_sigma_deg.is_some(), "mounting_sigma_deg", cause);
            return refuse_if(self.mounting_sigma_m.is_some(), "mounting_sigma_m", cause);
        }
        let cause = "all cameras share one clock, and frames.csv gives their times";
        refuse_if(self.fps.is_some(), "fps", cause);
        refuse_if(self.clock_sigma_pct.is_some(), "clock_sigma_pct", cause);
        let cause =
            "missing; give the rotation from this camera's axes to the main one's, or name one Kalibr chain for both";
        refuse_if(self.main_from_camera.is_none() && self.calibration_source().is_none(), "main_from_camera", cause);
        let cause = "must be a rotation: three orthonormal rows of three numbers, which do not mirror";
        refuse_if(self.main_from_camera.is_some() && self.main_from_camera().is_none(), "main_from_camera", cause);
        checker.numbers(&format!("{table}.mounting_sigma_deg"), self.mounting_sigma_deg, Between(0.0, 45.0));
        checker.numbers(&format!("{table}.mounting_sigma_m"), self.mounting_sigma_m, Positive);
    }
}
