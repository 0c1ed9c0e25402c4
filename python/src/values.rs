//! Results as dictionaries, whose keys are the fields of the package's classes. Arrays travel as their bytes.

use bytemuck::Pod;
use hopmap::{Choice, Cloud, Doubt, Error, Hop, Pose, Raster, Results, Site};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};

pyo3::import_exception!(hopmap._errors, HopmapError);
pyo3::import_exception!(hopmap._errors, InputError);

pub type Dict<'py> = PyResult<Bound<'py, PyDict>>;

macro_rules! dict {
    ($py:expr, $($key:ident: $value:expr),+ $(,)?) => {{
        let dict = PyDict::new($py);
        $(dict.set_item(stringify!($key), $value)?;)+
        Ok(dict)
    }};
}

pub fn raised(error: impl Into<Error>) -> PyErr {
    match error.into() {
        Error::Input(text) => InputError::new_err(text),
        other => HopmapError::new_err(other.to_string()),
    }
}

fn each<'py, T>(
    py: Python<'py>,
    items: &[T],
    convert: fn(Python<'py>, &T) -> Dict<'py>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    items.iter().map(|item| convert(py, item)).collect()
}

fn bytes<'py>(py: Python<'py>, values: &[impl Pod]) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, bytemuck::cast_slice(values))
}

pub fn results<'py>(py: Python<'py>, results: &Results) -> Dict<'py> {
    dict!(py, is_metric: results.is_metric, hops: each(py, &results.hops, hop)?, warnings: &results.warnings)
}

fn hop<'py>(py: Python<'py>, hop: &Hop) -> Dict<'py> {
    dict!(py,
        name: &hop.name,
        failure: &hop.failure,
        frames_used: hop.frames_used,
        is_aligned: hop.is_aligned,
        scale_sigma_pct: hop.scale_sigma_pct,
        touchdown_m: hop.touchdown_m,
        turn_deg: hop.turn_deg,
        choices: each(py, &hop.choices, choice)?,
        doubts: each(py, &hop.doubts, doubt)?,
    )
}

fn doubt<'py>(py: Python<'py>, doubt: &Doubt) -> Dict<'py> {
    dict!(py,
        code: &doubt.code,
        figure: doubt.figure,
        finding: &doubt.finding,
        advice: &doubt.advice,
        withholds_command: doubt.withholds_command,
    )
}

pub fn choice<'py>(py: Python<'py>, choice: &Choice) -> Dict<'py> {
    dict!(py,
        method: choice.method.name(),
        launch_from_m: choice.launch_from_m,
        site: choice.site.as_ref().ok().map(|it| site(py, it)).transpose()?,
        reason: choice.site.as_ref().err(),
        warnings: &choice.warnings,
        max_risk: choice.max_risk,
        is_within_limit: choice.is_within_limit,
    )
}

pub fn aim<'py>(py: Python<'py>, aim: &hopmap::Aim) -> Dict<'py> {
    dict!(py,
        site: aim.site.as_ref().map(|it| site(py, it)).transpose()?,
        is_safe: aim.is_safe,
        is_within_limit: aim.is_within_limit,
        reason: &aim.reason,
    )
}

fn site<'py>(py: Python<'py>, site: &Site) -> Dict<'py> {
    dict!(py,
        place_m: site.place_m,
        heading_deg: site.heading_deg,
        launch_angle_deg: site.launch_angle_deg,
        speed_mps: site.speed_mps,
        distance_m: site.distance_m,
        risk: site.risk,
        expected_risk: site.expected_risk,
    )
}

pub fn pose<'py>(py: Python<'py>, pose: &Pose) -> Dict<'py> {
    dict!(py,
        hop: &pose.hop,
        frame: &pose.frame,
        time_s: pose.time_s,
        position_m: pose.position_m,
        site_from_camera: pose.site_from_camera,
    )
}

pub fn cloud<'py>(py: Python<'py>, cloud: &Cloud) -> Dict<'py> {
    dict!(py,
        points_m: bytes(py, &cloud.points_m),
        normals: cloud.normals.as_ref().map(|values| bytes(py, values)),
        colours: cloud.colours.as_ref().map(|values| bytes(py, values)),
        sigmas_m: cloud.sigmas_m.as_ref().map(|values| bytes(py, values)),
    )
}

pub fn raster<'py>(py: Python<'py>, raster: &Raster<impl Pod>) -> Dict<'py> {
    dict!(py,
        values: bytes(py, &raster.values),
        shape: (raster.height, raster.width),
        left_m: raster.left_m,
        top_m: raster.top_m,
        cell_m: raster.cell_m,
    )
}
