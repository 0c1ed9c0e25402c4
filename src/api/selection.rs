//! One selection on ground from elsewhere.

use std::path::{Path, PathBuf};

use super::{Choice, DetailedError, Error};
use crate::data::cloud::Cloud;
use crate::error;
use crate::pipeline::on_threads;
use crate::tasks::site::{SiteRequest, Terrain, choose_site};

/// The choice of a hop on a cloud or an elevation model, as `hopmap site` makes it. Lengths are metres, with z up.
#[derive(Clone, Debug)]
#[must_use]
pub struct Selection(SiteRequest);

impl Selection {
    /// `mission_file` is a `mission.toml` that gives gravity and the hopper, which stands at `at_m`.
    pub fn new(mission_file: impl Into<PathBuf>, at_m: [f64; 2]) -> Self {
        let (mission, pipeline) = (mission_file.into(), "default".into());
        Self(SiteRequest { mission, at_m: at_m.into(), goal_m: None, out: None, pipeline, overrides: Vec::new() })
    }

    /// In place of the mission's goal.
    pub fn goal(self, goal_m: [f64; 2]) -> Self {
        Self(SiteRequest { goal_m: Some(goal_m.into()), ..self.0 })
    }

    /// A built-in pipeline's name, or a file. It gives the methods and their settings.
    pub fn pipeline(self, name_or_file: impl Into<PathBuf>) -> Self {
        Self(SiteRequest { pipeline: name_or_file.into(), ..self.0 })
    }

    /// As [`Job::set`](super::Job::set).
    pub fn set(mut self, key: &str, value: impl ToString) -> Self {
        self.0.overrides.push((key.into(), value.to_string()));
        self
    }

    /// Also writes each method's rasters and picture to `landing/<method>/` in this folder.
    pub fn write_to(self, out: impl Into<PathBuf>) -> Self {
        Self(SiteRequest { out: Some(out.into()), ..self.0 })
    }

    /// Each method's choice on these points. Those that are not finite are left out.
    ///
    /// # Errors
    ///
    /// If a setting is unusable, or there is no ground where the hopper stands. That no site is safe is no error.
    pub fn on_points(&self, points_m: &[[f64; 3]]) -> Result<Vec<Choice>, Error> {
        let finite = points_m.iter().filter(|point| point.iter().all(|at| at.is_finite()));
        let cloud = Cloud { points: finite.map(|&point| point.into()).collect(), ..Cloud::default() };
        Ok(self.on(Terrain::Points(cloud)).map_err(DetailedError)?)
    }

    /// The same on a PLY, LAS or LAZ cloud or a GeoTIFF elevation model, in that file's coordinates.
    ///
    /// # Errors
    ///
    /// As [`Self::on_points`], and if the file cannot be read.
    pub fn on_file(&self, path: impl AsRef<Path>) -> Result<Vec<Choice>, Error> {
        Ok(self.on_file_detailed(path)?)
    }

    /// The same as [`Self::on_file`], with an error that keeps its causes.
    ///
    /// # Errors
    ///
    /// As [`Self::on_file`].
    pub fn on_file_detailed(&self, path: impl AsRef<Path>) -> Result<Vec<Choice>, DetailedError> {
        self.on(Terrain::File(path.as_ref())).map_err(DetailedError)
    }

    fn on(&self, terrain: Terrain) -> error::Result<Vec<Choice>> {
        if ![self.0.at_m].iter().chain(&self.0.goal_m).flat_map(|place_m| place_m.iter()).all(|at| at.abs() < 1e12) {
            return Err(error::Error::invalid("the hopper's place and the goal must be finite numbers"));
        }
        Ok(on_threads(0, || choose_site(terrain, &self.0))?.into_iter().map(Choice::new).collect())
    }
}
