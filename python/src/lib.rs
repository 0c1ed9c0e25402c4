//! `hopmap._native`: the public Rust API as plain Python values. The package `hopmap` gives them their types.

mod folder;
mod values;
mod worker;

use std::ffi::OsString;
use std::path::PathBuf;

use hopmap::{Job, Selection};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use self::folder::Folder;
use self::values::{choice, raised};
use self::worker::interruptible;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct JobOptions {
    mission: Option<PathBuf>,
    out: PathBuf,
    pipeline: Option<PathBuf>,
    settings: Vec<(String, String)>,
    hops: Vec<String>,
    start_at: Option<String>,
    until: Option<String>,
    force: bool,
    threads: usize,
    memory_mb: Option<usize>,
}

impl JobOptions {
    fn job(&self) -> Result<Job, hopmap::Error> {
        let mut job = self.mission.as_ref().map_or_else(|| Job::stored(&self.out), |from| Job::new(from, &self.out));
        job = self.pipeline.iter().fold(job, Job::pipeline);
        job = self.settings.iter().fold(job, |job, (key, value)| job.set(key, value));
        job = self.hops.iter().fold(job, |job, name| job.hop(name));
        job = self.start_at.iter().try_fold(job, |job, name| name.parse().map(|stage| job.start_at(stage)))?;
        job = self.until.iter().try_fold(job, |job, name| name.parse().map(|stage| job.stop_after(stage)))?;
        job = self.memory_mb.into_iter().fold(job, Job::memory_mb);
        Ok(job.force(self.force).threads(self.threads))
    }
}

/// Runs a job, and returns its folder.
#[pyfunction]
fn run(py: Python, options: JobOptions, progress: &Bound<PyAny>) -> PyResult<Folder> {
    let job = options.job().map_err(raised)?;
    interruptible(py, Some(progress), move |watcher| Ok(job.run_watched(watcher)?.into()))
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct SiteOptions {
    file: Option<PathBuf>,
    mission: Option<PathBuf>,
    at_m: [f64; 2],
    goal_m: Option<[f64; 2]>,
    pipeline: Option<PathBuf>,
    settings: Vec<(String, String)>,
    out: Option<PathBuf>,
}

impl SiteOptions {
    fn selection(&self) -> Selection {
        let mut selection =
            self.mission.as_ref().map_or_else(|| Selection::at(self.at_m), |file| Selection::new(file, self.at_m));
        selection = self.goal_m.into_iter().fold(selection, Selection::goal);
        selection = self.pipeline.iter().fold(selection, Selection::pipeline);
        selection = self.out.iter().fold(selection, Selection::write_to);
        self.settings.iter().fold(selection, |selection, (key, value)| selection.set(key, value))
    }
}

/// Each method's choice on the file, or else on the points, which are triples of native doubles.
#[pyfunction]
fn site<'py>(py: Python<'py>, options: SiteOptions, points_m: &[u8]) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let points_m: Vec<[f64; 3]> = points_m.chunks_exact(24).map(bytemuck::pod_read_unaligned).collect();
    let choices = interruptible(py, None, move |_| match &options.file {
        Some(file) => options.selection().on_file(file),
        None => options.selection().on_points(&points_m),
    })?;
    choices.iter().map(|it| choice(py, it)).collect()
}

/// Runs the command, and returns its exit status.
#[pyfunction]
fn main(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| hopmap::run_command(arguments))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Folder>()?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(site, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
