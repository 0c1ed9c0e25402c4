//! An output folder, read without the GIL.

use std::path::PathBuf;
use std::sync::Arc;

use hopmap::{DetailedError, OutputFolder};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::values::{self, Dict, raised};
use crate::worker::interruptible;

#[pyclass(frozen, module = "hopmap._native")]
pub struct Folder(Arc<OutputFolder>);

impl From<OutputFolder> for Folder {
    fn from(folder: OutputFolder) -> Self {
        Self(folder.into())
    }
}

impl Folder {
    fn read<T: Send>(
        &self,
        py: Python,
        read: impl FnOnce(&OutputFolder) -> Result<T, DetailedError> + Send,
    ) -> PyResult<T> {
        py.detach(|| read(&self.0)).map_err(raised)
    }
}

#[pymethods]
impl Folder {
    #[new]
    fn new(py: Python, path: PathBuf) -> PyResult<Self> {
        py.detach(|| OutputFolder::open(path)).map(Self::from).map_err(raised)
    }

    fn results<'py>(&self, py: Python<'py>) -> Dict<'py> {
        values::results(py, self.0.results())
    }

    fn summary_json(&self) -> &str {
        self.0.summary_json()
    }

    fn trajectory<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        self.read(py, OutputFolder::trajectory)?.iter().map(|pose| values::pose(py, pose)).collect()
    }

    fn cloud<'py>(&self, py: Python<'py>, hop: &str) -> Dict<'py> {
        values::cloud(py, &self.read(py, |folder| folder.cloud(hop))?)
    }

    fn merged_cloud<'py>(&self, py: Python<'py>) -> Dict<'py> {
        values::cloud(py, &self.read(py, OutputFolder::merged_cloud)?)
    }

    fn elevation_m<'py>(&self, py: Python<'py>) -> Dict<'py> {
        values::raster(py, &self.read(py, OutputFolder::elevation_m)?)
    }

    fn elevation_sigma_m<'py>(&self, py: Python<'py>) -> Dict<'py> {
        values::raster(py, &self.read(py, OutputFolder::elevation_sigma_m)?)
    }

    fn slope_deg<'py>(&self, py: Python<'py>) -> Dict<'py> {
        values::raster(py, &self.read(py, OutputFolder::slope_deg)?)
    }

    fn orthoimage<'py>(&self, py: Python<'py>) -> Dict<'py> {
        values::raster(py, &self.read(py, OutputFolder::orthoimage)?)
    }

    fn safe_mask<'py>(&self, py: Python<'py>, hop: &str, method: &str) -> Dict<'py> {
        let method = method.parse().map_err(raised)?;
        values::raster(py, &self.read(py, |folder| folder.safe_mask(hop, method))?)
    }

    fn ground_mask<'py>(&self, py: Python<'py>, hop: &str, method: &str) -> Dict<'py> {
        let method = method.parse().map_err(raised)?;
        values::raster(py, &self.read(py, |folder| folder.ground_mask(hop, method))?)
    }

    fn aim_at<'py>(&self, py: Python<'py>, x_m: f64, y_m: f64) -> Dict<'py> {
        values::aim(py, &self.read(py, |folder| folder.aim_at([x_m, y_m]))?)
    }

    fn try_command<'py>(&self, py: Python<'py>, heading_deg: f64, speed_mps: f64) -> Dict<'py> {
        values::aim(py, &self.read(py, |folder| folder.try_command(heading_deg, speed_mps))?)
    }

    fn export(
        &self,
        py: Python,
        format: &str,
        to: Option<PathBuf>,
        force: bool,
    ) -> PyResult<(Vec<PathBuf>, Vec<String>)> {
        let format = format.parse().map_err(raised)?;
        let folder = self.0.clone();
        let exported = interruptible(py, None, move |_| Ok(folder.export(format, to.as_deref(), force)?))?;
        Ok((exported.files, exported.warnings))
    }
}
