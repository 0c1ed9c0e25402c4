//! All methods on one reconstruction, side by side.

pub mod figures;
pub mod table;
mod truth;

use std::collections::BTreeMap;
use std::path::Path;

use hopmap_base::error::{Error, Result};
use hopmap_codecs::choice::landing_file;
use hopmap_codecs::{geotiff, json};
use hopmap_data::site::{Decision, Method, Situation};
use hopmap_data::summary::{HopSummary, Summary};
use hopmap_formats::{FORMAT_VERSION, files};
use hopmap_pipeline::stages::classify::SITUATION;
use hopmap_pipeline::stages::select::{FORECASTS, Forecasts};
use hopmap_pipeline::{Observer, Request};
use hopmap_raster::Raster;
use hopmap_raster::grid::{Grid, YES};
use hopmap_report::pictures::{png, side_by_side};
use image::RgbImage;

use self::figures::{Comparison, Row};
use self::table::comparison_table;
use self::truth::Truth;

/// A setting, and the values to try for it.
#[derive(Clone)]
pub struct Sweep {
    pub key: String,
    pub values: Vec<String>,
}

/// Runs the pipeline with all methods, once for each value of the sweep, and writes `out/compare/`.
///
/// The choices are tried on the `truth`, which the pipeline never sees. The summary, like the rest of `out`, is that of the settings without the sweep.
pub fn compare(
    request: &Request,
    sweep: Option<&Sweep>,
    truth: Option<&Path>,
    observer: &dyn Observer,
) -> Result<(Comparison, Summary)> {
    let swept: Vec<Setting> = sweep.map(Sweep::settings).unwrap_or_default();
    let plain_request = with_all_methods(request, None);
    if sweep.is_none() {
        require_scale(&plain_request)?;
    }
    for &setting in &swept {
        require_scale(&with_all_methods(request, Some(setting)))?;
    }
    let mut findings = Findings { truth: truth.map(Truth::read).transpose()?, ..Findings::default() };
    for &setting in &swept {
        let summary = hopmap_pipeline::run(&with_all_methods(request, Some(setting)), observer)?;
        findings.add_run(request, &summary, Some(setting))?;
    }
    let summary = hopmap_pipeline::run(&plain_request, observer)?;
    if sweep.is_none() {
        findings.add_run(request, &summary, None)?;
    }
    let swept_key = sweep.map(|sweep| sweep.key.clone());
    let comparison = Comparison {
        format_version: FORMAT_VERSION,
        sweep: swept_key,
        rows: findings.rows,
        has_truth: truth.is_some(),
    };
    write(&request.out.join("compare"), &comparison, &findings.pictures)?;
    Ok((comparison, summary))
}

/// One value of a sweep.
#[derive(Clone, Copy)]
struct Setting<'a> {
    key: &'a str,
    value: &'a str,
}

impl Sweep {
    fn settings(&self) -> Vec<Setting<'_>> {
        self.values.iter().map(|value| Setting { key: &self.key, value }).collect()
    }
}

fn with_all_methods(request: &Request, setting: Option<Setting>) -> Request {
    let mut request = request.clone();
    request.overrides.extend(setting.map(|Setting { key, value }| (key.into(), value.into())));
    request.overrides.push(("methods".into(), format!("{:?}", Method::ALL.map(Method::name))));
    request
}

fn require_scale(request: &Request) -> Result<()> {
    let (_, _, pipeline) = request.resolve()?;
    if !pipeline.is_metric() {
        return Err(Error::invalid("no hop can be chosen without a scale, so there is nothing to compare"));
    }
    Ok(())
}

#[derive(Default)]
struct Findings {
    rows: Vec<Row>,
    pictures: Pictures,
    truth: Option<Truth>,
}

/// For each hop's name, a row for each value of the sweep: its heading, and each method's picture.
type Pictures = BTreeMap<String, Vec<(String, Vec<RgbImage>)>>;

impl Findings {
    /// Reads a run's choices from the output folder, before the next run replaces them.
    fn add_run(&mut self, request: &Request, summary: &Summary, setting: Option<Setting>) -> Result<()> {
        for hop in summary.hops.iter().filter(|hop| !hop.landing.is_empty() && request.selects(&hop.name)) {
            let folder = request.out.join("hops").join(&hop.name);
            self.add_rows(&folder, hop, setting)?;
            self.add_pictures(&folder, hop, setting)?;
        }
        Ok(())
    }

    fn add_rows(&mut self, folder: &Path, hop: &HopSummary, setting: Option<Setting>) -> Result<()> {
        let read_mask = |decision: &Decision| {
            files::read_as(&folder.join(landing_file(decision.method, "safe.tif")), geotiff::decode::<u8>)
        };
        let masks: Vec<Grid<u8>> = hop.landing.iter().map(read_mask).collect::<Result<_>>()?;
        let forecasts: Forecasts = files::read_as(&folder.join(FORECASTS), json::decode_versioned)?;
        let stored: Situation = files::read_as(&folder.join(SITUATION), json::decode_versioned)?;
        let situation = Situation { launch_m: hop.landing[0].launch_from_m, ..stored };
        let trial = self.truth.as_ref().and_then(|truth| truth.after(hop, &situation));
        for (decision, mask) in hop.landing.iter().zip(&masks) {
            let path = |name| folder.join(landing_file(decision.method, name));
            let bands = match trial.as_ref().filter(|_| decision.method == Method::Risk) {
                Some(trial) => trial.bands(
                    &files::read_as(&path("risk.tif"), geotiff::decode)?,
                    &files::read_as(&path("ground.tif"), geotiff::decode)?,
                ),
                None => Vec::new(),
            };
            let site = decision.site;
            let forecast = forecasts.get(&decision.method);
            let overlaps =
                hop.landing.iter().zip(&masks).map(|(other, theirs)| (other.method, overlap_pct(mask, theirs)));
            self.rows.push(Row {
                value: setting.map(|setting| setting.value.to_owned()),
                hop: hop.name.clone(),
                method: decision.method,
                safe_m2: safe_area_m2(mask, |_| true),
                overlap_pct: overlaps.collect(),
                distance_m: site.map(|site| site.distance_m),
                off_goal_deg: site.map(|site| site.off_goal_deg),
                height_gain_m: forecast.map(|(height_gain_m, _)| *height_gain_m),
                risk_pct: forecast.map(|(_, forecast)| 100.0 * forecast.risk),
                bounce_risk_pct: forecast.map(|(_, forecast)| 100.0 * forecast.bounce_risk),
                reason: decision.reason.clone(),
                true_risk_pct: trial.as_ref().and_then(|trial| trial.site_risk_pct(decision)),
                true_safe_risk_pct: trial.as_ref().and_then(|trial| trial.safe_risk_pct(mask)),
                bands,
            });
        }
        Ok(())
    }

    fn add_pictures(&mut self, folder: &Path, hop: &HopSummary, setting: Option<Setting>) -> Result<()> {
        let decode = |bytes: &[u8]| {
            let Raster { width, height, values } = hopmap_codecs::image::decode(bytes)?.into_colours()?;
            RgbImage::from_raw(width as u32, height as u32, values.into_flattened())
                .ok_or("the picture is too large".into())
        };
        let read_picture =
            |decision: &Decision| files::read_as(&folder.join(landing_file(decision.method, "map.png")), decode);
        let pictures = hop.landing.iter().map(read_picture).collect::<Result<_>>()?;
        let heading = setting.map(|Setting { key, value }| format!("{key} = {value}")).unwrap_or_default();
        self.pictures.entry(hop.name.clone()).or_default().push((heading, pictures));
        Ok(())
    }
}

/// The area of the safe cells whose centres pass a test.
fn safe_area_m2(mask: &Grid<u8>, is_counted: impl Fn(&nalgebra::Point2<f64>) -> bool) -> f64 {
    let cells = (0..mask.cells.height).flat_map(|y| (0..mask.cells.width).map(move |x| (x, y)));
    let safe = cells.filter(|&(x, y)| mask.cells[(x, y)] == YES && is_counted(&mask.placement.centre_of(x, y)));
    safe.count() as f64 * mask.placement.cell_m.powi(2)
}

/// The intersection over union of two safe masks, counted on the finer grid. It is `None` if neither has a safe cell.
fn overlap_pct(ours: &Grid<u8>, theirs: &Grid<u8>) -> Option<f64> {
    let [fine, coarse] = if ours.placement.cell_m <= theirs.placement.cell_m { [ours, theirs] } else { [theirs, ours] };
    let both_m2 = safe_area_m2(fine, |place_m| coarse.at(place_m) == Some(&YES));
    let either_m2 = safe_area_m2(fine, |_| true) + safe_area_m2(coarse, |_| true) - both_m2;
    (either_m2 > 0.0).then(|| (100.0 * both_m2 / either_m2).min(100.0))
}

fn write(folder: &Path, comparison: &Comparison, pictures: &Pictures) -> Result<()> {
    for (hop, rows) in pictures {
        files::write_encoded(&folder.join(format!("{hop}.png")), png(&side_by_side(rows)))?;
    }
    files::write_encoded(&folder.join("compare.csv"), comparison_table(comparison).csv())?;
    json::write_readable(&folder.join("compare.json"), comparison)
}

#[cfg(test)]
mod tests {
    use hopmap_raster::Raster;
    use hopmap_raster::grid::{NO, Placement};

    use super::*;

    #[test]
    fn masks_of_different_cells_overlap_by_their_areas() {
        let strip = |cell_m: f64, from_m: f64| {
            let (placement, side) = (Placement { left_m: 0.0, top_m: 4.0, cell_m }, (4.0 / cell_m) as usize);
            let is_safe = |x| (from_m..from_m + 2.0).contains(&placement.centre_of(x, 0).x);
            Grid { placement, cells: Raster::from_fn(side, side, |x, _| if is_safe(x) { YES } else { NO }) }
        };
        assert_eq!(overlap_pct(&strip(0.5, 0.0), &strip(0.25, 1.0)), Some(100.0 / 3.0));
        assert_eq!(overlap_pct(&strip(0.5, 9.0), &strip(0.25, 9.0)), None);
    }
}
